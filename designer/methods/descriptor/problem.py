"""A switched descriptor plant as the method takes it: modes, allowed switches, phi and noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.errors import InputError
from swobs.designer.graph import Graph, graph_from_edges
from swobs.designer.methods.descriptor.nonlinearity import Phi, phi_from_formulas, require_lipschitz
from swobs.designer.model.plant import Plant, sampled_modes
from swobs.designer.numerics.scaling import PencilScales, equilibrate
from swobs.designer.spec.schema import NonlinearitySpec, Spec
from swobs.designer.spec.shapes import per_entry

_MAX_SIZE = 2500
"""The allowed pairs of modes, times the square of (states + nonlinear terms)."""
_MAX_STATES = 16
_MAX_MAGNITUDE = 1e30
"""Of a coefficient and its inverse, so that products of a few stay finite."""


@dataclass(frozen=True, eq=False)
class DescriptorProblem:
    """E[j] x[k+1] = A[i] x + B[i] u + Bd[i] d + H[i] phi, with the modes i and j counted from 0."""

    spec: Spec
    modes: tuple[Plant, ...]
    pairs: tuple[tuple[int, int], ...]
    """Each mode of one sample with a mode that the next sample may have. They index the gains."""
    phi: Phi | None
    lipschitz: float | None
    state_noise: Array
    """Per equation. This and `sensor_noise` are zero unless the spec gives them."""
    sensor_noise: Array

    @property
    def terms(self) -> int:
        """The number of entries of phi."""
        return int(self.modes[0].H.shape[1])

    @property
    def signal_coefficients(self) -> dict[str, Array]:
        """D and the offsets, which the observer takes from the plant, by the design's fields."""
        first, D = self.modes[0], np.array([mode.D for mode in self.modes])
        return {"D": D, "u_offset": first.u_offset, "y_offset": first.y_offset}

    @cached_property
    def graph(self) -> Graph:
        """The switching graph: a node per mode, and an edge per pair."""
        return graph_from_edges(len(self.modes), ((i, j, e) for e, (i, j) in enumerate(self.pairs)))

    @cached_property
    def scales(self) -> PencilScales:
        """The sizes of states, equations and outputs in which the design is computed."""
        return equilibrate(self.modes)

    @property
    def signal_scale(self) -> Array:
        """The size of what each column of the gains [T N K] multiplies."""
        return np.concatenate([self.scales.equation, self.scales.output, self.scales.output])

    def locate(self, i: int, j: int) -> str:
        """Return " in mode 1" or " from mode 1 to mode 2" for a message, or "" with one mode."""
        if len(self.modes) == 1:
            return ""
        return f" in mode {i + 1}" if i == j else f" from mode {i + 1} to mode {j + 1}"


def descriptor_problem(spec: Spec) -> DescriptorProblem:
    """Return the spec's problem, or raise InputError."""
    modes, given = sampled_modes(spec), spec.nonlinearity or NonlinearitySpec()
    plant, pairs = modes[0], _allowed_pairs(spec)
    _require_tractable(modes, len(pairs), given.lipschitz or 0.0)
    if spec.nonlinearity is not None and not plant.H.size:
        raise InputError("[nonlinearity] needs plant.H, which says where phi acts. Add it.")
    phi = None if given.phi is None else phi_from_formulas(given.phi, plant)
    if phi is not None and given.lipschitz is not None:
        require_lipschitz(phi, plant, given.lipschitz)
    noise = spec.noise
    per_entry("noise.disturbance", noise.disturbance or [0], plant.Bd.shape[1], "disturbance")
    state = per_entry("noise.state", noise.state or [0], len(plant.A), "row of A")
    sensor = per_entry("noise.sensor", noise.sensor or [0], len(plant.C), "output")
    return DescriptorProblem(spec, modes, pairs, phi, given.lipschitz, state, sensor)


def _allowed_pairs(spec: Spec) -> tuple[tuple[int, int], ...]:
    given = [mode.next for mode in spec.mode] if spec.mode else [None]
    for number, successors in enumerate(given, 1):
        if successors is not None and not 0 < max(successors, default=0) <= len(given):
            raise InputError(
                f"next of mode {number} is {successors}. List at least one mode, each from 1 to "
                f"{len(given)}, and {number} itself if it may last more than one sample."
            )
    return tuple(
        (i, j)
        for i, successors in enumerate(given)
        for j in range(len(given))
        if successors is None or j + 1 in successors
    )


def _require_tractable(modes: tuple[Plant, ...], pairs: int, lipschitz: float) -> None:
    n, terms = len(modes[0].states), modes[0].H.shape[1]
    if n > _MAX_STATES or pairs * (n + terms) ** 2 > _MAX_SIZE:
        raise InputError(
            f'The plant is too large for the method "descriptor": {n} states, {terms} nonlinear '
            f"terms and {pairs} pairs of modes. The limits are {_MAX_STATES} states, and "
            f"{_MAX_SIZE} for pairs * (states + terms)^2. Reduce the model, or give each "
            "[[mode]] the list `next`."
        )
    matrices = [getattr(mode, name) for mode in modes for name in ("E", "A", "Bd", "H", "C", "Dd")]
    for values in (*matrices, np.array([lipschitz])):
        peak = float(np.abs(values).max(initial=0.0))
        if peak and not 1 / _MAX_MAGNITUDE <= peak <= _MAX_MAGNITUDE:
            raise InputError(
                f"The plant holds the number {peak:.3g}, outside {1 / _MAX_MAGNITUDE:g} to "
                f"{_MAX_MAGNITUDE:g}. Change the units."
            )
