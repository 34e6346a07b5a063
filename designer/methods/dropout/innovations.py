"""The innovations of a dropout observer, as a linear system in the error of its prediction."""

import numpy as np

from swobs.designer.analysis.innovations import (
    InnovationModel,
    InnovationSystem,
    covariance_factor,
    distinct_cases,
    selectors,
    stack_rows,
)
from swobs.designer.arrays import Flags, Indices
from swobs.designer.methods.dropout.design import DropoutDesign


class DropoutInnovations(InnovationModel):
    """With e = z - z[k|k-1], the innovation is r = Cz e + v, and e[k+1] = Az (e - K r) + w."""

    def __init__(self, design: DropoutDesign) -> None:
        super().__init__(design.modes, design.noise.sensor)
        self._design = design

    def system(self, lost: Flags, mode: Indices, first: int) -> InnovationSystem:
        design, (m, n) = self._design, self._design.Cz.shape
        sets, served = design.losses.sets_of(lost)
        history = memory_states(design, sets)
        cases, entry = distinct_cases(history, sets, served)
        K = design.K[history[cases], sets[cases]] * served[cases, None, None]
        e, v, w = selectors(n, m, n)
        innovation = design.Cz @ e + v
        corrected = e - K @ innovation
        following = design.Az @ corrected + covariance_factor(design.model.Q) @ w
        d_error = corrected[:, design.model.disturbance]
        return InnovationSystem(n, stack_rows(following, innovation, d_error), entry)


def memory_states(design: DropoutDesign, sets: Indices) -> Indices:
    """Return the state of the gains' memory at each of these loss sets, from state 0."""
    memory, states = design.memory.tolist(), [0]
    for each in sets[:-1].tolist():
        states.append(memory[states[-1]][each])
    return np.array(states)
