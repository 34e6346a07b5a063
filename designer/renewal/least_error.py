"""The gains Lx and Ld of least expected error under the typical noise and losses.

The gains see only the residual, so no Riccati equation gives them. The iteration is that of
Anderson and Moore for output feedback: with the covariance and the cost to go held fixed, each
loss set has a best gain, and a step towards it lowers the error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from swobs.designer.arrays import Array, Matrix, transposed
from swobs.designer.dropout.covariance import cost_to_go, mixed, settled_covariance
from swobs.designer.dropout.problem import Problem, rescaled, with_even_weight
from swobs.designer.numerics.descent import descend
from swobs.designer.renewal.tuning import FLOOR, Tuning

_MOST_STAGES = 40
_STEPS_PER_STAGE = 4
_MOST_STEPS = 300
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Performance:
    """Gains, and their errors if z were also multiplied by `discount` at every sample."""

    L: Array
    discount: float
    before: Array
    """Per loss set, the covariance of z."""
    covariance: Matrix
    """That of the errors of xh and dh."""
    J: float


def performance(tuning: Tuning, L: Array, discount: float = 1.0) -> Performance | None:
    """Return how the gains do, or None if the error's variance diverges."""
    problem, inputs = tuning.problem, tuning.noise_inputs(L)
    added = inputs * problem.R @ transposed(inputs)
    added += FLOOR * (feeds := tuning.law.corrected @ L) @ transposed(feeds)
    F = discount * tuning.law.error_matrices(L)
    settled = settled_covariance(problem.chain, F, discount**2 * added + tuning.process_noise)
    if settled is None:
        return None
    before, (E, V) = mixed(problem.chain.situation_before, settled), tuning.estimate_errors
    errors = E @ before @ transposed(E) + V * problem.R @ transposed(V)
    covariance = np.tensordot(problem.chain.entry_share, errors, 1)
    return Performance(L, discount, before, covariance, float(np.vdot(covariance, problem.W)))


def least_error(tuning: Tuning, tick: Callable[[], None]) -> tuple[Tuning, Array] | None:
    """Return the gains and their coordinates, or None if none of finite error were found.

    Zero gains have a finite error under a strong discount, which is then lifted in stages.
    """
    problem = tuning.problem
    L: Array = np.zeros((problem.losses.count, *problem.C.T.shape))
    trials = (performance(tuning, L, 0.9 / 2**halvings) for halvings in range(40))
    best, users_problem = next(filter(None, trials), None), problem
    for _ in range(_MOST_STAGES):
        if best is None:
            break
        best = _improved(tuning, best, _STEPS_PER_STAGE, tick)
        users_problem, tuning, L = _whitened(users_problem, tuning, best)
        if best.discount == 1 and (start := performance(tuning, L)):
            return tuning, _improved(tuning, start, _MOST_STEPS, tick).L
        gap = 1 - best.discount
        shares = (0, 0.01, 0.1, 0.3, 0.5, 0.75, 0.9, 0.97, 1)
        best = next(filter(None, (performance(tuning, L, 1 - gap * s) for s in shares)), None)
    return None


def _whitened(problem: Problem, old: Tuning, best: Performance) -> tuple[Problem, Tuning, Array]:
    """Move to coordinates in which the errors of xh and of dh each have the covariance I."""
    n, P = len(old.law.A), best.covariance
    problem = rescaled(problem, block_diag(P[:n, :n], P[n:, n:]))
    new = Tuning(with_even_weight(problem), old.users_M)
    return problem, new, new.gains_from(old.problem.users_gains(best.L)[0])


def _improved(
    tuning: Tuning, best: Performance, steps: int, tick: Callable[[], None]
) -> Performance:
    def trials(at: Performance) -> Iterator[Performance | None]:
        tick()
        step = _step(tuning, at)
        return (performance(tuning, at.L + step / 2**i, at.discount) for i in range(12))

    return descend(best, trials, steps, _TOLERANCE)


def _step(tuning: Tuning, present: Performance) -> Array:
    """Return per loss set the change to the best gain, were all else to stay as it is."""
    problem, law, L = tuning.problem, tuning.law, present.L
    F, (E, _), (H, V) = law.error_matrices(L), tuning.estimate_errors, tuning.residuals
    cost = transposed(E) @ problem.W @ E + FLOOR * np.eye(law.size)
    later = cost_to_go(problem.chain, present.discount * F, cost)
    if later is None:  # at the very edge of stability
        return np.zeros_like(L)
    weights = law.corrected.T @ mixed(problem.chain.situation_after, later)
    seen, noise = present.before @ transposed(H), transposed(V * problem.R)
    residual = H @ seen + V @ noise + FLOOR * np.eye(len(law.C))
    joint = F @ seen + tuning.noise_inputs(L) @ noise + FLOOR * law.corrected @ L
    return -np.linalg.solve(weights @ law.corrected, weights @ joint) @ np.linalg.inv(residual)
