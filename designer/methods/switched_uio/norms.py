"""The LMIs of the switched observer: a Lyapunov norm |T[i] e| per mode, and then the gains W.

One norm common to all modes allows any switching. Failing that, the norms are made as alike as
their decay rate allows, since the dwell time is log(jump) / log(decay / rate).

The norms come first, because Finsler's lemma eliminates W: some gain shrinks a norm if and only if
I + F shrinks it on the null space of C. Each SDP is posed in the coordinates T e of the last
answer, with the unknown X of P = T' X T, so that it is well conditioned near X = I.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.analysis.detectability import normalise_rows
from swobs.designer.arrays import Array, Matrix, spectral_radius, transpose_each
from swobs.designer.numerics.solvers import solve_sdp
from swobs.designer.progress import Progress

_MAX_ROUNDS = 6
_TRUST_REGION = 0.01
"""The least eigenvalue of the next answer, in the coordinates of the last."""
_JUMP_TOLERANCE = 0.005
"""On the logarithm of the jump, to which the dwell time is proportional."""
_MAX_RATES = 10
_LOG_ODDS = (-7.0, 5.5)
"""The range of the rate, as log odds of its place between the wanted decay and the slowest zero."""
_LARGE_JUMP = 100.0
"""A larger one counts against a dwell time: it comes with gains that noise would make useless."""
_ROUNDING_MARGIN = 2e-3
"""The share of the wanted decay's distance from 1 that is left for the rounding of the gains."""
_NOISE_FLOOR = 1e-5
"""The least noise and weight in any direction, as a share of the most, so that none is free."""
_DWELL_SLACK = 0.005
"""The share of the dwell time that is given up, as a margin for the gains."""


@dataclass(frozen=True, eq=False)
class SwitchedErrorSystem:
    """e[k+1] = (I + F[i] - W[i] C) e[k] in mode i, with a size for each state."""

    F: Array
    C: Matrix
    scale: Array

    def step_size(self, rate: float) -> float:
        """Return the share by which the error moves in a sample.

        The LMIs are divided by it, as in the delta operator, to keep their digits at fast sampling.
        """
        return min(1.0, max(1 - rate, *map(spectral_radius, self.F)))

    def in_coordinates(self, mode: int, T: Matrix) -> tuple[Matrix, Matrix]:
        """Return one mode's F, and C, in the coordinates T e."""
        inverse = np.linalg.inv(T)
        return T @ self.F[mode] @ inverse, self.C @ inverse


@dataclass(frozen=True, eq=False)
class LyapunovNorms:
    """In mode i, some gain shrinks |factors[i] e| by `rate` per sample."""

    rate: float
    factors: Array
    is_common: bool


def common_norms(
    system: SwitchedErrorSystem, decay: float | None, zero: float
) -> Iterator[LyapunovNorms]:
    """Yield common Lyapunov norms, which allow any switching, at `decay` or else near 1.

    `zero` is the magnitude of the slowest invariant zero.
    """
    if decay:
        rates = [decay - min(_ROUNDING_MARGIN * (1 - decay), (decay - zero) / 2)]
    else:
        rates = [1 - share * min(1e-4, (1 - zero) / 2) for share in (1, 0.01)]
    for rate in rates:
        start = _riccati_norms(system, rate)
        if start is not None and (factors := _common_norm(system, rate, start)) is not None:
            yield LyapunovNorms(rate, factors, is_common=True)


def dwell_time_norms(
    system: SwitchedErrorSystem, decay: float, zero: float, progress: Progress
) -> list[LyapunovNorms]:
    """Return norms for several rates, the best first.

    A faster rate makes up for a jump sooner, but leaves the norms less freedom to be alike.
    """
    found: list[tuple[float, LyapunovNorms]] = []

    def log_cost(odds: float) -> float:
        progress("Shortening the dwell time", len(found), _MAX_RATES)
        rate = decay * (zero / decay) ** float(scipy.special.expit(odds))
        if (start := _riccati_norms(system, rate)) is None:
            return 100 + odds  # worse than any dwell time, and sloping towards slower rates
        faster = [norms.factors for _, norms in found if norms.rate <= rate]  # they serve here too
        factors = _minimise_jump(system, rate, min([start, *faster], key=_largest_jump))
        jump = _largest_jump(factors)
        cost = max(math.log(jump) / math.log(decay / rate), 1e-9) * max(1, jump / _LARGE_JUMP)
        found.append((cost, LyapunovNorms(rate, factors, is_common=False)))
        return math.log(cost)

    options = {"maxiter": _MAX_RATES, "xatol": 0.3}
    scipy.optimize.minimize_scalar(log_cost, bounds=_LOG_ODDS, method="bounded", options=options)
    return [norms for _, norms in sorted(found, key=lambda pair: pair[0])]


