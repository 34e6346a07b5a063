"""The innovations of the renewal law, as a linear system.

The law's estimate of d can be stale for any length of time, so a prediction from it would say
little about the model. The prediction here takes the last correction of xh for d's effect instead:

    p[k] = A xh[k-1] + B u[k-1],    innovation = y[k] - D u[k] - C (p[k] + xh[k-1] - p[k-1])
"""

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
from swobs.designer.methods.renewal.design import RenewalDesign
from swobs.designer.methods.renewal.law import first_branch


class RenewalInnovations(InnovationModel):
    """The law on a twin of the plant, which the input -(Bd d + w) holds at x = 0."""

    def __init__(self, design: RenewalDesign) -> None:
        super().__init__(design.modes, design.noise.sensor)
        self._design = design

    def predicted_states(self, run: ObservedRun) -> Array:
        following = self.times("A", run.mode, run.x) + self.times("B", run.mode, run.u)
        plain = np.roll(following, 1, axis=0)
        return plain + np.roll(run.x - plain, 1, axis=0)

    def system(self, lost: Flags, mode: Indices, first: int) -> InnovationSystem:
        design, noise = self._design, self._design.noise
        A, Bd, C, (n, q) = design.A, design.Bd, design.C, design.Bd.shape
        sets, served = design.losses.sets_of(lost)
        cases, entry = distinct_cases(sets, served)
        M, L = (gains[sets[cases]] * served[cases, None, None] for gains in (design.M, design.L))
        infers = first_branch(design.losses)[sets[cases], None, None]
        sizes = (n, n, len(C), q, q, q)
        xi, plain, last_correction, dh, earlier, d, v, w, step = selectors(*sizes, len(C), n, q)
        xh = xi + np.where(infers, M @ (v - C @ plain), Bd @ earlier)
        renewed = L @ (v - C @ xh)
        following = A @ xh - Bd @ d - design.working_plant.inverse_basis * noise.state @ w
        matrices = stack_rows(
            following + renewed[:, :n],
            following,
            C @ (xh - plain),
            dh + renewed[:, n:],
            dh,
            d + np.diag(noise.disturbance_step) @ step,
            v - C @ plain - last_correction,
        )
        return InnovationSystem(sum(sizes), matrices, entry)
