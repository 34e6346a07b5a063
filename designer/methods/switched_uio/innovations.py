"""The innovations of the switched unknown-input observer, as a linear system.

The prediction takes d to stay at its last estimate, and d is taken to drift as in a simulation.
"""

import numpy as np

from swobs.designer.analysis.innovations import (
    InnovationModel,
    InnovationSystem,
    distinct_cases,
    selectors,
    stack_rows,
)
from swobs.designer.arrays import Flags, Indices
from swobs.designer.methods.switched_uio.design import SwitchedDesign
from swobs.designer.model.noise import resolve_noise


class SwitchedInnovations(InnovationModel):
    """The observer on a twin of the plant, which the input -(Bd d + w) holds at x = 0.

    The state is xh, the last y, dh and d. An entry is the step that leads up to its sample.
    """

    def __init__(self, design: SwitchedDesign) -> None:
        self._design, self._noise = design, resolve_noise(design.spec.noise, design.plant)
        super().__init__(design.modes, self._noise.sensor)

    def system(self, lost: Flags, mode: Indices, first: int) -> InnovationSystem:
        design, noise, C = self._design, self._noise, self._design.C
        (n, q), arrived = design.plant.Bd.shape, np.asarray(~lost.any(axis=1))
        keys = np.roll(mode, 1), np.roll(arrived, 1), arrived
        cases, entry = distinct_cases(*keys)
        i, (before, now) = keys[0][cases], (key[cases, None, None] for key in keys[1:])
        Bd, sizes = np.array([plant.Bd for plant in design.working_modes])[i], (n, len(C), q, q)
        xh, stored, dh, d, v, w, step = selectors(*sizes, len(C), n, q)
        last = np.where(before, stored, C @ xh)
        dx = design.dA[i] @ xh - Bd @ d - design.working_plant.inverse_basis * noise.state @ w
        r = now * (v - last - C @ dx)
        next_dh = dh + design.blend * (before & now) * (design.J[i] @ r - dh)
        matrices = stack_rows(
            xh + dx + design.V[i] @ r + design.W[i] @ (last - C @ xh),
            v,
            next_dh,
            d + np.diag(noise.disturbance_step) @ step,
            v - C @ (xh + dx + Bd @ dh),
            d - next_dh,
        )
        return InnovationSystem(sum(sizes), matrices, entry)
