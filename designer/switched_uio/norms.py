"""Find a norm |T_i e| per mode in which some gain makes the error shrink.

No gain acts on an error that C does not show, and on the rest a gain can do anything. So the
gains drop out: a norm will do if I + F shrinks it on the null space of C. Each SDP is posed in
the coordinates of the last answer, in which that answer is I.
"""

import math
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from scipy.linalg import null_space, solve_discrete_are

from swobs.designer.arrays import Array, Matrix, spectral_radius, transposed
from swobs.designer.detectability.near_modes import unit_rows
from swobs.designer.numerics.sdp import solved

_MOST_ROUNDS = 6
_TRUST = 0.01
"""The least eigenvalue of the next answer, in the coordinates of the last."""
_TOLERANCE = 0.005
"""On the logarithm of the jump, to which the dwell time is proportional."""


@dataclass(frozen=True, eq=False)
class ErrorSystem:
    """e[k+1] = (I + F[i] - W[i] C) e[k] in mode i, with a natural size for each state."""

    F: Array
    C: Matrix
    unit: Array

    def pace(self, rate: float) -> float:
        """Return the share by which the error moves in a sample. It scales the inequalities."""
        return min(1.0, max(1 - rate, *map(spectral_radius, self.F)))

    def seen_by(self, mode: int, T: Matrix) -> tuple[Matrix, Matrix]:
        """Return one mode's F, and C, in the coordinates T e."""
        inverse = np.linalg.inv(T)
        return T @ self.F[mode] @ inverse, self.C @ inverse


def separate_norms(system: ErrorSystem, rate: float) -> Array | None:
    """Return norms that shrink by `rate`, each found with no regard to the others."""
    pace, scaling, factors = system.pace(rate), np.diag(1 / system.unit), []
    for mode in range(len(system.F)):
        F, C = system.seen_by(mode, scaling)
        eye, R = np.eye(len(F)), np.eye(len(C)) / pace
        try:
            covariance = solve_discrete_are((eye + F).T / rate, unit_rows(C).T, pace * eye, R)
            factors.append(np.linalg.inv(np.linalg.cholesky(covariance)) @ scaling)
        except (np.linalg.LinAlgError, ValueError):
            return None
    return np.array(factors)


def shared_norm(system: ErrorSystem, rate: float, start: Array) -> Array | None:
    """Return one norm, repeated per mode, that shrinks by `rate` in all of them."""
    import cvxpy as cp

    count, n, _ = start.shape
    T, last = np.asarray(np.linalg.qr(np.vstack(list(start)), mode="r")), -math.inf
    for _ in range(_MOST_ROUNDS):
        X, margin = cp.Variable((n, n), symmetric=True), cp.Variable()
        constraints = [X >> _TRUST * np.eye(n), cp.trace(X) == n, margin <= 1]
        for mode in range(count):
            constraints += _shrinks(system, mode, T, X, rate, margin)
        problem = cp.Problem(cp.Maximize(margin), constraints)
        if not solved(problem) or (moved := refactored([X], T[None])) is None:
            return None
        T = moved[0]
        if problem.value > 1e-8:
            return np.array([T] * count)
        if problem.value < 0.9 * last:
            return None
        last = problem.value
    return None


def closest_norms(system: ErrorSystem, rate: float, factors: Array) -> Array:
    """Return norms that shrink by `rate`, as `factors` do, with nearly the least jump between.

    The jump is a generalised eigenvalue, and this is Dinkelbach's iteration for it.
    """
    import cvxpy as cp

    count, n, _ = factors.shape
    for _ in range(_MOST_ROUNDS):
        jump, margin = jump_between(factors), cp.Variable()
        X = [cp.Variable((n, n), symmetric=True) for _ in factors]
        constraints = [sum(map(cp.trace, X)) == count * n, *within(jump, X, factors, margin)]
        for mode, T in enumerate(factors):
            constraints += [X[mode] >> _TRUST * np.eye(n)]
            constraints += _shrinks(system, mode, T, X[mode], rate, 0.0)
        if not solved(cp.Problem(cp.Maximize(margin), constraints)):
            break
        if (moved := refactored(X, factors)) is None or jump_between(moved) >= jump:
            break
        factors = moved
        if jump_between(factors) > max(jump ** (1 - _TOLERANCE), 1) or jump < 1 + 1e-6:
            break
    return factors


def jump_between(factors: Array) -> float:
    """Return the most by which a switch enlarges the norm, rounding aside."""
    changes = factors[:, None] @ np.linalg.inv(factors)
    return float(np.linalg.matrix_norm(changes, ord=2).max())


def within(jump: float, X: list[Any], factors: Array, margin: Any = 0.0) -> list[Any]:
    """Return the constraints P_to <= jump^2 P_from, where P = T' X T."""
    constraints = []
    for source, target in permutations(range(len(factors)), 2):
        S = factors[target] @ np.linalg.inv(factors[source]) / jump
        constraints.append(X[source] - S.T @ X[target] @ S >> margin * np.eye(len(S)))
    return constraints


def refactored(X: list[Any], factors: Array) -> Array | None:
    """Return the factors of T' X T for solved X, or None if one is not definite."""
    try:
        return transposed(np.linalg.cholesky(np.array([each.value for each in X]))) @ factors
    except np.linalg.LinAlgError:
        return None


def _shrinks(
    system: ErrorSystem, mode: int, T: Matrix, X: Any, rate: float, margin: Any
) -> list[Any]:
    F, C = system.seen_by(mode, T)
    unseen = null_space(unit_rows(C))
    if not unseen.size:
        return []
    moved = F @ unseen
    cross = unseen.T @ X @ moved
    growth = cross + cross.T + moved.T @ X @ moved + (1 - rate**2) * (unseen.T @ X @ unseen)
    return [growth / system.pace(rate) << -margin * np.eye(unseen.shape[1])]
