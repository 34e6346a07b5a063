"""What the gains are tuned for: the noise levels, and the weight of each state's error."""

from dataclasses import dataclass

from swobs.designer.arrays import Array
from swobs.designer.errors import InputError
from swobs.designer.model.plant import Plant
from swobs.designer.spec.schema import NoiseSpec, ObserverSpec
from swobs.designer.spec.shapes import per_entry

_DEFAULTS = {"state": 0.01, "sensor": 0.1, "disturbance_step": 0.01}
_STEPS_PER_DISTURBANCE = 10


@dataclass(frozen=True, eq=False)
class Noise:
    """Standard deviations per sample of w, of v, of the change in d, and of d itself."""

    state: Array
    sensor: Array
    disturbance_step: Array
    disturbance: Array


def resolve_noise(given: NoiseSpec, plant: Plant) -> Noise:
    """Return the noise that a spec describes. If only one is given, d is ten of its steps."""

    def levels(key: str, default: list[float], size: int, meaning: str) -> Array:
        values = getattr(given, key)
        return per_entry(f"noise.{key}", default if values is None else values, size, meaning)

    n, q = plant.Bd.shape
    size = levels(
        "disturbance", [_STEPS_PER_DISTURBANCE * _DEFAULTS["disturbance_step"]], q, "entry"
    )
    step = levels("disturbance_step", list(size / _STEPS_PER_DISTURBANCE), q, "disturbance")
    return Noise(
        state=levels("state", [_DEFAULTS["state"]], n, "state"),
        sensor=levels("sensor", [_DEFAULTS["sensor"]], len(plant.outputs), "output"),
        disturbance_step=step,
        disturbance=step * _STEPS_PER_DISTURBANCE if given.disturbance is None else size,
    )


def assumed_noise_notes(given: NoiseSpec, plant: Plant) -> list[str]:
    """Return a note on the levels that the spec leaves out, if it leaves out any."""
    absent = [key for key in _DEFAULTS if getattr(given, key) is None]
    if "disturbance_step" in absent and (given.disturbance or not plant.disturbances):
        absent.remove("disturbance_step")
    assumed = ", ".join(f"noise.{key} = {_DEFAULTS[key]}" for key in absent)
    return [f"Assumed {assumed}. Give your own levels for the best accuracy."] if absent else []


def state_weights(observer: ObserverSpec, states: int) -> Array:
    """Return observer.weight with one number per state. By default all count alike."""
    weight = per_entry("observer.weight", observer.weight or [1.0], states, "state")
    if not weight.any():
        raise InputError("observer.weight is zero for every state. Give one some weight.")
    return weight
