"""Find the two certificates of a periodic error system: of its l2 gain, and of its decay rate.

Each is a factor T[k] per phase of a periodic Lyapunov function |T[k] e|^2, with T' T = inv(X). For
the l2 gain, X solves the Riccati equation of the bounded real lemma. For the decay, it solves a
Lyapunov equation. What is found here is only a candidate: `design` has the checks.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from swobs.designer.analysis.certificates import round_up_digits
from swobs.designer.analysis.rounding import ErrorDynamics
from swobs.designer.arrays import Array, transpose_each
from swobs.designer.methods.multirate.problem import PeriodicErrorSystem
from swobs.designer.numerics.riccati import RiccatiMap, least_gamma, solve_riccati

_SLACKS = tuple(10.0**power for power in range(-9, 0))
"""Noise added in every direction, as a share of the error's variance, to outweigh rounding."""
_DECAY_SHARES = (1e-3, 1e-2, 0.1, 0.5, 0.9, 0.99, 0.999)
"""Decays to try, as shares of the way from the true one to the largest that will do."""
_GAMMA_DIGITS = 6


@dataclass(frozen=True, eq=False)
class _WhitenedSystem:
    """An error system for the state T[k] e[k], whose covariance under white noise is about I."""

    T: Array
    a: Array
    b: Array
    W: Array

    def bounded_real_equation(self, slack: float) -> RiccatiMap:
        Q = self.b @ transpose_each(self.b) + slack * np.eye(self.a.shape[-1])
        return RiccatiMap(self.a, Q, np.zeros_like(Q))


def gamma_candidates(errors: PeriodicErrorSystem) -> Iterator[tuple[float, Array]]:
    """Yield gammas with their certificates, unchecked and the tightest first."""
    if (white := _whiten(errors)) is None:
        return
    for slack in _SLACKS:
        steps, W = white.bounded_real_equation(slack), white.W * (1 + max(slack, 1e-6))
        if (least := least_gamma(steps, W, 2e-6)) == math.inf:
            return
        gamma = round_up_digits(least * (1 + max(slack, 2e-6)), _GAMMA_DIGITS)
        if (X := solve_riccati(steps, W, gamma)) is not None:
            yield gamma, _inverse_cholesky(X) @ white.T


def decay_candidates(errors: PeriodicErrorSystem, limit: float) -> Iterator[Array]:
    """Yield certificates of a decay below `limit`, unchecked and the tightest first."""
    decay = errors.decay
    if decay >= limit or (white := _whiten(errors)) is None:
        return
    identity = np.broadcast_to(np.eye(white.a.shape[-1]), white.a.shape)
    for share in _DECAY_SHARES:
        steps = RiccatiMap(white.a / (decay + share * (limit - decay)), identity, 0 * identity)
        if (X := solve_riccati(steps, white.W)) is not None:
            yield _inverse_cholesky(X) @ white.T


def evened_out(dynamics: ErrorDynamics) -> ErrorDynamics:
    """Return the certificate rescaled per phase, so that each edge's gain is their geometric mean.

    Rounding weighs most on the phases that have a gain, and this spreads it over the frame.
    """
    with np.errstate(all="ignore"):
        logs = np.log(dynamics.edge_gains())
        scales = np.exp(np.roll(np.cumsum(logs.mean() - logs), 1))
    even = replace(dynamics, factors=dynamics.factors * scales[:, None, None])
    return even if np.isfinite(scales).all() and scales.all() else dynamics


def approximate_l2_gain(errors: PeriodicErrorSystem) -> float:
    """Return the l2 gain to about three digits, with no proof; inf if it is not found."""
    white = _whiten(errors)
    return (
        least_gamma(white.bounded_real_equation(_SLACKS[0]), white.W, 1e-3) if white else math.inf
    )


def _whiten(errors: PeriodicErrorSystem) -> _WhitenedSystem | None:
    """Return the system in coordinates that whiten its error, or None if it is unstable."""
    a, b, W = errors.a, errors.b, errors.W
    Q = b @ transpose_each(b)
    Q += 1e-8 * np.eye(a.shape[-1]) * (1 + Q)
    if (X := solve_riccati(RiccatiMap(a, Q, np.zeros_like(Q)), W)) is None:
        return None
    T, root = _inverse_cholesky(X), np.linalg.cholesky(X)
    following = np.roll(T, -1, axis=0)
    return _WhitenedSystem(T, following @ a @ root, following @ b, W @ root)


def _inverse_cholesky(X: Array) -> Array:
    """Return the lower triangular T with T' T = inv(X)."""
    return np.tril(np.linalg.inv(np.linalg.cholesky(X)))
