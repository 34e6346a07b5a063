"""From a spec's keys, out of a file or from Python, to a checked Spec that needs no other file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from swobs.designer.errors import InputError
from swobs.designer.losses.fit import fitted_losses
from swobs.designer.losses.trace import read_trace
from swobs.designer.models.plant_file import keys_from_file
from swobs.designer.models.readers import read_variables
from swobs.designer.noise import noise_of
from swobs.designer.plant import sampled_plant
from swobs.designer.simulation.regulator import feedback_keys
from swobs.designer.simulation.scenario import scenario_of
from swobs.designer.spec.family import require_meaningful_keys
from swobs.designer.spec.matrix_forms import with_full_matrices
from swobs.designer.spec.named_files import named_files
from swobs.designer.spec.origin import Origin, located, set_origin
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validated


def spec_of_keys(keys: dict[str, Any], origin: Origin) -> Spec:
    """Return the spec. Files are found from the folder of the origin, or else the current one."""
    folder = origin.path.parent if origin.path else Path()
    files = [*filter(None, [origin.path]), *named_files(keys, folder)]
    origin = replace(origin, files=tuple(path.absolute() for path in files))
    plant = keys.get("plant")
    if isinstance(plant, dict) and isinstance(plant.get("file"), str):
        given = {key: value for key, value in plant.items() if key != "file"}
        model = folder / plant["file"]
        with located(origin):
            filled = _filled_in(model, given, has_modes=bool(keys.get("mode")))
        keys = keys | {"plant": filled | given}
        origin = replace(origin, model=model, model_keys=tuple(filled))
    with located(origin):
        spec = _checked(validated(Spec, with_full_matrices(keys)), folder)
    set_origin(spec, origin)
    return spec


def _filled_in(model: Path, given: dict[str, Any], has_modes: bool) -> dict[str, Any]:
    try:
        return keys_from_file(read_variables(model), model, given, has_modes)
    except InputError as error:
        about_key = str(error).startswith(("plant.time ", "plant.dt "))
        raise InputError(str(error) if about_key else f"plant.file: {error}") from None


def _checked(spec: Spec, folder: Path) -> Spec:
    """Check what the keys say together, so that a slip shows before the design and not after."""
    require_meaningful_keys(spec)
    plant = sampled_plant(spec)
    noise_of(spec.noise, plant)
    spec = _with_trace_fitted(spec, plant.outputs, folder)
    if spec.scenario:
        scenario_of(spec, plant)
        feedback_keys(spec.scenario, plant)
    return spec


def _with_trace_fitted(spec: Spec, channels: tuple[str, ...], folder: Path) -> Spec:
    if spec.loss.trace is None:
        return spec
    if not isinstance(spec.loss.trace, str):
        raise InputError("loss.trace must be a file's name.")
    try:
        trace = read_trace(folder / spec.loss.trace, channels)
    except InputError as error:
        raise InputError(f"loss.trace: {error}") from None
    return spec.model_copy(update={"loss": fitted_losses(spec.loss, trace, channels)})
