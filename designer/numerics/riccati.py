"""The periodic Riccati equation of H-infinity filtering, and the least gamma that it allows.

    X[k+1] = Q[k] + A[k] inv(inv(X[k]) + S[k] - W[k]' W[k] / gamma^2) A[k]',    X[N] = X[0]

With S = C' inv(R) C and an infinite gamma, X is the covariance of the Kalman predictor. With S = 0
as well, this is a Lyapunov equation. With S = 0 alone, it is that of the bounded real lemma.

Two steps in a row are again one step of this form. So the N phases are halved by cyclic reduction
until one is left, which the doubling algorithm solves. The work is proportional to N.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from swobs.designer.arrays import Array, transpose_each

_MAX_DOUBLINGS = 45
_MAX_RESIDUAL = 1e-4
"""Of entry (i, j) of a solution, relative to sqrt(X[i, i] X[j, j])."""
_MAX_GAMMA_RATIO = 1e12
"""How many times its lower bound the search for gamma goes up to."""


@dataclass(frozen=True, eq=False)
class RiccatiMap:
    """Per phase, the Riccati map X -> Q + A inv(inv(X) + S) A'. Q is positive definite."""

    A: Array
    Q: Array
    S: Array

    def __len__(self) -> int:
        return len(self.A)

    def __getitem__(self, part: slice) -> "RiccatiMap":
        return RiccatiMap(self.A[part], self.Q[part], self.S[part])

    def posterior(self, X: Array) -> Array:
        """Return inv(inv(X) + S), the measurement update of X."""
        return np.asarray(np.linalg.solve(np.eye(X.shape[-1]) + X @ self.S, X))

    def apply(self, X: Array) -> Array:
        """Return per phase k the X[k+1] that follows X[k]."""
        return _symmetric_part(self.Q + self.A @ self.posterior(X) @ transpose_each(self.A))

    def followed_by(self, later: "RiccatiMap") -> "RiccatiMap":
        """Return per phase the composition of this map and then that of `later`."""
        A = np.linalg.solve(np.eye(self.A.shape[-1]) + self.Q @ later.S, self.A)
        S = self.S + transpose_each(self.A) @ later.S @ A
        return RiccatiMap(later.A @ A, later.apply(self.Q), _symmetric_part(S))

    def with_worst_case_noise(self, W: Array, gamma: float) -> "RiccatiMap":
        """Return the H-infinity map for the output W e, which has S - W' W / gamma^2 for S."""
        return replace(self, S=self.S - transpose_each(W / gamma) @ (W / gamma))


def solve_riccati(steps: RiccatiMap, W: Array, gamma: float = math.inf) -> Array | None:
    """Return the periodic solution X, or None if none is found.

    It is checked: its residual is small, it is positive definite, and W X W' < gamma^2 I.
    """
    steps = steps.with_worst_case_noise(W, gamma)
    with np.errstate(all="ignore"):
        try:
            X = _solve_by_doubling(steps)
            deviation = np.sqrt(X.diagonal(axis1=1, axis2=2))
            residual = np.abs(np.roll(steps.apply(X), 1, axis=0) - X)
            if not (residual < _MAX_RESIDUAL * deviation[:, :, None] * deviation[:, None, :]).all():
                return None
            np.linalg.cholesky(X)
            np.linalg.cholesky(np.eye(W.shape[-2]) - (W / gamma) @ X @ transpose_each(W / gamma))
        except np.linalg.LinAlgError:
            return None
    return X


def least_gamma(steps: RiccatiMap, W: Array, tolerance: float) -> float:
    """Return by bisection a gamma that has a solution, or inf if none is found.

    It exceeds the least by at most the share `tolerance`.
    """
    if (X := solve_riccati(steps, W)) is None:
        return math.inf
    low = bound = math.sqrt(np.linalg.matrix_norm(W @ X @ transpose_each(W), ord=2).max())
    high = 2 * low
    while solve_riccati(steps, W, high) is None:
        if not high < _MAX_GAMMA_RATIO * bound:
            return math.inf
        low, high = high, 4 * high
    while high > (1 + tolerance) * low:
        middle = low * math.sqrt(high / low)
        low, high = (middle, high) if solve_riccati(steps, W, middle) is None else (low, middle)
    return high


def _solve_by_doubling(steps: RiccatiMap) -> Array:
    """Return the limit of the recursion from X = 0, if it has one. The caller must check it."""
    if len(steps) == 1:
        for _ in range(_MAX_DOUBLINGS):
            before, steps = steps, steps.followed_by(steps)
            if not np.trace(steps.Q[0]) > np.trace(before.Q[0]) / 2:  # it can only grow
                break
            if np.abs(steps.A).max() < 1e-12:
                return steps.Q
        raise np.linalg.LinAlgError
    paired = len(steps) // 2 * 2
    pairs, rest = steps[0:paired:2].followed_by(steps[1::2]), steps[paired:]
    halved = RiccatiMap(*(np.concatenate([getattr(pairs, f), getattr(rest, f)]) for f in "AQS"))
    X = np.empty(steps.A.shape)
    X[::2] = _solve_by_doubling(halved)
    X[1::2] = steps[0:paired:2].apply(X[0:paired:2])
    return X


def _symmetric_part(matrices: Array) -> Array:
    return (matrices + transpose_each(matrices)) / 2
