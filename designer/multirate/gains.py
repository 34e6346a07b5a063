"""The periodic gains of least l2 gain, for a problem in its natural units.

The paper states them as a semidefinite program. Its optimum is that of a Riccati equation, which
is far cheaper for a long frame.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swobs.designer.arrays import Array, transposed
from swobs.designer.multirate.certificates import gain_of
from swobs.designer.multirate.problem import Problem
from swobs.designer.multirate.schedule import Schedule
from swobs.designer.numerics.riccati import Steps, least_gamma, solution
from swobs.designer.progress import Progress

_TOLERANCE = 1e-5
_FLOOR = 1e-4
"""The noise that every state and sensor is tuned for at least, so that all gains are defined."""
_ALLOWANCES = (1.0, 1.05, 1.3, math.inf)
"""Multiples of the least gamma to try under a decay. The last gives a Kalman predictor."""
_BISECTIONS = 10


@dataclass(frozen=True, eq=False)
class Tuning:
    """The problem under one schedule, with the error at sample k magnified by discount^-k.

    Gains that solve it leave an error that shrinks faster than `discount`.
    """

    problem: Problem
    schedule: Schedule
    discount: float = 1.0

    def reaches(self, gamma: float = math.inf) -> bool:
        """Return whether some gains keep the l2 gain below gamma."""
        return solution(self._steps, self.problem.W, gamma) is not None

    def least_gamma(self, tolerance: float = _TOLERANCE) -> float:
        """Return the least l2 gain, or inf if no stable gains are found."""
        return least_gamma(self._steps, self.problem.W, tolerance)

    def gains(self, gamma: float) -> Array | None:
        """Return per phase a gain that keeps the l2 gain below gamma, if one is found."""
        if (X := solution(self._steps, self.problem.W, gamma)) is None:
            return None
        posterior = self._steps.opposed(self.problem.W, gamma).posterior(X)
        return self.problem.A @ posterior @ self._trust

    @cached_property
    def _trust(self) -> Array:
        """Per phase, C' inv(R), with zeros for the sensors that are not due."""
        C = self.problem.C
        sensor = np.maximum(self.problem.sensor, _FLOOR * np.linalg.norm(C, axis=1))
        variance = np.where(sensor > 0, sensor**2, 1.0)
        return transposed(self.schedule.due[:, :, None] * C / variance[:, None])

    @cached_property
    def _steps(self) -> Steps:
        A, G = self.problem.A / self.discount, self.problem.G / self.discount
        Q, S = G @ G.T + _FLOOR**2 * np.eye(len(A)), self._trust @ self.problem.C
        return Steps(np.broadcast_to(A, S.shape), np.broadcast_to(Q, S.shape), S)


def least_gains(problem: Problem, schedule: Schedule) -> Array | None:
    """Return the gains of least l2 gain, or None if no stable ones are found."""
    tuning = Tuning(problem, schedule)
    return tuning.gains(tuning.least_gamma())


def fast_gains(
    problem: Problem, schedule: Schedule, decay: float, progress: Progress
) -> Array | None:
    """Return gains that meet a decay which those of least l2 gain miss.

    Each candidate has the mildest discount that will do, and the one of least l2 gain wins.
    """
    found = []
    for done, allowance in enumerate(_ALLOWANCES):
        progress("Meeting the decay", done, len(_ALLOWANCES))
        if (L := _mildest(problem, schedule, decay, allowance)) is not None:
            found.append(L)
    return min(found, key=lambda L: gain_of(problem.errors(L)), default=None)


def _mildest(problem: Problem, schedule: Schedule, decay: float, allowance: float) -> Array | None:
    def fast_enough(discount: float) -> Array | None:
        tuning = Tuning(problem, schedule, discount)
        L = tuning.gains(allowance * tuning.least_gamma(1e-3) if allowance < math.inf else math.inf)
        return L if L is not None and problem.errors(L).decay <= decay else None

    if (best := fast_enough(decay)) is None:
        return None
    low, high = decay, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if (L := fast_enough(middle)) is None:
            high = middle
        else:
            low, best = middle, L
    return best
