"""Move the gains and their certificate together: first to the decay, then to the least error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.dropout.constraints import Constraints
from swobs.designer.dropout.gain_step import Descent, descent_from
from swobs.designer.dropout.least_error import Performance, performance
from swobs.designer.dropout.problem import Problem
from swobs.designer.numerics.barrier import Certificate, barrier
from swobs.designer.numerics.newton import line_search

_ACCURACIES = (16, 64, 256, 1024)
"""The weights of log J against the barrier, per edge. The last leaves under 0.1 % of the error."""
_LEAST_ACCURACY = 0.25
_MOST_STEPS = 30
_ROOMY_ACCURACIES = (4, 4, 8, 8, 16, 16)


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
    constraints: Constraints
    on_step: Callable[[], None]

    def reach(self, start: Solution) -> Solution:
        """Return gains that meet the decay, or the nearest to it that were found.

        Minding the error on the way is quicker, but can end in a local minimum of the decay.
        """
        near = self._priced(start, _ACCURACIES[0], first_price=32, prices=7)
        if near.decay <= self.constraints.decay:
            return near
        far = self._priced(near, _LEAST_ACCURACY, first_price=8, prices=12)
        return far if far.decay < min(near.decay, 1) else near

    def reach_gently(self, start: Solution) -> Solution:
        """Return gains on the way to the decay, minding the error only so much as leaves room.

        Where `reach` had to let go of the error, it ends too far from the least to come back.
        """
        return self._priced(start, _ROOMY_ACCURACIES[0], first_price=32, prices=8)

    def improve(self, start: Solution) -> Solution:
        """Return the gains of locally least error at the decay, which `start` must meet."""
        solution = Solution(
            start.gains, Certificate(start.certificate.factors, self.constraints.decay)
        )
        for accuracy in _ACCURACIES:
            solution = self._centred(solution, accuracy)
        return solution

    def backed_away(self, start: Solution) -> Solution:
        """Return a solution of the same decay, far from the boundary and near the least error.

        Along the boundary steps are short, and `improve` gives up long before a distant minimum.
        With little weight on the error there is room for long steps, so travel there first.
        """
        solution = Solution(
            start.gains, Certificate(start.certificate.factors, self.constraints.decay)
        )
        for accuracy in _ROOMY_ACCURACIES:
            solution = self._centred(solution, accuracy, tolerance=0.01)
        return solution

    def _priced(
        self, start: Solution, accuracy: float, first_price: float, prices: int
    ) -> Solution:
        """Raise the price of the decay until it is met, or will fall no further."""
        solution, decay, last_fall = start, self.constraints.decay, 0.0
        for stage in range(prices):
            before = solution.decay
            solution = self._centred(solution, accuracy, first_price * 4.0**stage, decay)
            fall, short = before - solution.decay, solution.decay - decay
            if short <= 0 or (stage > 2 and abs(fall) <= last_fall and fall < 0.1 * short):
                break
            last_fall = abs(fall)
        return solution

    def _centred(
        self,
        solution: Solution,
        accuracy: float,
        price: float | None = None,
        enough: float = 0.0,
        tolerance: float = 0.1,
    ) -> Solution:
        """Minimise `accuracy` log J + `price` log decay^2 + the barrier, all taken per edge.

        With no price the decay stays as it is. Stop when it is down to `enough`, or when a step
        promises less than `tolerance`.
        """
        problem, constraints = self.problem, self.constraints
        edges = len(constraints.graph.label)
        accuracy, price = accuracy * edges, price and price * edges

        def value_of(point: Solution, barrier_value: float) -> float:
            costs = accuracy * math.log(point.gains.J) + 2 * (price or 0) * math.log(point.decay)
            return barrier_value + costs

        def barrier_at(K: Array, certificate: Certificate, least: Array | float = 0.0) -> float:
            return barrier(constraints.graph, constraints.matrices(problem, K), certificate, least)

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
                    problem, constraints, solution.gains, solution.certificate, accuracy, price
                )
            except np.linalg.LinAlgError:  # as near the boundary as float64 can get
                break
            if not (better := line_search(partial(along, path), value)):
                break
            value, solution = better
            if -path.slope < tolerance * edges:
                break
        return solution
