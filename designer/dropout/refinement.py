"""Move the gains and their certificate together: first to the decay, then to the least error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.barrier import Certificate, barrier, line_search, moved
from swobs.designer.dropout.gain_step import Step, joint_step
from swobs.designer.dropout.least_error import Performance, performance
from swobs.designer.dropout.problem import Problem
from swobs.designer.graph import Graph

_MOST_STAGES = 16
_MOST_STEPS = 40
import os;ACC=float(os.environ.get("ACC",16));DEBUG=os.environ.get('DBG')


@dataclass(frozen=True, eq=False)
class Solution:
    """Gains of finite expected error, and a certificate for them."""

    gains: Performance
    certificate: Certificate


@dataclass(frozen=True, eq=False)
class Refiner:
    """An interior-point method, so every point on its way is certified for its own decay."""

    problem: Problem
    graph: Graph
    on_step: Callable[[], None]

    def reach(self, start: Solution, decay: float) -> Solution:
        """Raise the price of the decay until it is below `decay`, or will fall no further."""
        solution, edges = start, len(self.graph.label)
        terms = edges * len(self.problem.A)
        for stage in range(_MOST_STAGES):
            price = terms * 4.0**stage
            before = solution.certificate.decay
            solution = self._centred(solution, edges * ACC, price, decay)
            now = solution.certificate.decay
            if now <= decay or (stage > 4 and 0 <= before - now < 0.05 * (now - decay)):
                break
        return solution

    def improve(self, start: Solution, decay: float) -> Solution:
        """Return the gains of locally least error with this decay, which `start` must meet."""
        solution = Solution(start.gains, Certificate(start.certificate.factors, decay))
        for stage in range(4):
            solution = self._centred(solution, len(self.graph.label) * ACC * 4.0**stage, None)
        return solution

    def _centred(
        self, solution: Solution, accuracy: float, price: float | None, enough: float = 0.0
    ) -> Solution:
        """Minimise `accuracy` log J + `price` log decay^2 + the barrier."""
        problem, graph = self.problem, self.graph

        def valued(K: Array, certificate: Certificate | None) -> tuple[float, Solution] | None:
            if certificate is None:
                return None
            value = barrier(graph, problem.corrections(K) @ problem.A, certificate)
            gains = performance(problem, K) if value < np.inf else None
            if gains is None:
                return None
            value += accuracy * math.log(gains.J) + 2 * (price or 0) * math.log(certificate.decay)
            return value, Solution(gains, certificate)

        def along(step: Step, length: float) -> tuple[float, Solution] | None:
            certificate = moved(solution.certificate, length * step.X, length * step.delta)
            return valued(solution.gains.K + length * step.K, certificate)

        value, solution = valued(solution.gains.K, solution.certificate) or (np.inf, solution)
        for _ in range(_MOST_STEPS):
            if solution.certificate.decay <= enough:
                break
            self.on_step()
            try:
                step = joint_step(
                    problem, graph, solution.gains, solution.certificate, accuracy, price
                )
            except np.linalg.LinAlgError:  # as near the boundary as float64 can get
                break
            better = line_search(partial(along, step), value)
            if better is None:
                break
            if DEBUG: print(f'{accuracy:.3g} {price} decay {better[1].certificate.decay:.5f} J {better[1].gains.J:.5f} slope {step.slope:.3g} dec {value-better[0]:.3g} X {abs(step.X).max():.2g} K {abs(step.K).max():.2g} t {abs(better[1].gains.K-solution.gains.K).max()/abs(step.K).max():.2g}')
            value, solution = better
            if -step.slope < 0.02 * len(graph.label):
                break
        return solution
