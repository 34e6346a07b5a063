"""The multi-rate observer with its periodic gains, and the proofs of what holds for it."""

from functools import cached_property

import numpy as np

from swobs.designer.arrays import SavedArray
from swobs.designer.design import LinearDesign
from swobs.designer.multirate.claims import check_claims, state_claims
from swobs.designer.multirate.problem import levels_of
from swobs.designer.multirate.schedule import Schedule, schedule_of
from swobs.designer.rounding import ErrorDynamics
from swobs.designer.samples import Estimates, Samples
from swobs.designer.simulation.open_loop import white_noise
from swobs.designer.simulation.world import World


class MultirateDesign(LinearDesign):
    """A predictor with a gain per phase of the schedule.

    With u and y less their offsets:

        xh[k+1] = A xh[k] + B u[k] + L[k mod frame] (y[k] - C xh[k] - D u[k])

    The estimate xh[k] has seen y up to k - 1. The columns of L for sensors that are not due are
    zero, and are skipped.
    """

    A: SavedArray
    B: SavedArray
    C: SavedArray
    D: SavedArray
    u_offset: SavedArray
    y_offset: SavedArray
    offsets: list[int]
    """Per sensor, the first sample at which it is due."""
    L: SavedArray
    gamma: float
    gamma_factors: SavedArray
    decay: float
    decay_factors: SavedArray

    @cached_property
    def schedule(self) -> Schedule:
        """The spec's periods, with the offsets that were given or chosen."""
        return schedule_of(self.spec.loss, len(self.plant.outputs)).with_offsets(self.offsets)

    def check(self) -> None:
        check_claims(self)

    def error_dynamics(self) -> ErrorDynamics:
        F, magnitude = self.A - self.L @ self.C, abs(self.A) + abs(self.L) @ abs(self.C)
        return ErrorDynamics(self.schedule.graph, F, magnitude, self.decay_factors)

    def figures(self) -> dict[str, float | None]:
        return {"decay": self.decay, "gamma": self.gamma}

    def guarantee(self) -> list[str]:
        return state_claims(self)

    def textbook(self, samples: Samples) -> Estimates:
        due, inputs = self.schedule.due, samples.u - self.u_offset
        outputs = samples.y - self.y_offset - inputs @ self.D.T
        xh = np.zeros((len(samples) + 1, len(self.A)))
        for k, (u, y) in enumerate(zip(inputs, outputs, strict=True)):
            phase = k % len(due)
            innovation = np.where(due[phase] & np.isfinite(y), y - self.C @ xh[k], 0)
            xh[k + 1] = self.A @ xh[k] + self.B @ u + self.L[phase] @ innovation
        return {"x": xh[:-1]}

    def world(self) -> World:
        noise, idle = levels_of(self.spec.noise, self.plant), ~self.schedule.due
        return World(self.modes, noise, white_noise(noise.disturbance), idle=idle)
