"""A spec from arrays, or from a state-space object."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from swobs.designer.errors import InputError
from swobs.designer.io.spec_file import spec_from_keys
from swobs.designer.io.state_space import StateSpace, with_systems
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import Origin

SpecTable = Mapping[str, object]


def make_spec(
    name: str,
    system: StateSpace | Sequence[StateSpace] | None = None,
    *,
    disturbances: Sequence[str | int] = (),
    type: str = "float32",
    plant: SpecTable | None = None,
    mode: Sequence[SpecTable] | None = None,
    bounds: SpecTable | None = None,
    nonlinearity: SpecTable | None = None,
    noise: SpecTable | None = None,
    loss: SpecTable | None = None,
    observer: SpecTable | None = None,
    scenario: SpecTable | None = None,
    range: SpecTable | None = None,
    sensor: Sequence[SpecTable] | None = None,
    start: SpecTable | None = None,
) -> Spec:
    """Return the spec that a TOML file with these tables would give, or raise InputError.

    Each table is a dict of the keys in docs/spec.md, with arrays wherever TOML has lists.

    `system` is a StateSpace of python-control or SciPy, or a list with one per mode. Its matrices,
    sample time and signal names fill in what `plant` leaves out. `disturbances` lists those of its
    inputs that are unknown, by name or by index from 0.
    """
    if not isinstance(name, str):
        raise InputError('The first argument is the name of the observer: make_spec("cart", ...).')
    keys = _to_toml_values(
        {
            "name": name,
            "type": type,
            "plant": plant,
            "mode": mode,
            "bounds": bounds,
            "nonlinearity": nonlinearity,
            "noise": noise,
            "loss": loss,
            "observer": observer,
            "scenario": scenario,
            "range": range,
            "sensor": sensor,
            "start": start,
        }
    )
    unknown = _to_toml_values(disturbances)
    unknown = unknown if isinstance(unknown, list) else [unknown]
    if system is not None:
        _require_tables(keys)
        keys = with_systems(keys, system, unknown)
    elif unknown:
        raise InputError(
            "disturbances picks among the inputs of a system, and there is none. "
            "With matrices, give plant={'Bd': ..., 'disturbances': [names]}."
        )
    return spec_from_keys(keys, Origin())


def _to_toml_values(value: Any) -> Any:
    """Return a copy made of TOML's types. A key whose value is None is left out."""
    if issparse(value):
        return value.toarray().tolist()
    if isinstance(value, Mapping):
        return {str(key): _to_toml_values(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | range):
        return [_to_toml_values(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "__array__"):
        array = np.asanyarray(value)
        return (array.astype(np.float64) if array.dtype.kind == "f" else array).tolist()
    return value


def _require_tables(keys: dict[str, Any]) -> None:
    modes = keys.get("mode", [])
    if not isinstance(keys.get("plant", {}), dict):
        raise InputError("plant must be a dict of keys.")
    if not isinstance(modes, list) or not all(isinstance(mode, dict) for mode in modes):
        raise InputError("mode must be a list with a dict of keys for each mode.")
