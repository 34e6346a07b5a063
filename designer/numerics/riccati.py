"""The periodic Riccati equation of an l2 gain, and the least gain for which it has a solution.

    X[k+1] = Q[k] + A[k] inv(inv(X[k]) + S[k] - W[k]' W[k] / gamma^2) A[k]'

Two such steps in a row are again one. So a frame is halved until one step is left, which is then
doubled until it settles. The work grows with the frame's length, and no faster.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from swobs.designer.arrays import Array, transposed

_MOST_DOUBLINGS = 45
_RESIDUAL = 1e-4
_MOST_GROWTH = 1e12
"""How far above its lower bound a gain is looked for."""


@dataclass(frozen=True, eq=False)
class Steps:
    """Per phase, the map X -> Q + A inv(inv(X) + S) A'. Q is positive definite."""

    A: Array
    Q: Array
    S: Array

    def __len__(self) -> int:
        return len(self.A)

    def __getitem__(self, part: slice) -> "Steps":
        return Steps(self.A[part], self.Q[part], self.S[part])

    def posterior(self, X: Array) -> Array:
        """Return inv(inv(X) + S)."""
        return np.asarray(np.linalg.solve(np.eye(X.shape[-1]) + X @ self.S, X))

    def applied(self, X: Array) -> Array:
        """Return each phase's map of its own X."""
        return _symmetric(self.Q + self.A @ self.posterior(X) @ transposed(self.A))

    def then(self, later: "Steps") -> "Steps":
        """Return each of these steps joined with the one of `later` that has its place."""
        A = np.linalg.solve(np.eye(self.A.shape[-1]) + self.Q @ later.S, self.A)
        S = self.S + transposed(self.A) @ later.S @ A
        return Steps(later.A @ A, later.applied(self.Q), _symmetric(S))

    def opposed(self, W: Array, gamma: float) -> "Steps":
        """Return the steps against a noise that makes the most of W e, within the gain gamma."""
        return replace(self, S=self.S - transposed(W / gamma) @ (W / gamma))


def solution(steps: Steps, W: Array, gamma: float = math.inf) -> Array | None:
    """Return X per phase, positive definite and with W X W' < gamma^2, or None if none is found."""
    steps = steps.opposed(W, gamma)
    with np.errstate(all="ignore"):
        try:
            X = _periodic(steps)
            spread = np.sqrt(X.diagonal(axis1=1, axis2=2))
            residual = np.abs(np.roll(steps.applied(X), 1, axis=0) - X)
            if not (residual < _RESIDUAL * spread[:, :, None] * spread[:, None, :]).all():
                return None
            np.linalg.cholesky(X)
            np.linalg.cholesky(np.eye(W.shape[-2]) - (W / gamma) @ X @ transposed(W / gamma))
        except np.linalg.LinAlgError:
            return None
    return X


def least_gamma(steps: Steps, W: Array, tolerance: float) -> float:
    """Return a gamma that has a solution, within `tolerance` of the least; inf if none is found."""
    if (X := solution(steps, W)) is None:
        return math.inf
    low = bound = math.sqrt(np.linalg.matrix_norm(W @ X @ transposed(W), ord=2).max())
    high = 2 * low
    while solution(steps, W, high) is None:
        if not high < _MOST_GROWTH * bound:
            return math.inf
        low, high = high, 4 * high
    while high > (1 + tolerance) * low:
        middle = low * math.sqrt(high / low)
        low, high = (middle, high) if solution(steps, W, middle) is None else (low, middle)
    return high


def _periodic(steps: Steps) -> Array:
    """Return the limit of the recursion from X = 0, if it has one. The caller must check."""
    if len(steps) == 1:
        for _ in range(_MOST_DOUBLINGS):
            before, steps = steps, steps.then(steps)
            if not np.trace(steps.Q[0]) > np.trace(before.Q[0]) / 2:  # it can only grow
                break
            if np.abs(steps.A).max() < 1e-12:
                return steps.Q
        raise np.linalg.LinAlgError
    paired = len(steps) // 2 * 2
    pairs, rest = steps[0:paired:2].then(steps[1::2]), steps[paired:]
    halved = Steps(*(np.concatenate([getattr(pairs, f), getattr(rest, f)]) for f in "AQS"))
    X = np.empty(steps.A.shape)
    X[::2] = _periodic(halved)
    X[1::2] = steps[0:paired:2].applied(X[0:paired:2])
    return X


def _symmetric(matrices: Array) -> Array:
    return (matrices + transposed(matrices)) / 2
