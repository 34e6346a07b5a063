"""The gains W for norms that are known to allow some."""

from typing import Any

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.noise import Noise
from swobs.designer.numerics.sdp import solved
from swobs.designer.switched_uio.norms import ErrorSystem, jump_between, refactored, within
from swobs.designer.switched_uio.search import Norms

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
