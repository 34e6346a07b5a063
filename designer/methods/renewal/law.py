"""The error of the renewal law, as a linear system that the loss set switches.

Between two samples the error is z = (p, c, the errors of the last dh and of the next). Here p is
the error of A xh + B u, apart from d, and c is what Lx added to it. So p + c is the error of xi.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Flags, Matrix
from swobs.designer.model.losses import Losses
from swobs.designer.numerics.solvers import without_residue


def first_branch(losses: Losses) -> Flags:
    """Return per loss set whether the law infers d from y. If not, it falls back on dh."""
    return np.asarray(losses.lost_groups.sum(axis=1) <= 1)


def decoupling_gains(C: Matrix, Bd: Matrix, losses: Losses) -> Array:
    """Return M = Bd pinv(C Bd) per loss set, zero for lost channels and in the fallback.

    C Bd must have full column rank in the first branch.
    """
    M = np.zeros((losses.count, *C.T.shape))
    for loss_set in np.flatnonzero(first_branch(losses)):
        received = losses.received[loss_set]
        signature = C[received] @ Bd
        size = np.linalg.norm(signature, axis=0)  # M does not depend on the units of d
        size[size == 0] = 1
        gain = Bd / size @ np.linalg.pinv(signature / size, rcond=0)
        M[loss_set][:, received] = without_residue(gain, signature)
    return M


@dataclass(frozen=True, eq=False)
class Law:
    """All of the law but its gains L, which hold per loss set the rows of Lx and then of Ld."""

    A: Matrix
    Bd: Matrix
    C: Matrix
    M: Array
    losses: Losses

    @property
    def size(self) -> int:
        """The number of entries of z."""
        return 2 * sum(self.Bd.shape)

    @property
    def corrected(self) -> Matrix:
        """The columns of I that say where L acts on z."""
        n, q = self.Bd.shape
        return np.eye(self.size)[:, np.r_[n : 2 * n, 2 * n + q : self.size]]

    def state_errors(self, minus: float = -1.0) -> Array:
        """Return per loss set the E for which the error of xh is E z, noise aside."""
        n, q = self.Bd.shape
        E = np.zeros((self.losses.count, n, self.size))
        E[:, :, :n] = np.eye(n) + minus * self.M @ self.C
        E[:, :, n : 2 * n] = np.eye(n)
        E[~first_branch(self.losses), :, 2 * n : 2 * n + q] = self.Bd
        return E

    def error_matrices(self, L: Array, minus: float = -1.0) -> Array:
        """Return per loss set the F that takes z to the next z."""
        n, q = self.Bd.shape
        E = self.state_errors(minus)
        F = self.corrected @ (minus * L @ self.C) @ E
        F[:, :n] = self.A @ E
        F[:, 2 * n :, 2 * n + q :] = np.vstack([np.eye(q), np.eye(q)])
        return F

    def magnitudes(self, L: Array) -> Array:
        """Return the sums of products of `error_matrices`, over absolute values."""
        absolute = Law(abs(self.A), abs(self.Bd), abs(self.C), abs(self.M), self.losses)
        return absolute.error_matrices(abs(L), minus=1.0)
