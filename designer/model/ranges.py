"""The spec's [range]: how large each named signal gets."""

import numpy as np

from swobs.designer.errors import InputError
from swobs.designer.model.plant import Plant
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import suggestion


def signal_sizes(spec: Spec, plant: Plant) -> dict[str, float]:
    """Return the largest magnitude of each signal that has a range.

    An output that measures a single state also gives the size of that state. What wraps has a
    size even with no range.
    """
    names = (*plant.states, *plant.disturbances, *plant.inputs, *plant.outputs)
    sizes = {}
    for name, ends in (spec.range or {}).items():
        if name not in names:
            raise InputError(
                f"range.{name} names no signal of the plant. {suggestion(name, names)}"
            )
        if not ends[0] < ends[1]:
            raise InputError(f"range.{name} is {ends}. Give [low, high], with low below high.")
        sizes[name] = max(map(abs, ends))
    for output, row, offset in zip(plant.outputs, plant.C, plant.y_offset, strict=True):
        if spec.range and output in spec.range and np.count_nonzero(row) == 1:
            state = int(np.flatnonzero(row)[0])
            reach = max(abs(end - offset) for end in spec.range[output]) / abs(row[state])
            sizes.setdefault(plant.states[state], float(reach))
    for name, period in (spec.plant.wrap or {}).items():
        # An output may come from 0 to its period.
        sizes.setdefault(name, period if name in plant.outputs else period / 2)
    return sizes