def minimum_variance_gains(
    system: SwitchedErrorSystem,
    norms: LyapunovNorms,
    V: Array,
    state_noise: Matrix,
    sensor_noise: Array,
) -> tuple[Array, Array] | None:
    """Return W and new factors, of least bound on the error's variance at this rate and jump.

    With L = I + F - W C, the part of the error that is not this sample's V v obeys

        s[k+1] = L s[k] + (I - V C) w[k] - U v[k],    U = W (I - C V) + F V.

    If L' P L + I <= P, the mean of |s|^2 is at most the trace of P times that noise's covariance.
    """
    import cvxpy as cp

    factors, step_size = norms.factors, system.step_size(norms.rate)
    (count, n, _), m = factors.shape, len(system.C)
    inverses = np.linalg.inv(factors)
    sizes = np.linalg.norm(system.C @ inverses, axis=2).max(axis=0)
    sizes[sizes == 0] = 1
    state = factors @ (np.eye(n) - V @ system.C) @ state_noise / step_size
    level = max(np.abs(state).max(), (sensor_noise / sizes).max()) or 1.0
    sensor = np.diag(sensor_noise / sizes / level)
    weights = inverses / np.linalg.matrix_norm(inverses, ord=2).max()
    X = [cp.Variable((n, n), symmetric=True) for _ in range(1 if norms.is_common else count)]
    jump = _largest_jump(factors) ** (1 + _DWELL_SLACK)
    constraints = [] if norms.is_common else _jump_constraints(jump, X, factors)
    X *= count // len(X)
    Y = [cp.Variable((n, m)) for _ in factors]  # X W / step_size
    cost: Any = 0
    for mode, T in enumerate(factors):
        F, C = system.in_coordinates(mode, T)
        F, C, scaled_V = F / step_size, C / sizes[:, None], T @ V[mode] * sizes
        change, P = X[mode] @ F - Y[mode] @ C, X[mode]
        # Two LMIs L' P L - P + dissipation <= 0, by Schur complement: the rate, then the variance.
        corner, error_weight = step_size**0.5 * change, _regularised_gram(weights[mode].T)
        for dissipation in ((1 - norms.rate**2) / step_size * P, error_weight):
            lmi = cp.bmat([[change + change.T + dissipation, corner.T], [corner, -P]])
            constraints.append(lmi << 0)
        sensor_input = (Y[mode] @ (np.eye(m) - C @ scaled_V) + P @ F @ scaled_V) @ sensor
        cost += cp.trace(P @ _regularised_gram(state[mode] / level))
        cost += cp.matrix_frac(sensor_input, P)
        cost += _NOISE_FLOOR * cp.matrix_frac(Y[mode], P)
    if not solve_sdp(cp.Problem(cp.Minimize(cost), constraints)):
        return None
    if (moved := _updated_factors(X, factors)) is None:
        return None
    scaled = np.array([np.linalg.solve(P.value, y.value) for P, y in zip(X, Y, strict=True)])
    return step_size * inverses @ scaled / sizes, moved


def fastest_decay_gains(
    system: SwitchedErrorSystem, W: Array, factors: Array, rows: Array
) -> Array:
    """Return the gains W + Z `rows` that minimise the induced norm of T L inv(T) in each mode.

    With L = I + F - W C and H = `rows` C inv(T), least squares gives Z = L inv(T) pinv(H). If
    `rows` is J, the change passes no more sensor noise, since J (I - C V) = 0.
    """
    inverses = np.linalg.inv(factors)
    seen = rows @ system.C @ inverses
    sizes = np.linalg.norm(seen, axis=2, keepdims=True)
    sizes[sizes == 0] = 1
    correction = inverses @ np.linalg.pinv(seen / sizes, rtol=1e-12) @ (rows / sizes)
    return np.asarray(W + correction + (system.F - W @ system.C) @ correction)


def _riccati_norms(system: SwitchedErrorSystem, rate: float) -> Array | None:
    """Return norms that shrink by `rate`, each from its own mode's discounted Kalman filter."""
    step_size, scaling, factors = system.step_size(rate), np.diag(1 / system.scale), []
    for mode in range(len(system.F)):
        F, C = system.in_coordinates(mode, scaling)
        eye = np.eye(len(F))
        A, Q, R = (eye + F) / rate, step_size * eye, np.eye(len(C)) / step_size
        try:
            covariance = scipy.linalg.solve_discrete_are(A.T, normalise_rows(C).T, Q, R)
            factors.append(np.linalg.inv(np.linalg.cholesky(covariance)) @ scaling)
        except (np.linalg.LinAlgError, ValueError):
            return None
    return np.array(factors)


