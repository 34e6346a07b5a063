"""How much each state's error counts."""

from swobs.designer.arrays import Array
from swobs.designer.errors import InputError
from swobs.designer.spec.schema import ObserverSpec
from swobs.designer.spec.shapes import per_entry


def state_weights(observer: ObserverSpec, states: int) -> Array:
    """Return observer.weight with one number per state. By default all count alike."""
    weight = per_entry("observer.weight", observer.weight or [1.0], states, "state")
    if not weight.any():
        raise InputError("observer.weight is zero for every state. Give one some weight.")
    return weight
