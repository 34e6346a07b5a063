"""Better coordinates for a plant whose own are too badly conditioned for the number type.

In the companion form of a low-pass filter the states are nearly equal, and all that matters is in
their last digits. No scaling of single states helps. What does is to whiten the error: with the
Kalman filter's covariance P = S S', the state xi = inv(S) x has errors that are uncorrelated, and
a transition that is nearly a contraction. S is lower triangular, so xi[k] is what x[k] adds to the
states before it. It is found in long arithmetic, since float64 may be too short as well.
"""

from dataclasses import dataclass

import numpy as np
from flint import arb, arb_mat, ctx

from swobs.designer.analysis.kalman import steady_state_covariance
from swobs.designer.analysis.rounding import Arithmetic
from swobs.designer.arrays import Matrix, spectral_radius
from swobs.designer.model.noise import resolve_noise
from swobs.designer.model.plant import sampled_plant
from swobs.designer.numerics.scaling import state_scales
from swobs.designer.spec.schema import Spec

_BITS = 320
_MAX_DOUBLINGS = 50
_NOISE_FLOOR = 1e-16
"""The share of its natural variance that a state or a sensor gets at least."""
_BENIGN = 1e5
"""A condition number of the errors' correlations below which no long arithmetic is needed."""


@dataclass(frozen=True, eq=False)
class _Filtering:
    """The Kalman filter's problem for the first mode, with each state divided by its scale."""

    A: Matrix
    C: Matrix
    Q: Matrix
    R: Matrix
    scale: Matrix


def whitening_basis(spec: Spec) -> Matrix | None:
    """Return S, or None if the Kalman filter has no steady state."""
    problem = _filtering(spec)
    root = _covariance_root(problem)
    return None if root is None else problem.scale[:, None] * root


def rounding_over_decay(spec: Spec) -> float:
    """Return roughly a step's rounding in the spec's coordinates, over the Kalman filter's rate.

    It is 0 where the coordinates are well conditioned, or no better ones are known.
    """
    problem = _filtering(spec)
    A, C, R = problem.A, problem.C, problem.R
    with np.errstate(all="ignore"):
        P = steady_state_covariance(A, C, problem.Q, R)
    if P is not None and (P.diagonal() > 0).all():
        deviations = np.sqrt(P.diagonal())
        if np.linalg.cond(P / deviations / deviations[:, None]) < _BENIGN:
            return 0.0
    if (basis := whitening_basis(spec)) is None:
        return 0.0
    own, white, identity = sampled_plant(spec), sampled_plant(spec, basis), np.eye(len(A))
    rate = 1 - spectral_radius(np.linalg.solve(identity + white.C.T / R @ white.C, white.A))
    terms = np.minimum(np.abs(own.A), np.abs(own.A - identity))  # with any compensation
    amplified = np.linalg.norm(np.abs(white.inverse_basis) @ terms @ np.abs(basis), 2)
    # The second part is for the float64 of the search and of the check.
    rounding = (len(A) + 4) * Arithmetic(spec.type).roundoff + 1e-12
    return float(rounding * amplified / max(rate, 1e-9))


def _filtering(spec: Spec) -> _Filtering:
    plant = sampled_plant(spec)
    noise = resolve_noise(spec.noise, plant)
    with np.errstate(all="ignore"):
        Q = np.diag(noise.state**2) + plant.Bd * noise.disturbance**2 @ plant.Bd.T
        # Powers of two, so that scaling keeps every digit of A.
        scale = 2.0 ** np.round(np.log2(state_scales(plant.A, Q, plant.C, noise.sensor**2)))
        A, C = plant.A * scale / scale[:, None], plant.C * scale
        Q = Q / scale / scale[:, None] + _NOISE_FLOOR * np.eye(len(A))
        R = np.maximum(noise.sensor**2, _NOISE_FLOOR * (C**2).sum(axis=1))
    return _Filtering(A, C, Q, np.where(R > 0, R, 1.0), scale)


def _covariance_root(problem: _Filtering) -> Matrix | None:
    """Return the Cholesky factor of the predicted covariance, by the doubling algorithm."""
    given = (problem.A.T, problem.C / np.sqrt(problem.R)[:, None], problem.Q)
    if not all(np.isfinite(matrix).all() for matrix in given):
        return None
    with ctx.workprec(_BITS):
        A, C, P = (arb_mat(matrix.tolist()) for matrix in given)
        G, identity = C.transpose() * C, arb_mat(np.eye(len(problem.A)).tolist())
        for _ in range(_MAX_DOUBLINGS):
            try:
                W = (identity + G * P).solve(identity, algorithm="approx")
            except ZeroDivisionError:
                return None
            P = (P + A.transpose() * P * W * A).mid()
            A, G = (A * W * A).mid(), (G + A * W * G * A.transpose()).mid()
            if max(abs(float(entry)) for entry in A.entries()) < 1e-30:
                return _cholesky(P)
    return None


def _cholesky(P: arb_mat) -> Matrix | None:
    n = P.nrows()
    root = [[arb(0)] * n for _ in range(n)]
    for i, j in zip(*np.tril_indices(n), strict=True):
        rest = P[int(i), int(j)] - sum((root[i][k] * root[j][k] for k in range(j)), arb(0))
        root[i][j] = (rest.sqrt() if i == j else rest / root[j][j]).mid()
    floats = np.array([[float(entry) for entry in row] for row in root])
    return floats if np.isfinite(floats).all() and floats.diagonal().all() else None