def _common_norm(system: SwitchedErrorSystem, rate: float, start: Array) -> Array | None:
    """Return one norm, repeated per mode, that shrinks by `rate` in all of them."""
    import cvxpy as cp

    count, n, _ = start.shape
    T, last = np.asarray(np.linalg.qr(np.vstack(list(start)), mode="r")), -math.inf
    for _ in range(_MAX_ROUNDS):
        X, margin = cp.Variable((n, n), symmetric=True), cp.Variable()
        constraints = [X >> _TRUST_REGION * np.eye(n), cp.trace(X) == n, margin <= 1]
        for mode in range(count):
            constraints += _decay_constraints(system, mode, T, X, rate, margin)
        problem = cp.Problem(cp.Maximize(margin), constraints)
        if not solve_sdp(problem) or (moved := _updated_factors([X], T[None])) is None:
            return None
        T = moved[0]
        if problem.value > 1e-8:
            return np.array([T] * count)
        if problem.value < 0.9 * last:
            return None
        last = problem.value
    return None


def _minimise_jump(system: SwitchedErrorSystem, rate: float, factors: Array) -> Array:
    """Return norms that shrink by `rate`, as `factors` do, with nearly the least jump between.

    The jump is a generalised eigenvalue, and this is Dinkelbach's iteration for it.
    """
    import cvxpy as cp

    count, n, _ = factors.shape
    for _ in range(_MAX_ROUNDS):
        jump, margin = _largest_jump(factors), cp.Variable()
        X = [cp.Variable((n, n), symmetric=True) for _ in factors]
        constraints = [sum(map(cp.trace, X)) == count * n]
        constraints += _jump_constraints(jump, X, factors, margin)
        for mode, T in enumerate(factors):
            constraints += [X[mode] >> _TRUST_REGION * np.eye(n)]
            constraints += _decay_constraints(system, mode, T, X[mode], rate, 0.0)
        if not solve_sdp(cp.Problem(cp.Maximize(margin), constraints)):
            break
        if (moved := _updated_factors(X, factors)) is None or _largest_jump(moved) >= jump:
            break
        factors = moved
        if _largest_jump(factors) > max(jump ** (1 - _JUMP_TOLERANCE), 1) or jump < 1 + 1e-6:
            break
    return factors


def _largest_jump(factors: Array) -> float:
    """Return the most by which a switch enlarges the norm, rounding aside."""
    changes = factors[:, None] @ np.linalg.inv(factors)
    return float(np.linalg.matrix_norm(changes, ord=2).max())


def _decay_constraints(
    system: SwitchedErrorSystem, mode: int, T: Matrix, X: Any, rate: float, margin: Any
) -> list[Any]:
    """Return the LMI (I + F)' X (I + F) <= rate^2 X on the null space of C, with a margin."""
    F, C = system.in_coordinates(mode, T)
    kernel = scipy.linalg.null_space(normalise_rows(C))
    if not kernel.size:
        return []
    moved = F @ kernel
    cross = kernel.T @ X @ moved
    growth = cross + cross.T + moved.T @ X @ moved + (1 - rate**2) * (kernel.T @ X @ kernel)
    return [growth / system.step_size(rate) << -margin * np.eye(kernel.shape[1])]


def _jump_constraints(jump: float, X: list[Any], factors: Array, margin: Any = 0.0) -> list[Any]:
    """Return the constraints P_to <= jump^2 P_from, where P = T' X T."""
    constraints = []
    for source, target in permutations(range(len(factors)), 2):
        S = factors[target] @ np.linalg.inv(factors[source]) / jump
        constraints.append(X[source] - S.T @ X[target] @ S >> margin * np.eye(len(S)))
    return constraints


def _updated_factors(X: list[Any], factors: Array) -> Array | None:
    """Return the factors of T' X T for solved X, or None if one is not definite."""
    try:
        return transpose_each(np.linalg.cholesky(np.array([each.value for each in X]))) @ factors
    except np.linalg.LinAlgError:
        return None


def _regularised_gram(root: Matrix) -> Matrix:
    """Return root root', with a floor on its eigenvalues."""
    return root @ root.T + _NOISE_FLOOR * np.eye(len(root))
