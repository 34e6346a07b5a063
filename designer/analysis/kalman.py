"""The gains of a time-varying Kalman filter, with its stretches taken side by side."""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices, Matrix, transposed
from swobs.designer.numerics.recursion import stretches_of

_AGREEMENT = 1e-7
_RIDGE = 1e-12
"""Keeps C P C' + R invertible where noiseless sensors repeat each other."""


@dataclass(frozen=True, eq=False)
class Filter:
    """A and C have a matrix per mode, and `active` and `received` a row per sample."""

    A: Array
    C: Array
    Q: Matrix
    R: Array
    """The sensors' variances."""
    active: Indices
    received: Flags

    def gains(self, P: Matrix) -> Array:
        """Return per sample K = P C' inv(C P C' + R), given the first predicted covariance.

        Each stretch must end where the next was taken to start. If rounding spoils that, the
        samples are taken one by one.
        """
        count = len(self.active)
        with np.errstate(all="ignore"):
            numbers = stretches_of(count)
            starts = self._starts(numbers, P)
            K, ends = self._run(numbers, starts)
            size = np.sqrt(np.abs(np.einsum("kii,kjj->kij", ends, ends)))
            if not (np.abs(ends[:-1] - starts[1:]) <= _AGREEMENT * size[:-1]).all():
                K, _ = self._run(np.arange(count)[:, None], P[None])
        return K[:count]

    def _starts(self, numbers: Indices, P: Matrix) -> Array:
        """Return each stretch's first P. A stretch takes P to P0 + F P inv(I + J P) F'.

        P0 is its last covariance if it starts from zero, F the transition of the error under those
        gains, and J the information that its innovations hold on its first state.
        """
        identity = np.eye(len(P))
        F = np.tile(identity, (numbers.shape[1], 1, 1))
        ends: Array = np.zeros_like(F)
        J = np.zeros_like(F)
        for samples in numbers:
            C = self._sensors(samples)
            _, weight, transition, ends = self._step(samples, ends)
            seen = C @ F
            J, F = J + transposed(seen) @ weight @ seen, transition @ F
        starts = [P]
        for end, transition, information in zip(ends[:-1], F, J, strict=False):
            kept = _solved(identity + starts[-1] @ information, starts[-1])
            starts.append(end + transition @ (kept + kept.T) / 2 @ transition.T)
        return np.array(starts)

    def _run(self, numbers: Indices, P: Array) -> tuple[Array, Array]:
        gains = []
        for samples in numbers:
            K, _, _, P = self._step(samples, P)
            gains.append(K)
        return np.stack(gains, axis=1).reshape(numbers.size, *gains[0].shape[1:]), P

    def _step(self, samples: Indices, P: Array) -> tuple[Array, Array, Array, Array]:
        """Return K, inv(C P C' + R), the error's transition, and the next P."""
        A, C, diagonal = self.A[self.active[samples]], self._sensors(samples), range(len(self.R))
        PC = P @ transposed(C)
        S = C @ PC
        variances = S[:, diagonal, diagonal] + self.R
        S[:, diagonal, diagonal] = np.where(variances > 0, variances * (1 + _RIDGE), 1.0)
        weight = _solved(S, np.eye(len(self.R)))
        K = PC @ weight
        AK = A @ K
        F = A - AK @ C
        # Joseph's form stays positive definite.
        return K, weight, F, F @ P @ transposed(F) + AK * self.R @ transposed(AK) + self.Q

    def _sensors(self, samples: Indices) -> Array:
        return np.asarray(self.C[self.active[samples]] * self.received[samples, :, None])


def _solved(matrix: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)
