"""The residuals of a descriptor observer, as a linear system. They stand in for innovations.

With no model of d the observer predicts no output. But y - D u - C xh is free of d for each output
that Dd does not reach, and its variance follows from the noise.
"""

import math

import numpy as np

from swobs.designer.analysis.innovations import (
    InnovationModel,
    InnovationSystem,
    ObservedRun,
    selectors,
    stack_rows,
)
from swobs.designer.arrays import Array, Flags, Indices, Matrix
from swobs.designer.methods.descriptor.design import DescriptorDesign

_FORGOTTEN = 1e-4
"""The share of its size at which the error from a held value no longer counts."""


class DescriptorInnovations(InnovationModel):
    """With e = x - xh, r = C e + v and e[k] = Pi e[k-1] + T w - K v[k-1] - N v[k]."""

    def __init__(self, design: DescriptorDesign) -> None:
        super().__init__(design.modes, design.problem.sensor_noise)
        self._design = design

    def predicted_states(self, run: ObservedRun) -> Array:
        return run.x

    def system(self, lost: Flags, mode: Indices, first: int) -> InnovationSystem:
        design, problem, (m, n) = self._design, self._design.problem, self.modes[0].C.shape
        e, last_v, v, w = selectors(n, m, m, len(problem.state_noise))
        T = np.array([self._equation_gain(pair) for pair in range(len(problem.pairs))])
        following = design.Pi @ e + T * problem.state_noise @ w - design.K @ last_v - design.N @ v
        C = np.array([self.modes[j].C for _, j in problem.pairs])
        matrices = stack_rows(following, v, C @ following + v)
        return InnovationSystem(n + m, matrices, self._pairs(mode).clip(0))

    def predictable(self, lost: Flags, mode: Indices) -> Flags:
        """Leave out what d reaches, and the time that a loss or a forbidden switch takes to fade.

        The observer holds a value then, and its error depends on how the plant moves.
        """
        k, fading = np.arange(len(lost)), 2 + math.log(_FORGOTTEN, self._design.decay)
        is_held = (lost.any(axis=1) | (self._pairs(mode) < 0)) & (k > 0)
        has_faded = k - np.maximum.accumulate(np.where(is_held, k, -np.inf)) > fading
        is_free_of_d = np.array([~plant.Dd.any(axis=1) for plant in self.modes])
        return np.asarray(has_faded[:, None] & is_free_of_d[mode])

    def _pairs(self, mode: Indices) -> Indices:
        """Return the number of the pair of modes that leads up to each sample, or -1."""
        numbers = np.full((len(self.modes),) * 2, -1)
        for number, pair in enumerate(self._design.problem.pairs):
            numbers[pair] = number
        return numbers[np.roll(mode, 1), mode]

    def _equation_gain(self, pair: int) -> Matrix:
        """Return T, from T E = I - N C, T A = Pi + K C and T Bd = K Dd."""
        design, scales = self._design, self._design.problem.scales
        now, then = (self.modes[mode] for mode in design.problem.pairs[pair])
        K, N = design.K[pair], design.N[pair]
        known = np.hstack([then.E, now.A, now.Bd]) / scales.equation[:, None]
        products = [np.eye(len(N)) - N @ then.C, design.Pi[pair] + K @ now.C, K @ now.Dd]
        size = np.abs(known).max(axis=0)
        size[size == 0] = 1
        T = np.hstack(products) / size @ np.linalg.pinv(known / size)
        return np.asarray(T / scales.equation)


def descriptor_innovations(design: DescriptorDesign) -> InnovationModel | str:
    """Return the model of a design's residuals, or why there is none."""
    if design.TH.any():
        return "phi acts on the error, whose variance is then not known"
    if not design.problem.sensor_noise.all():
        return "it needs a noise.sensor above 0 for every output"
    return DescriptorInnovations(design)
