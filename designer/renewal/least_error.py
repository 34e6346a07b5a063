"""The gains Lx and Ld of least expected error under the typical noise and losses.

The gains see only the residual, so no Riccati equation gives them. The iteration is that of
Anderson and Moore for output feedback: with the covariance and the cost to go held fixed, each
loss set has a best gain, and a step towards it lowers the error.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from swobs.designer.arrays import Array, Matrix, transposed
from swobs.designer.descent import descend
from swobs.designer.dropout.covariance import cost_to_go, mixed, settled_covariance
from swobs.designer.dropout.problem import Problem, rescaled, with_even_weight
from swobs.designer.renewal.law import Law

_FLOOR = 1e-7
"""A variance or weight that keeps the matrices regular, where all is of size 1."""
_MOST_STAGES = 40
_STEPS_PER_STAGE = 4
_MOST_STEPS = 300
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Tuning:
    """The law in the coordinates of a problem in (x, d), whose basis keeps x and d apart."""

    problem: Problem
    users_M: Array

    @cached_property
    def law(self) -> Law:
        """The law in these coordinates."""
        problem, n = self.problem, self.users_M.shape[1]
        M = np.linalg.solve(problem.basis[:n, :n], self.users_M) * problem.y_unit
        return Law(problem.A[:n, :n], problem.A[:n, n:], problem.C[:, :n], M, problem.losses)

    @property
    def basis(self) -> Matrix:
        """The user's z is this matrix times the z of `law`."""
        n = len(self.law.A)
        x, d = self.problem.basis[:n, :n], self.problem.basis[n:, n:]
        return np.asarray(block_diag(x, x, d, d))

    def gains_from(self, users_L: Array) -> Array:
        """Return the user's gains in these coordinates."""
        return np.asarray(np.linalg.solve(self.problem.basis, users_L) * self.problem.y_unit)

    @cached_property
    def estimate_errors(self) -> tuple[Array, Array]:
        """Per loss set, how z and how the sensor noise enter the errors of xh and dh."""
        law, q = self.law, self.law.Bd.shape[1]
        below = ((0, 0), (0, q), (0, 0))
        E = np.pad(law.state_errors(), below)
        E[:, -q:, -q:] = np.eye(q)
        return E, np.pad(-law.M, below)

    @cached_property
    def residuals(self) -> tuple[Array, Array]:
        """Per loss set, how z and how the sensor noise enter C xh - y, where y arrives."""
        law, received = self.law, self.law.losses.received[:, :, None]
        of_noise = law.C @ law.M - np.eye(len(law.C))
        return received * (-law.C @ law.state_errors()), received * of_noise

    def noise_inputs(self, L: Array) -> Array:
        """Return per loss set how the sensor noise enters the next z."""
        inputs = self.law.corrected @ L @ self.residuals[1]
        inputs[:, : len(self.law.A)] = -self.law.A @ self.law.M
        return inputs

    @cached_property
    def process_noise(self) -> Matrix:
        """The covariance that w and the change in d add to z."""
        (n, q), Q = self.law.Bd.shape, self.problem.Q
        return np.asarray(block_diag(Q[:n, :n], _FLOOR * np.eye(n + q), Q[n:, n:]))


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
    added += _FLOOR * (feeds := tuning.law.corrected @ L) @ transposed(feeds)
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
    cost = transposed(E) @ problem.W @ E + _FLOOR * np.eye(law.size)
    later = cost_to_go(problem.chain, present.discount * F, cost)
    if later is None:  # at the very edge of stability
        return np.zeros_like(L)
    weights = law.corrected.T @ mixed(problem.chain.situation_after, later)
    seen, noise = present.before @ transposed(H), transposed(V * problem.R)
    residual = H @ seen + V @ noise + _FLOOR * np.eye(len(law.C))
    joint = F @ seen + tuning.noise_inputs(L) @ noise + _FLOOR * law.corrected @ L
    return -np.linalg.solve(weights @ law.corrected, weights @ joint) @ np.linalg.inv(residual)
