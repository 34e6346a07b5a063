"""The spec's [start]: the first estimate, and how uncertain it is."""

from collections.abc import Mapping

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.errors import InputError
from swobs.designer.model.plant import Plant
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import suggestion

_OWN_STREAM = 12
"""Sets the draw apart from the others that a seed gives."""


def start_state(spec: Spec, plant: Plant) -> Array:
    """Return start.state for each state and then each disturbance: 0 where it is not given."""
    return _by_name("start.state", spec.start.state if spec.start else None, plant, 0.0)


def start_sigma(spec: Spec, plant: Plant) -> Array:
    """Return start.sigma for each state and then each disturbance: NaN where it is not given."""
    return _by_name("start.sigma", spec.start.sigma if spec.start else None, plant, np.nan)


def drawn_start(spec: Spec, plant: Plant, seed: int) -> Array:
    """Return a true first state for a simulation. A name with no sigma is at its start.state."""
    random = np.random.default_rng([seed, _OWN_STREAM])
    return random.normal(start_state(spec, plant), np.nan_to_num(start_sigma(spec, plant)))


def _by_name(key: str, given: Mapping[str, float] | None, plant: Plant, default: float) -> Array:
    names = plant.states + plant.disturbances
    for name in given or ():
        if name not in names:
            raise InputError(
                f'{key} names "{name}", which is no state or disturbance. {suggestion(name, names)}'
            )
    return np.array([(given or {}).get(name, default) for name in names])
