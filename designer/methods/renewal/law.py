"""The error of the renewal law, as a linear system that the loss set switches.

The law has two branches. In the first, with at most one group of channels lost, it infers d from y
as an unknown-input observer does. In the other it falls back on its estimate dh.

Between two samples the error z has four blocks: `prediction`, the error of A xh + B u apart from d;
`correction`, what Lx added to that, so that their sum is the error of xi; and `last_d` and
`next_d`, the errors of dh[k-1] and dh[k].
"""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Flags, Matrix
from swobs.designer.graph import Graph, graph_from_edges
from swobs.designer.model.losses import Losses
from swobs.designer.numerics.solvers import drop_rounding_residue


@dataclass(frozen=True, eq=False)
class RenewalLaw:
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
    def prediction(self) -> slice:
        return slice(0, len(self.A))

    @property
    def correction(self) -> slice:
        return slice(len(self.A), 2 * len(self.A))

    @property
    def last_d(self) -> slice:
        return slice(self.correction.stop, self.next_d.start)

    @property
    def next_d(self) -> slice:
        return slice(self.size - self.Bd.shape[1], self.size)

    @property
    def state_blocks(self) -> slice:
        """`prediction` and `correction`, which dh does not enter in the first branch."""
        return slice(0, self.correction.stop)

    @property
    def injection(self) -> Matrix:
        """The columns of I through which L acts on z."""
        return np.eye(self.size)[:, np.r_[self.correction, self.next_d]]

    def state_errors(self, minus: float = -1.0) -> Array:
        """Return per loss set the E for which the error of xh is E z, noise aside."""
        identity = np.eye(len(self.A))
        E = np.zeros((self.losses.count, len(self.A), self.size))
        E[:, :, self.prediction] = identity + minus * self.M @ self.C
        E[:, :, self.correction] = identity
        E[~first_branch(self.losses), :, self.last_d] = self.Bd
        return E

    def error_matrices(self, L: Array, minus: float = -1.0) -> Array:
        """Return per loss set the F that takes z to the next z."""
        E = self.state_errors(minus)
        F = self.injection @ (minus * L @ self.C) @ E
        F[:, self.prediction] = self.A @ E
        F[:, self.last_d, self.next_d] = F[:, self.next_d, self.next_d] = np.eye(self.Bd.shape[1])
        return F

    def magnitudes(self, L: Array) -> Array:
        """Return the sums of products of `error_matrices`, over absolute values."""
        absolute = RenewalLaw(abs(self.A), abs(self.Bd), abs(self.C), abs(self.M), self.losses)
        return absolute.error_matrices(abs(L), minus=1.0)


def first_branch(losses: Losses) -> Flags:
    """Return per loss set whether the law infers d from y. If not, it falls back on dh."""
    return np.asarray(losses.lost_groups.sum(axis=1) <= 1)


def first_branch_graph(losses: Losses, lost: int) -> Graph:
    """Return the graph of arbitrary switching among the sets with at most `lost` lost, 0 or 1."""
    sets = np.flatnonzero(losses.lost_groups.sum(axis=1) <= lost).tolist()
    return graph_from_edges(1, ((0, 0, loss_set) for loss_set in sets))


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
        M[loss_set][:, received] = drop_rounding_residue(gain, signature)
    return M
