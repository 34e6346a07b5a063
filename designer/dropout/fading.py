"""More process noise for a filter that would otherwise all but stop listening to its sensors."""

from dataclasses import replace

import numpy as np

from swobs.designer.arrays import Matrix, spectral_radius
from swobs.designer.dropout.problem import Problem, rescaled
from swobs.designer.numerics.riccati import Steps, solution

_FAR_TOO_SLOW = 0.01
"""A Kalman filter's 1 - decay, as a share of the one that is wanted."""
_FAR_TOO_LARGE = 1e8
"""Its variance, in units of a few samples' noise. Then its own units are better to start in."""


def with_fading(problem: Problem, decay: float) -> Problem:
    """Return the problem or, if its Kalman filter is far slower than `decay`, a brisker one.

    The search would start too far from any certified gains, and in the wrong units. The noise that
    is added makes the filter forget its past at the rate `decay`, as a certified one must.
    """
    A, seen = problem.A, problem.C.T / problem.R @ problem.C
    if (P := _predicted(A, problem.Q, seen)) is not None:
        pole = spectral_radius(np.linalg.solve(np.eye(len(A)) + P @ seen, A))
        if 1 - pole > _FAR_TOO_SLOW * (1 - decay):
            return rescaled(problem, np.diag(P.diagonal())) if P.max() > _FAR_TOO_LARGE else problem
    if (P := _predicted(A / decay, problem.Q, seen)) is None:
        return problem
    return rescaled(replace(problem, Q=problem.Q + (1 - decay**2) * P), np.diag(P.diagonal()))


def _predicted(A: Matrix, Q: Matrix, seen: Matrix) -> Matrix | None:
    """Return the covariance of the Kalman filter's prediction with nothing lost, if it settles."""
    P = solution(Steps(A[None], Q[None], seen[None]), np.zeros((1, len(A))))
    return None if P is None else P[0]
