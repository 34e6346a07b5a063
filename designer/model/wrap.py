"""plant.wrap: the states and outputs that are known only up to a whole number of periods.

An observer folds the innovation of a wrapping output, and the estimate of a wrapping state, into
-period/2..period/2. That is exact if a shift of the state by its period changes no other state, and
moves each output by whole periods of its own. The error, taken up to such shifts, then follows the
linear recursion for as long as each true innovation stays within half a period.

An output may wrap while no state does. The estimate then counts the turns, from where it started.
"""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.errors import InputError
from swobs.designer.model.plant import Plant
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import suggestion

_MISMATCH = {"float32": 2e-7, "float64": 1e-9}
"""How far from whole, relatively, a number of periods may be. Each wrap adds that to the error."""


@dataclass(frozen=True, eq=False)
class Wrapping:
    """The period of each state and of each output, or 0 if it does not wrap."""

    states: Array
    outputs: Array

    def __bool__(self) -> bool:
        """Return whether anything wraps."""
        return bool(self.states.any() or self.outputs.any())

    def fold_innovation(self, r: Array) -> Array:
        """Return `r`, with an output per entry of its last axis, within half a period of 0."""
        return fold(r, self.outputs)

    def fold_state(self, x: Array) -> Array:
        """Return states or their errors within half a period of 0. Entries after x are kept."""
        return fold(x, np.pad(self.states, (0, x.shape[-1] - len(self.states))))

    def kept_apart(self, basis: Matrix) -> Matrix:
        """Return a triangular basis changed so that each wrapping state is its own coordinate."""
        wraps = self.states > 0
        return np.where(wraps | wraps[:, None], np.eye(len(basis)), basis)


def fold(values: Array, periods: Array) -> Array:
    """Return `values` less the nearest multiple of each period along the last axis, if not 0."""
    if not periods.any():
        return values
    folded, wraps = np.array(values, dtype=np.float64), periods > 0
    with np.errstate(invalid="ignore"):
        folded[..., wraps] -= periods[wraps] * np.rint(folded[..., wraps] / periods[wraps])
    return folded


def resolve_wrap(spec: Spec, plant: Plant) -> Wrapping:
    """Return plant.wrap, or refuse it. `plant` is in the spec's coordinates.

    A name that a state and an output share wraps both.
    """
    given, names = spec.plant.wrap or {}, plant.states + plant.outputs
    limits = np.finfo(spec.type)
    for name, period in given.items():
        if name in plant.inputs + plant.disturbances and name not in names:
            raise InputError(
                f'plant.wrap names "{name}", but only a state or an output can wrap. Remove it, '
                "or make it a state."
            )
        if name not in names:
            raise InputError(
                f'plant.wrap names "{name}", which is no state or output. {suggestion(name, names)}'
            )
        if not float(limits.tiny) ** 0.5 < period < float(limits.max) ** 0.5:
            raise InputError(
                f'plant.wrap gives "{name}" the period {period:g}, which is out of reach of '
                f"{spec.type}. Change its unit."
            )
    wrapping = Wrapping(
        np.array([given.get(name, 0.0) for name in plant.states], dtype=np.float64),
        np.array([given.get(name, 0.0) for name in plant.outputs], dtype=np.float64),
    )
    for state in np.flatnonzero(wrapping.states).tolist():
        _require_no_effect_on_states(plant, state)
        _require_whole_periods(plant, wrapping, state, _MISMATCH[spec.type])
    return wrapping


def _require_no_effect_on_states(plant: Plant, state: int) -> None:
    moved = np.flatnonzero(plant.A[:, state] != np.eye(len(plant.A))[state]).tolist()
    if not moved:
        return
    name, others = plant.states[state], [plant.states[i] for i in moved if i != state]
    cause = f'"{others[0]}" depends on it' if others else "its own rate of change depends on it"
    raise InputError(
        f'The state "{name}" cannot wrap: in plant.A, {cause}, so a shift by a period would '
        "change how the plant moves. Remove it from plant.wrap; an output may wrap without it. If "
        "only a difference of two angles acts, make that difference a state, and wrap one angle."
    )


def _require_whole_periods(plant: Plant, wrapping: Wrapping, state: int, mismatch: float) -> None:
    name, period = plant.states[state], float(wrapping.states[state])
    for i in np.flatnonzero(plant.C[:, state]).tolist():
        output, own = plant.outputs[i], float(wrapping.outputs[i])
        gain = abs(float(plant.C[i, state]))
        if not own:
            raise InputError(
                f'The state "{name}" wraps, but the output "{output}", which measures it, does '
                f'not. Give "{output}" the period {gain * period!r} in plant.wrap, or remove '
                f'"{name}" from there.'
            )
        turns = gain * period / own
        if not abs(turns - np.rint(turns)) <= mismatch * turns:
            nearest = max(float(np.rint(turns)), 1.0) * own / gain
            raise InputError(
                f'A period of the state "{name}" moves the output "{output}" by {turns:.10g} of '
                f'its own periods, and that must be a whole number. In plant.wrap, give "{name}" '
                f"a multiple of {own / gain!r}"
                + (f", such as {nearest!r}." if turns > 1.5 else ".")
            )
