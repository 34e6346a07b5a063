"""The innovations of a dropout observer, as a linear system in the error of its prediction."""

from swobs.designer.analysis.innovations import (
    InnovationModel,
    InnovationSystem,
    covariance_factor,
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
        K, entry = design.gains_at(lost, first)
        e, v, w = selectors(n, m, n)
        innovation = design.Cz @ e + v
        corrected = e - K @ innovation
        following = design.Az @ corrected + covariance_factor(design.model.Q) @ w
        d_error = corrected[:, design.model.disturbance]
        return InnovationSystem(n, stack_rows(following, innovation, d_error), entry)
