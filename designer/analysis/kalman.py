"""The Kalman filter, for x[k+1] = A x + u + w and y = C x + v with channels that can be lost.

w has the covariance Q. The entries of v are independent, and R is the vector of their variances. A
lost channel is a row of zeros in C, and gets a column of zeros in the gain. A gain K is always the
filter's, x[k|k] = x[k|k-1] + K (y - C x[k|k-1]), and never the predictor's A K.
"""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices, Matrix, transpose_each
from swobs.designer.numerics.recursion import run_recursion, split_into_blocks
from swobs.designer.numerics.riccati import RiccatiMap, solve_riccati

_AGREEMENT = 1e-7
"""How closely, relative to its size, one block's last covariance must be the next one's first."""
_RIDGE = 1e-12
"""Keeps C P C' + R invertible where noiseless sensors repeat each other."""


def innovation_covariance(P: Array, C: Array, R: Array) -> Array:
    """Return S = C P C' + R for the predicted covariance P. P and C may be stacks."""
    return np.asarray(C @ P @ transpose_each(C) + np.diag(R))


def measurement_gain(P: Array, C: Array, S: Array) -> Array:
    """Return K = P C' inv(S), which minimises the covariance of the corrected error."""
    return transpose_each(np.linalg.solve(S, C @ P))


def propagate_covariance(P: Array, F: Array, G: Array, R: Array) -> Array:
    """Return F P F' + G R G', the covariance of F e + G v if that of e is P.

    With F = I - K C and G = K, this is the measurement update in Joseph's form, which holds for any
    gain and stays positive definite.
    """
    return np.asarray(F @ P @ transpose_each(F) + G * R @ transpose_each(G))


def steady_state_covariance(A: Matrix, C: Matrix, Q: Matrix, R: Array) -> Matrix | None:
    """Return the predicted covariance that solves the algebraic Riccati equation, if one is found.

    Q must be positive definite, and R positive.
    """
    P = solve_riccati(RiccatiMap(A[None], Q[None], (C.T / R @ C)[None]), np.zeros((1, len(A))))
    return None if P is None else P[0]


def time_varying_gains(
    A: Array, C: Array, Q: Matrix, R: Array, received: Flags, P: Matrix
) -> Array:
    """Return the gain at each sample, from the first predicted covariance P.

    `received` has a row per sample. A and C are matrices, or stacks with one per sample. The
    samples are taken in blocks side by side, or one by one if rounding makes the blocks disagree.
    """
    recursion, count = _RiccatiRecursion(A, C * received[:, :, None], Q, R), len(received)
    with np.errstate(all="ignore"):
        blocks = split_into_blocks(count)
        starts = recursion.first_covariances(blocks, P)
        K, ends = recursion.run(blocks, starts)
        size = np.sqrt(np.abs(np.einsum("kii,kjj->kij", ends, ends)))
        if not (np.abs(ends[:-1] - starts[1:]) <= _AGREEMENT * size[:-1]).all():
            K, _ = recursion.run(np.arange(count)[:, None], P[None])
    return K[:count]


def run_filter(A: Array, C: Array, K: Array, u: Array, y: Array) -> Array:
    """Return x[k|k] from x[0|-1] = 0, under any gains K[k].

    A and C are matrices, or stacks with one per sample. u, y and the result are indexed by sample,
    entry and run. u drives the first entries of x, and y is NaN where it is lost.
    """
    driven = u.shape[1]

    def step(samples: Indices, x: Array, signals: Array) -> tuple[Array, Array]:
        corrected = x + K[samples] @ (signals[:, driven:] - _at(C, samples) @ x)
        predicted = _at(A, samples) @ corrected
        predicted[:, :driven] += signals[:, :driven]
        return corrected, predicted

    signals = np.hstack([u, np.where(np.isfinite(y), y, 0.0)])
    return run_recursion(step, np.zeros((A.shape[-1], u.shape[2])), signals)


@dataclass(frozen=True, eq=False)
class _RiccatiRecursion:
    """The recursion of the predicted covariance, on blocks of samples. C is per sample."""

    A: Array
    C: Array
    Q: Matrix
    R: Array

    def first_covariances(self, blocks: Indices, P: Matrix) -> Array:
        """Return each block's first P. A block takes P to P0 + F P inv(I + J P) F'.

        P0 is its last covariance if it starts from zero, F the transition of the error under those
        gains, and J the information that its innovations hold on its first state.
        """
        identity = np.eye(len(P))
        F = np.tile(identity, (blocks.shape[1], 1, 1))
        ends: Array = np.zeros_like(F)
        J = np.zeros_like(F)
        for samples in blocks:
            _, S_inverse, transition, ends = self._step(samples, ends)
            CF = self.C[samples] @ F
            J, F = J + transpose_each(CF) @ S_inverse @ CF, transition @ F
        starts = [P]
        for end, transition, information in zip(ends[:-1], F, J, strict=False):
            smoothed = _solve_or_nan(identity + starts[-1] @ information, starts[-1])
            starts.append(end + transition @ (smoothed + smoothed.T) / 2 @ transition.T)
        return np.array(starts)

    def run(self, blocks: Indices, P: Array) -> tuple[Array, Array]:
        """Return the gains in the order of the samples, and the P that follows each block."""
        gains = []
        for samples in blocks:
            K, _, _, P = self._step(samples, P)
            gains.append(K)
        return np.stack(gains, axis=1).reshape(blocks.size, *gains[0].shape[1:]), P

    def _step(self, samples: Indices, P: Array) -> tuple[Array, Array, Array, Array]:
        """Return K, inv(S), the error's transition A - A K C, and the next P."""
        A, C, diagonal = _at(self.A, samples), self.C[samples], range(len(self.R))
        S = innovation_covariance(P, C, self.R)
        variances = S[:, diagonal, diagonal]
        S[:, diagonal, diagonal] = np.where(variances > 0, variances * (1 + _RIDGE), 1.0)
        S_inverse = _solve_or_nan(S, np.eye(len(self.R)))
        K = P @ transpose_each(C) @ S_inverse
        AK = A @ K
        F = A - AK @ C
        return K, S_inverse, F, propagate_covariance(P, F, AK, self.R) + self.Q


def _at(matrices: Array, samples: Indices) -> Array:
    return matrices if matrices.ndim == 2 else matrices[samples]


def _solve_or_nan(matrix: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)
