"""Move the gains and their certificate together: first to the decay, then to the least error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.barrier import Certificate, barrier, line_search
from swobs.designer.dropout.gain_step import Descent, descent_from
from swobs.designer.dropout.least_error import Performance, performance
from swobs.designer.dropout.problem import Problem
from swobs.designer.graph import Graph

_ACCURACIES = (16, 64, 256, 1024)
"""The weights of log J against the barrier, per edge. The last leaves under 0.1 % of the error."""
_MOST_PRICES = 14
_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class Solution:
    """Gains of finite expected error, and a certificate for them."""

    gains: Performance
    certificate: Certificate

    @property
    def decay(self) -> float:
        return self.certificate.decay


@dataclass(frozen=True, eq=False)
class Refiner:
    """An interior-point method, so every point on its way is certified for its own decay."""

    problem: Problem
    graph: Graph
    on_step: Callable[[], None]

    def reach(self, start: Solution, decay: float) -> Solution:
        """Raise the price of the decay until it is below `decay`, or will fall no further."""
        solution, last_fall = start, 0.0
        for stage in range(_MOST_PRICES):
            before = solution.decay
            solution = self._centred(solution, _ACCURACIES[0], 32 * 4.0**stage, decay)
            fall, short = before - solution.decay, solution.decay - decay
            if short <= 0 or (stage > 5 and abs(fall) <= last_fall and fall < 0.1 * short):
                break
            last_fall = abs(fall)
        return solution

    def improve(self, start: Solution, decay: float) -> Solution:
        """Return the gains of locally least error with this decay, which `start` must meet."""
        solution = Solution(start.gains, Certificate(start.certificate.factors, decay))
        for accuracy in _ACCURACIES:
            solution = self._centred(solution, accuracy)
        return solution

    def _centred(
        self, solution: Solution, accuracy: float, price: float | None = None, enough: float = 0.0
    ) -> Solution:
        """Minimise `accuracy` log J + `price` log decay^2 + the barrier, all taken per edge.

        With no price the decay stays as it is. Stop when it is down to `enough`.
        """
        problem, graph, edges = self.problem, self.graph, len(self.graph.label)
        accuracy, price = accuracy * edges, price and price * edges

        def value_of(point: Solution, barrier_value: float) -> float:
            costs = accuracy * math.log(point.gains.J) + 2 * (price or 0) * math.log(point.decay)
            return barrier_value + costs

        def barrier_at(K: Array, certificate: Certificate, least: Array | float = 0.0) -> float:
            return barrier(graph, problem.error_matrices(K), certificate, least)

        def along(path: Descent, length: float) -> tuple[float, Solution] | None:
            dK, step = path.at(length)
            K, certificate = solution.gains.K + dK, solution.certificate.moved(step)
            if not certificate or np.isinf(value := barrier_at(K, certificate, path.least_slack)):
                return None
            if not (gains := performance(problem, K)):
                return None
            point = Solution(gains, certificate)
            return value_of(point, value), point

        value = value_of(solution, barrier_at(solution.gains.K, solution.certificate))
        for _ in range(_MOST_STEPS):
            if solution.decay <= enough:
                break
            self.on_step()
            try:
                path = descent_from(
                    problem, graph, solution.gains, solution.certificate, accuracy, price
                )
            except np.linalg.LinAlgError:  # as near the boundary as float64 can get
                break
            if not (better := line_search(partial(along, path), value)):
                break
            value, solution = better
            if -path.slope < 0.1 * edges:
                break
        return solution
