"""Read a spec, from TOML or from Python's keys, into a checked Spec that needs no other file.

The model file and the loss trace that a spec names are read here, and replaced by what they hold.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from swobs.designer.errors import InputError
from swobs.designer.io.files import read_text
from swobs.designer.io.model_files import keys_from_file, read_variables
from swobs.designer.io.trace_fit import fit_losses
from swobs.designer.io.trace_sensors import cover_long_bursts
from swobs.designer.io.traces import read_trace
from swobs.designer.model.noise import resolve_noise
from swobs.designer.model.plant import Plant, sampled_plant
from swobs.designer.registry import require_applicable_keys
from swobs.designer.simulation.regulator import parse_feedback
from swobs.designer.simulation.scenario import parse_scenario
from swobs.designer.spec.matrices import expand_matrices
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.toml import parse_toml
from swobs.designer.spec.validation import Origin, locate_errors, set_origin, validate_as

_MAX_SPEC_BYTES = 1 << 22


def read_spec(path: Path) -> Spec:
    """Return the spec in a TOML file, which then needs no other file."""
    text = read_text(path)
    return spec_from_keys(parse_toml(path, text), Origin(path, text))


def spec_from_keys(keys: dict[str, Any], origin: Origin) -> Spec:
    """Return the spec. Files are found from the folder of the origin, or else the current one."""
    folder = origin.path.parent if origin.path else Path()
    files = [*filter(None, [origin.path]), *_named_files(keys, folder)]
    origin = replace(origin, files=tuple(path.absolute() for path in files))
    plant = keys.get("plant")
    if isinstance(plant, dict) and isinstance(plant.get("file"), str):
        given = {key: value for key, value in plant.items() if key != "file"}
        model = folder / plant["file"]
        with locate_errors(origin):
            filled = _read_model_keys(model, given, has_modes=bool(keys.get("mode")))
        keys = keys | {"plant": filled | given}
        origin = replace(origin, model=model, model_keys=tuple(filled))
    with locate_errors(origin):
        spec = _check_across_keys(validate_as(Spec, expand_matrices(keys)), folder)
    set_origin(spec, origin)
    return spec


def with_named_files(inputs: Iterable[str | os.PathLike[str]]) -> Iterator[Path]:
    """Yield each input and, if it is a spec, the files that it names."""
    for path in map(Path, inputs):
        yield path
        with suppress(OSError, ValueError, InputError):  # then it is no spec
            if path.is_file() and path.stat().st_size <= _MAX_SPEC_BYTES:
                yield from _named_files(parse_toml(path, read_text(path)), path.parent)


def _named_files(keys: Mapping[str, Any], folder: Path) -> list[Path]:
    """Return the model file and the loss trace, where a spec's keys name them."""
    tables = [(keys.get("plant"), "file"), (keys.get("loss"), "trace")]
    names = [table.get(key) for table, key in tables if isinstance(table, dict)]
    return [folder / name for name in names if isinstance(name, str) and "\0" not in name]


def _read_model_keys(model: Path, given: dict[str, Any], has_modes: bool) -> dict[str, Any]:
    try:
        return keys_from_file(read_variables(model), model, given, has_modes)
    except InputError as error:
        about_key = str(error).startswith(("plant.time ", "plant.dt "))
        raise InputError(str(error) if about_key else f"plant.file: {error}") from None


def _check_across_keys(spec: Spec, folder: Path) -> Spec:
    """Check what the keys say together, so that a slip shows before the design and not after."""
    require_applicable_keys(spec)
    plant = sampled_plant(spec)
    resolve_noise(spec.noise, plant)
    spec = _fit_trace(spec, plant, folder)
    if spec.scenario:
        parse_scenario(spec, plant)
        parse_feedback(spec.scenario, plant)
    return spec


def _fit_trace(spec: Spec, plant: Plant, folder: Path) -> Spec:
    if spec.loss.trace is None:
        return spec
    if not isinstance(spec.loss.trace, str):
        raise InputError("loss.trace must be a file's name.")
    if spec.sensor or spec.loss.periods:
        other = "[[sensor]]" if spec.sensor else "loss.periods"
        raise InputError(
            f"loss.trace and {other} both say when samples arrive. Remove one of them."
        )
    try:
        trace = read_trace(folder / spec.loss.trace, plant.outputs, plant.inputs)
    except InputError as error:
        raise InputError(f"loss.trace: {error}") from None
    fitted = spec.model_copy(update={"loss": fit_losses(spec.loss, trace, plant.outputs)})
    return cover_long_bursts(spec, fitted, trace, plant)
