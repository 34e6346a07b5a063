"""The innovations of a multi-rate observer, as a linear system in its error."""

import numpy as np

from swobs.designer.analysis.innovations import (
    InnovationModel,
    InnovationSystem,
    ObservedRun,
    distinct_cases,
    selectors,
    stack_rows,
)
from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.methods.multirate.design import MultirateDesign
from swobs.designer.methods.multirate.problem import noise_levels


class MultirateInnovations(InnovationModel):
    """With e = x - xh, the innovation is r = C e + v, and e[k+1] = A e - L r + Bd d + w."""

    def __init__(self, design: MultirateDesign) -> None:
        self._design, self._noise = design, noise_levels(design.spec.noise, design.plant)
        super().__init__(design.modes, self._noise.sensor)

    def predicted_states(self, run: ObservedRun) -> Array:
        return run.x

    def system(self, lost: Flags, mode: Indices, first: int) -> InnovationSystem:
        design, plant, noise = self._design, self._design.working_plant, self._noise
        (n, q), phase = plant.Bd.shape, (first + np.arange(len(lost))) % len(design.L)
        cases, entry = distinct_cases(phase, *lost.T)
        L = design.L[phase[cases]] * ~lost[cases, None]
        e, v, w, d = selectors(n, len(plant.C), n, q)
        innovation = design.C @ e + v
        driven = plant.inverse_basis * noise.state @ w + plant.Bd * noise.disturbance @ d
        following = design.A @ e - L @ innovation + driven
        return InnovationSystem(n, stack_rows(following, innovation), entry)
