"""The switched unknown-input observer with its gains, and the proof of its dwell time."""

import numpy as np

from swobs.designer.arrays import SavedArray
from swobs.designer.design import LinearDesign
from swobs.designer.errors import InputError
from swobs.designer.noise import noise_of
from swobs.designer.rounding import ErrorDynamics
from swobs.designer.samples import Estimates, Samples
from swobs.designer.simulation.mode_sequences import random_modes
from swobs.designer.simulation.open_loop import random_walk
from swobs.designer.simulation.world import World
from swobs.designer.switched_uio.bounds import mode_dynamics
from swobs.designer.switched_uio.claims import check_claims, state_claims


class SwitchedDesign(LinearDesign):
    """The observer of Chen, Yang, Xie and Zhang, in a form that is exact for the sampled plant.

    With i the mode from sample k to k + 1, u less its offset, and y less its offset and D u:

        dx      = dA[i] xh[k] + B[i] u[k]
        r       = y[k+1] - y[k] - C dx
        xh[k+1] = xh[k] + dx + V[i] r + W[i] (y[k] - C xh[k])
        dh[k+1] = dh[k] + blend (J[i] r - dh[k])

    So dh[k+1] is the input that acted from k to k + 1. The first sample only stores y. A sample
    with any channel lost has r = 0 and takes C xh for its y, and dh is held then and at the next.
    The gains are for all channels together: applied to only some, they can make the error grow.
    """

    dA: SavedArray
    """Per mode A - I, which keeps its digits when sampling is fast."""
    B: SavedArray
    C: SavedArray
    D: SavedArray
    J: SavedArray
    V: SavedArray
    W: SavedArray
    blend: SavedArray
    u_offset: SavedArray
    y_offset: SavedArray
    factors: SavedArray
    """A sample of mode i scales |factors[i] e| by at most `mode_decay`, and a switch by `jump`."""
    mode_decay: float
    jump: float
    dwell: int
    """The fewest samples from one switch to the next for which `decay` holds."""
    decay: float

    @property
    def needs_mode(self) -> bool:
        return True

    @property
    def dwell_time(self) -> float:
        """`dwell` in seconds, or 0 if any switching is covered."""
        return float(f"{self.dwell * self.plant.dt:.15g}") if self.dwell > 1 else 0.0

    def check(self) -> None:
        check_claims(self)

    def error_dynamics(self) -> ErrorDynamics:
        return mode_dynamics(self.dA, self.V, self.W, self.C, self.factors)

    def figures(self) -> dict[str, float | None]:
        return {"decay": self.decay, "dwell_time": self.dwell_time}

    def guarantee(self) -> list[str]:
        return state_claims(self)

    def textbook(self, samples: Samples) -> Estimates:
        if samples.mode is None:
            raise InputError('The method "switched-uio" needs the mode of each sample.')
        modes, u = samples.mode - 1, samples.u - self.u_offset
        arrived = np.asarray(np.isfinite(samples.y).all(axis=1))
        y = samples.y - self.y_offset - np.einsum("kij,kj->ki", self.D[modes], u)
        xh, dh = np.zeros((len(y), self.C.shape[1])), np.zeros((len(y), self.J.shape[1]))
        for k, i in enumerate(modes[:-1]):
            last = np.where(arrived[k], y[k], self.C @ xh[k])
            dx = self.dA[i] @ xh[k] + self.B[i] @ u[k]
            r = np.where(arrived[k + 1], y[k + 1] - last - self.C @ dx, 0)
            xh[k + 1] = xh[k] + dx + self.V[i] @ r + self.W[i] @ (last - self.C @ xh[k])
            blend = self.blend * arrived[k : k + 2].all()
            dh[k + 1] = (1 - blend) * dh[k] + blend * (self.J[i] @ r)
        return {"x": xh, "d": dh} if dh.shape[1] else {"x": xh}

    def world(self) -> World:
        noise = noise_of(self.spec.noise, self.plant)
        modes = random_modes(len(self.modes), self.dwell)
        disturbance = random_walk(noise.disturbance_step)
        return World(self.modes, noise, disturbance, modes=modes)
