"""The designed observer: a gain for every loss set, and the proof that switching is stable."""

from functools import cached_property

import numpy as np

from swobs.designer.arrays import SavedArray, SavedIndices
from swobs.designer.disturbance import disturbance_model
from swobs.designer.dropout.claims import check_claims, error_matrices
from swobs.designer.dropout.guarantee import state_claims
from swobs.designer.dropout.loss_graph import loss_graph
from swobs.designer.dropout.model import TRACKS_DISTURBANCE, Model, model_of
from swobs.designer.loss_design import LossDesign
from swobs.designer.rounding import ErrorDynamics
from swobs.designer.samples import Estimates, Samples
from swobs.designer.simulation.open_loop import modelled, white_noise
from swobs.designer.simulation.world import World


class DropoutDesign(LossDesign):
    """An observer of z = (x, d, the rest of d's model), or of z = x if d is not tracked.

    With s the loss set of sample k and h what is remembered of the sets before it:

        correct:  z[k|k]   = z[k|k-1] + K[h, s] (y - y_offset - Cz z[k|k-1] - D (u - u_offset))
        predict:  z[k+1|k] = Az z[k|k] + Bz (u - u_offset),    h = memory[h, s]

    h starts at 0. The columns of lost channels are zero, and are skipped.
    """

    Az: SavedArray
    Bz: SavedArray
    Cz: SavedArray
    memory: SavedIndices
    """One row of zeros if the gains depend on the present loss set alone."""
    K: SavedArray
    decoupled: list[int]
    """The loss sets at which the state error does not depend on the last d."""
    decay: float
    factors: SavedArray
    """Per node of the loss graph, the T whose T'T is that node's Lyapunov matrix."""
    pole_factors: SavedArray | None = None
    """Per sustainable loss set, the T that proves its poles inside the spec's disc, if any."""
    mean_square_decay: float | None = None
    mean_square_factors: SavedArray | None = None
    """The proof that the error's variance stays bounded under the typical losses, if it does."""

    @cached_property
    def model(self) -> Model:
        """The model of z, unrounded, with a name for each entry."""
        return model_of(self.plant, self.noise, self.method, self.spec.observer)

    @property
    def tracks_disturbance(self) -> bool:
        """Whether z goes on after x, with d."""
        return len(self.Az) > len(self.plant.states)

    def check(self) -> None:
        check_claims(self)

    def error_dynamics(self) -> ErrorDynamics:
        graph, _ = loss_graph(self.losses, self.memory)
        return ErrorDynamics(graph, *error_matrices(self.Az, self.Cz, self.K), self.factors)

    def figures(self) -> dict[str, float | None]:
        if self.mean_square_decay is None:
            return {"decay": self.decay}
        return {"decay": self.decay, "mean_square_decay": self.mean_square_decay}

    def guarantee(self) -> list[str]:
        return state_claims(self)

    def textbook(self, samples: Samples) -> Estimates:
        sets, served = self.losses.sets_of(~np.isfinite(samples.y))
        estimates = np.empty((len(samples), len(self.Az)))
        z, h = np.zeros(len(self.Az)), 0
        for k, (u, y) in enumerate(zip(samples.u - self.u_offset, samples.y, strict=True)):
            if served[k]:
                innovation = y - self.y_offset - self.Cz @ z - self.D @ u
                z = z + self.K[h, sets[k]] @ np.where(self.losses.received[sets[k]], innovation, 0)
            estimates[k] = z
            z, h = self.Az @ z + self.Bz @ u, self.memory[h, sets[k]]
        n, q = self.plant.Bd.shape
        if self.tracks_disturbance:
            return {"x": estimates[:, :n], "d": estimates[:, n : n + q]}
        return {"x": estimates}

    def world(self) -> World:
        if self.method in TRACKS_DISTURBANCE:
            model = disturbance_model(self.spec.observer, self.plant, self.noise.disturbance_step)
            disturbance = modelled(model, len(self.plant.disturbances))
        else:
            disturbance = white_noise(self.noise.disturbance)
        return World(self.modes, self.noise, disturbance, self.losses.traffic())
