"""Read a spec from TOML."""

import tomllib
from pathlib import Path

from swobs.designer.errors import InputError
from swobs.designer.family import require_meaningful_keys
from swobs.designer.files import read_text
from swobs.designer.loss_fit import fitted_losses
from swobs.designer.loss_trace import read_trace
from swobs.designer.plant import sampled_plant
from swobs.designer.regulator import feedback_keys
from swobs.designer.scenario import scenario_of
from swobs.designer.spec import Spec
from swobs.designer.validation import validated


def read_spec(path: Path) -> Spec:
    """Return the spec in a TOML file, which then needs no other file."""
    text = read_text(path)
    try:
        spec = validated(Spec, tomllib.loads(text))
        require_meaningful_keys(spec)
        plant = sampled_plant(spec)
        spec = _with_trace_fitted(spec, plant.outputs, path.parent)
        if spec.scenario:  # a slip in it then shows before the design, and not after
            scenario_of(spec, plant)
            feedback_keys(spec.scenario, plant)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return spec


def _with_trace_fitted(spec: Spec, channels: tuple[str, ...], folder: Path) -> Spec:
    if spec.loss.trace is None:
        return spec
    if not isinstance(spec.loss.trace, str):
        raise InputError("loss.trace must be a file's name.")
    trace = read_trace(folder / spec.loss.trace, channels)
    return spec.model_copy(update={"loss": fitted_losses(spec.loss, trace, channels)})
