"""Specs and designs to test with. Each design is made once per process."""

import json
import tomllib
from importlib.resources import files

from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import ScenarioSpec, Spec
from swobs.designer.spec.validation import validate_as

_DESIGNS = {}


def example_path(name):
    return files("swobs") / "examples" / f"{name}.toml"


def spec_of(example, **changes):
    """Return a bundled example, with tables updated by `changes`. A value of None drops a key."""
    data = tomllib.loads(example_path(example).read_text())
    for key, change in changes.items():
        if isinstance(change, dict):
            change = {k: v for k, v in (data.get(key, {}) | change).items() if v is not None}
        data[key] = change
    return validate_as(Spec, data)


def design_of(example, **changes):
    return design_for(spec_of(example, **json.loads(json.dumps(changes))))


def design_for(spec):
    """Return the spec's design. Equal specs share one, however each was arrived at."""
    key = spec.model_dump_json()
    if key not in _DESIGNS:
        _DESIGNS[key] = design_observer(spec)
    return _DESIGNS[key]


def with_scenario(design, **keys):
    """Return the design with these keys as its whole scenario."""
    spec = design.spec.model_copy(update={"scenario": validate_as(ScenarioSpec, keys)})
    return design.model_copy(update={"spec": spec})
