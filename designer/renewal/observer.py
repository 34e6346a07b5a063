"""The renewal law with its gains, and the proofs of what holds for it."""

import numpy as np

from swobs.designer.arrays import SavedArray
from swobs.designer.loss_design import LossDesign
from swobs.designer.renewal.certificates import state_dynamics
from swobs.designer.renewal.claims import check_claims, state_claims
from swobs.designer.renewal.law import Law, first_branch
from swobs.designer.rounding import ErrorDynamics
from swobs.designer.samples import Estimates, Samples
from swobs.designer.simulation.open_loop import random_walk
from swobs.designer.simulation.world import World


class RenewalDesign(LossDesign):
    """The law of Sugimoto, "A Hybrid Approach to Switching Observer ...", with inputs added.

    With s the loss set of sample k, and u and y less their offsets:

        xh[k]   = xi[k] + M[s] (y[k] - D u[k] - C (A xh[k-1] + B u[k-1]))   if at most one is lost
                = xi[k] + Bd dh[k-1]                                        otherwise
        r[k]    = y[k] - D u[k] - C xh[k]
        xi[k+1] = A xh[k] + B u[k] + Lx[s] r[k],    dh[k+1] = dh[k] + Ld[s] r[k]

    The estimates are xh[k] and dh[k]. The columns of lost channels are zero, and are skipped.
    """

    A: SavedArray
    B: SavedArray
    Bd: SavedArray
    C: SavedArray
    M: SavedArray
    L: SavedArray
    """Per loss set, the rows of Lx and then those of Ld."""
    certified_lost: int
    """1 if `state_decay` holds throughout the first branch, or 0 if only while nothing is lost."""
    state_decay: float
    state_factors: SavedArray
    mean_square_decay: float
    mean_square_factors: SavedArray

    @property
    def law(self) -> Law:
        """The error system of the rounded coefficients."""
        return Law(self.A, self.Bd, self.C, self.M, self.losses)

    def check(self) -> None:
        check_claims(self)

    def error_dynamics(self) -> ErrorDynamics:
        return state_dynamics(self.law, self.L, self.certified_lost, self.state_factors)

    def figures(self) -> dict[str, float | None]:
        return {
            "decay": None,
            "mean_square_decay": self.mean_square_decay,
            "state_decay": self.state_decay,
        }

    def guarantee(self) -> list[str]:
        return state_claims(self)

    def textbook(self, samples: Samples) -> Estimates:
        sets, served = self.losses.sets_of(~np.isfinite(samples.y))
        arrived, infers = self.losses.received[sets] & served[:, None], first_branch(self.losses)
        inputs, (n, q) = samples.u - self.u_offset, self.Bd.shape
        outputs = samples.y - self.y_offset - inputs @ self.D.T
        xh, dh = np.empty((len(samples), n)), np.zeros((len(samples) + 1, q))
        xi = predicted = np.zeros(n)
        for k, (s, u, y) in enumerate(zip(sets, inputs, outputs, strict=True)):
            if infers[s]:
                xh[k] = xi + self.M[s] @ np.where(arrived[k], y - self.C @ predicted, 0)
            else:
                xh[k] = xi + self.Bd @ dh[max(k - 1, 0)]
            residual = np.where(arrived[k], y - self.C @ xh[k], 0)
            predicted = self.A @ xh[k] + self.B @ u
            xi = predicted + self.L[s, :n] @ residual
            dh[k + 1] = dh[k] + self.L[s, n:] @ residual
        return {"x": xh, "d": dh[:-1]}

    def world(self) -> World:
        disturbance = random_walk(self.noise.disturbance_step)
        return World(self.modes, self.noise, disturbance, self.losses.traffic())
