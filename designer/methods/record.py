"""The record that makes a family of observers known to the designer.

A family's package holds its `SpecScope`, which its Design reads to check itself. The package's
module `method` joins that to the Design and the synthesis in a `Method`, which the registry lists.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from swobs.designer.analysis.innovations import InnovationModel
from swobs.designer.design import Design
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

NOISE_KEYS = ("noise.state", "noise.sensor", "noise.disturbance")
LOSS_KEYS = ("loss.rate", "loss.mean_burst", "loss.groups", "loss.reliable", "loss.max_lost")
RANGE_KEYS = ("range", "range.*")
OPEN_LOOP_KEYS = ("scenario.x0", "scenario.input")
ANY_LOOP_KEYS = (
    *OPEN_LOOP_KEYS,
    *("scenario.disturbance", "scenario.closed_loop", "scenario.gain", "scenario.limit"),
    *("scenario.state_weight", "scenario.input_weight"),
    *("scenario.wild_rate", "scenario.wild_size", "scenario.jumps"),
)
LOSS_TASK_KEYS = (
    "plant.Bd",
    *NOISE_KEYS,
    *RANGE_KEYS,
    "noise.disturbance_step",
    *LOSS_KEYS,
    "loss.max_burst",
    "loss.trace",
    "observer.decay",
    "observer.weight",
    "observer.table_bytes",
    "observer.disturbance_model",
    "observer.frequency",
    "observer.pole_center",
    "observer.pole_radius",
    *ANY_LOOP_KEYS,
)
"""What the families that design from a `LossTask` take, so that one spec serves them all."""
_COMMON_KEYS = (
    *("plant", "plant.time", "plant.dt", "plant.file", "plant.u_offset", "plant.y_offset"),
    *("plant.A", "plant.B", "plant.C", "plant.D"),
    *("plant.states", "plant.inputs", "plant.outputs", "plant.disturbances"),
    *("noise", "loss", "observer", "observer.method"),
    *("scenario", "scenario.steps", "scenario.seed"),
    *("scenario.loss_rate", "scenario.mean_burst", "scenario.outages"),
)
"""What every family reads. Any other key is refused unless the family lists it."""


@dataclass(frozen=True)
class SpecScope:
    """The specs that a family serves. Keys are named as by `given_keys`."""

    names: tuple[str, ...]
    """Its values of observer.method."""
    keys: tuple[str, ...]
    """The keys that it reads, beyond the common ones. "table.*" is every key of that table."""
    selected_by: tuple[str, ...] = ()
    """Any one of these keys makes "auto" choose it."""
    is_default: bool = False
    """Whether "auto" chooses it when no key selects another."""

    def reads(self, key: str) -> bool:
        """Return whether the key has an effect on this family."""
        return key in _COMMON_KEYS or key in self.keys or f"{key.split('.')[0]}.*" in self.keys

    def ignored_keys(self, spec: Spec) -> dict[str, str]:
        """Return those of the spec's `given_keys` that would have no effect."""
        return {key: place for key, place in given_keys(spec).items() if not self.reads(key)}

    def selecting_key(self, spec: Spec) -> str | None:
        """Return the first of `selected_by` that the spec has, as the file writes it."""
        given = given_keys(spec)
        return next((given[key] for key in self.selected_by if key in given), None)


@dataclass(frozen=True)
class Method:
    """All that the designer knows of a family."""

    scope: SpecScope
    design: type[Design]
    """What it saves, and how that is checked."""
    synthesize: Callable[[Spec, Progress], Design]
    """Imports the synthesis when called: that is slow, and a saved design needs none of it."""
    innovations: Callable[[Any], InnovationModel | str] | None = None
    """From a `design` to the model of its innovations, or why it has none. It gives the misfit."""


def given_keys(spec: Spec) -> dict[str, str]:
    """Return each table and key that has a value, with the name that a message gives it.

    A matrix of a mode counts as that of the plant: "plant.E" has the name "mode.E" there.
    """
    keys = {}
    for table, content in spec.model_dump(exclude_none=True).items():
        if table == "mode":
            keys[table] = "[[mode]]"
            for key in (key for mode in content for key in mode):
                keys[f"mode.{key}" if key == "next" else f"plant.{key}"] = f"mode.{key}"
        elif table == "sensor":
            keys[table] = "[[sensor]]"
        elif isinstance(content, dict):
            keys[table] = f"[{table}]"
            keys |= {f"{table}.{key}": f"{table}.{key}" for key in content}
    return keys
