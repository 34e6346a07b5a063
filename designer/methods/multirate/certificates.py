"""Find and check the two certificates of a periodic error system: its l2 gain and its decay.

Each is a matrix T per phase. That of the l2 gain shows, for every e and n, that

    |T[k+1] (a[k] e + b[k] n)|^2 + |W e|^2 / gamma^2  <=  |T[k] e|^2 + |n|^2.

Summed over time from e = 0, this is |z| <= gamma |n|. It says that one matrix per phase has a
norm of at most 1, so it is checked just as a decay is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swobs.designer.analysis.certificates import edge_gains, rounded_up
from swobs.designer.arrays import Array, transposed
from swobs.designer.graph import Graph
from swobs.designer.methods.multirate.problem import Errors
from swobs.designer.numerics.riccati import Steps, least_gamma, solution

_SLACKS = tuple(10.0**power for power in range(-9, 0))
"""Noise added in every direction, as a share of the error's variance, to outweigh rounding."""
_SHARES = (1e-3, 1e-2, 0.1, 0.5, 0.9, 0.99, 0.999)
"""Decays to try, as shares of the way from the true one to the largest that will do."""
_DIGITS = 6


def gamma_margin(graph: Graph, errors: Errors, magnitude: Array, gamma: float, T: Array) -> float:
    """Return an upper bound on a norm which, if it is at most 1, proves the l2 gain gamma.

    `magnitude` is `errors.a` as a sum of absolute values.
    """
    (frame, n, inputs), outputs = errors.b.shape, len(errors.W)
    size = n + max(inputs, outputs)
    F, factors = np.zeros((frame, size, size)), np.tile(np.eye(size), (frame, 1, 1))
    F[:, :n, :n], F[:, :n, n : n + inputs] = errors.a, errors.b
    F[:, n : n + outputs, :n] = errors.W / gamma
    factors[:, :n, :n] = T
    sizes = np.abs(F)
    sizes[:, :n, :n] = magnitude
    return float(edge_gains(graph, F, factors, sizes).max())


def gamma_candidates(errors: Errors) -> Iterator[tuple[float, Array]]:
    """Yield gammas with their certificates, unchecked and the tightest first."""
    if (white := _whitened(errors)) is None:
        return
    for slack in _SLACKS:
        steps, W = white.steps(slack), white.W * (1 + max(slack, 1e-6))
        if (least := least_gamma(steps, W, 2e-6)) == math.inf:
            return
        gamma = rounded_up(least * (1 + max(slack, 2e-6)), _DIGITS)
        if (X := solution(steps, W, gamma)) is not None:
            yield gamma, _inverse_root(X) @ white.T


def decay_candidates(errors: Errors, limit: float) -> Iterator[Array]:
    """Yield certificates of a decay below `limit`, unchecked and the tightest first."""
    decay = errors.decay
    if decay >= limit or (white := _whitened(errors)) is None:
        return
    identity = np.broadcast_to(np.eye(white.a.shape[-1]), white.a.shape)
    for share in _SHARES:
        steps = Steps(white.a / (decay + share * (limit - decay)), identity, 0 * identity)
        if (X := solution(steps, white.W)) is not None:
            yield _inverse_root(X) @ white.T


def gain_of(errors: Errors) -> float:
    """Return the l2 gain to about three digits, with no proof; inf if it is not found."""
    white = _whitened(errors)
    return least_gamma(white.steps(_SLACKS[0]), white.W, 1e-3) if white else math.inf


@dataclass(frozen=True, eq=False)
class _Whitened:
    """An error system for the state T[k] e[k], whose variance under white noise is about I."""

    T: Array
    a: Array
    b: Array
    W: Array

    def steps(self, slack: float) -> Steps:
        Q = self.b @ transposed(self.b) + slack * np.eye(self.a.shape[-1])
        return Steps(self.a, Q, np.zeros_like(Q))


def _whitened(errors: Errors) -> _Whitened | None:
    a, b, W = errors.a, errors.b, errors.W
    Q = b @ transposed(b)
    Q += 1e-8 * np.eye(a.shape[-1]) * (1 + Q)
    if (X := solution(Steps(a, Q, np.zeros_like(Q)), W)) is None:
        return None
    T, root = _inverse_root(X), np.linalg.cholesky(X)
    following = np.roll(T, -1, axis=0)
    return _Whitened(T, following @ a @ root, following @ b, W @ root)


def _inverse_root(X: Array) -> Array:
    """Return the lower triangular T with T' T = inv(X)."""
    return np.tril(np.linalg.inv(np.linalg.cholesky(X)))
