"""Find a norm |T_i e| per mode in which some gain makes the error shrink.

No gain acts on an error that C does not show, and on the rest a gain can do anything. So the
gains drop out: a norm will do if I + F shrinks it on the null space of C. Each SDP is posed in
the coordinates of the last answer, in which that answer is I.

MERGED: Choose how fast each mode shrinks its norm, for no dwell time or else the shortest.

MERGED: The gains W for norms that are known to allow some.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
import scipy  # loads its slow sub-packages only when they are used
from scipy.linalg import null_space, solve_discrete_are

from swobs.designer.analysis.detectability import unit_rows
from swobs.designer.arrays import Array, Matrix, spectral_radius, transposed
from swobs.designer.model.noise import Noise
from swobs.designer.numerics.solvers import solved
from swobs.designer.progress import Progress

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


_MOST_RATES = 10
_ODDS = (-7.0, 5.5)
"""The range of the rate, as log odds of its place between the wanted decay and the slowest zero."""
_LARGE_JUMP = 100.0
"""A larger one counts against a dwell time: it comes with gains that noise would make useless."""
_ROOM = 2e-3
"""The share of the wanted decay's distance from 1 that is left for the rounding of the gains."""


@dataclass(frozen=True, eq=False)
class Norms:
    """In mode i, some gain shrinks |factors[i] e| by `rate` per sample."""

    rate: float
    factors: Array
    shared: bool


def shared_norms(system: ErrorSystem, decay: float | None, zero: float) -> Iterator[Norms]:
    """Yield norms that allow any switching, at the wanted decay or else at one near 1."""
    if decay:
        rates = [decay - min(_ROOM * (1 - decay), (decay - zero) / 2)]
    else:
        rates = [1 - share * min(1e-4, (1 - zero) / 2) for share in (1, 0.01)]
    for rate in rates:
        start = separate_norms(system, rate)
        if start is not None and (factors := shared_norm(system, rate, start)) is not None:
            yield Norms(rate, factors, shared=True)


def dwelling_norms(
    system: ErrorSystem, decay: float, zero: float, progress: Progress
) -> list[Norms]:
    """Return norms for several rates, the best first.

    A faster rate makes up for a jump sooner, but leaves the norms less freedom to be alike.
    """
    found: list[tuple[float, Norms]] = []

    def log_cost(odds: float) -> float:
        progress("Shortening the dwell time", len(found), _MOST_RATES)
        rate = decay * (zero / decay) ** float(scipy.special.expit(odds))
        if (start := separate_norms(system, rate)) is None:
            return 100 + odds  # worse than any dwell time, and sloping towards slower rates
        faster = [norms.factors for _, norms in found if norms.rate <= rate]  # they serve here too
        factors = closest_norms(system, rate, min([start, *faster], key=jump_between))
        jump = jump_between(factors)
        cost = max(math.log(jump) / math.log(decay / rate), 1e-9) * max(1, jump / _LARGE_JUMP)
        found.append((cost, Norms(rate, factors, shared=False)))
        return math.log(cost)

    options = {"maxiter": _MOST_RATES, "xatol": 0.3}
    scipy.optimize.minimize_scalar(log_cost, bounds=_ODDS, method="bounded", options=options)
    return [norms for _, norms in sorted(found, key=lambda pair: pair[0])]


_FLOOR = 1e-5
"""The least noise and weight in any direction, as a share of the most, so that none is free."""
_SLACK = 0.005
"""The share of the dwell time that is given up, for the gains to have room."""


def quiet_gains(
    system: ErrorSystem, norms: Norms, V: Array, noise: Noise
) -> tuple[Array, Array] | None:
    """Return W and new factors, of least bound on the error's variance at this rate and jump.

    With L = I + F - W C, the part of the error that is not this sample's V v obeys

        s[k+1] = L s[k] + (I - V C) w[k] - U v[k],    U = W (I - C V) + F V.

    If L' P L + I <= P, the mean of |s|^2 is at most the trace of P times that noise's covariance.
    """
    import cvxpy as cp

    factors, pace = norms.factors, system.pace(norms.rate)
    (count, n, _), m = factors.shape, len(system.C)
    inverses = np.linalg.inv(factors)
    sizes = np.linalg.norm(system.C @ inverses, axis=2).max(axis=0)
    sizes[sizes == 0] = 1
    state = factors @ (np.eye(n) - V @ system.C) * noise.state / pace
    level = max(np.abs(state).max(), (noise.sensor / sizes).max()) or 1.0
    sensor = np.diag(noise.sensor / sizes / level)
    weights = inverses / np.linalg.matrix_norm(inverses, ord=2).max()
    X = [cp.Variable((n, n), symmetric=True) for _ in range(1 if norms.shared else count)]
    constraints = [] if norms.shared else within(jump_between(factors) ** (1 + _SLACK), X, factors)
    X *= count // len(X)
    Y = [cp.Variable((n, m)) for _ in factors]  # X W / pace
    cost: Any = 0
    for mode, T in enumerate(factors):
        F, C = system.seen_by(mode, T)
        F, C, inferred = F / pace, C / sizes[:, None], T @ V[mode] * sizes
        change, P = X[mode] @ F - Y[mode] @ C, X[mode]
        for loss in ((1 - norms.rate**2) / pace * P, _floored(weights[mode].T)):
            corner = pace**0.5 * change
            constraints.append(cp.bmat([[change + change.T + loss, corner.T], [corner, -P]]) << 0)
        passed = (Y[mode] @ (np.eye(m) - C @ inferred) + P @ F @ inferred) @ sensor
        cost += cp.trace(P @ _floored(state[mode] / level)) + cp.matrix_frac(passed, P)
        cost += _FLOOR * cp.matrix_frac(Y[mode], P)
    if not solved(cp.Problem(cp.Minimize(cost), constraints)):
        return None
    if (moved := refactored(X, factors)) is None:
        return None
    scaled = np.array([np.linalg.solve(P.value, y.value) for P, y in zip(X, Y, strict=True)])
    return pace * inverses @ scaled / sizes, moved


def hastened(system: ErrorSystem, W: Array, factors: Array, rows: Array) -> Array:
    """Return the W + Z `rows` that shrink these norms most, by removing all that `rows` C shows.

    With J for `rows` that passes no more noise, since J (I - C V) = 0.
    """
    inverses = np.linalg.inv(factors)
    seen = rows @ system.C @ inverses
    sizes = np.linalg.norm(seen, axis=2, keepdims=True)
    sizes[sizes == 0] = 1
    removal = inverses @ np.linalg.pinv(seen / sizes, rtol=1e-12) @ (rows / sizes)
    return np.asarray(W + removal + (system.F - W @ system.C) @ removal)


def _floored(root: Matrix) -> Matrix:
    return root @ root.T + _FLOOR * np.eye(len(root))
