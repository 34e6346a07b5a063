"""Files of a release must open in every later one. Add to them, and never change a released one."""

import json
import tomllib
from pathlib import Path

import pytest

import swobs
from swobs.designer.design import Design

DESIGNS = sorted(Path(__file__).parent.glob("designs/*.json"))
SPECS = sorted(Path(__file__).parent.glob("specs/*.toml"))


def leaves(value, path=()):
    """Return every value by its place. One number is the same as a list of it."""
    if isinstance(value, list) and len(value) == 1:
        return leaves(value[0], path)
    if not value or not isinstance(value, dict | list):
        return {path: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, part in parts for at, leaf in leaves(part, (*path, key)).items()}


def dropped(before, after):
    """Return the places whose values are gone or changed. A later release may add others."""
    kept = leaves(after)
    return [at for at, value in leaves(before).items() if at not in kept or kept[at] != value]


@pytest.mark.parametrize("path", DESIGNS, ids=lambda path: path.stem)
def test_a_saved_design_opens_holds_and_keeps_every_field(path, tmp_path):
    saved = json.loads(path.read_text())
    design = swobs.read_design(path)
    design.check()
    swobs.write_design(design, tmp_path / "again.json")
    method, _, first_in_version_2 = path.stem.partition(".")
    assert (saved.pop("version"), design.method) == (2 if first_in_version_2 else 1, method)
    assert dropped(saved, json.loads((tmp_path / "again.json").read_text())) == []
    assert swobs.generate_code(design, tmp_path).files[0].name == "saved.c"


def test_every_kind_of_design_has_a_saved_file():
    def kinds(base):
        return {kind for child in base.__subclasses__() for kind in kinds(child)} or {base}

    saved = {type(swobs.read_design(path)) for path in DESIGNS}
    assert saved == {kind for kind in kinds(Design) if kind.__module__.startswith("swobs.")}


@pytest.mark.parametrize("path", SPECS, ids=lambda path: path.stem)
def test_a_spec_opens_with_every_key_as_written(path):
    written = tomllib.loads(path.read_text(encoding="utf-8"))
    assert dropped(written, swobs.read_spec(path).model_dump(mode="json")) == []


def test_a_changed_or_missing_value_is_noticed():
    before = {"K": [[1, 2], [3, 4]], "notes": [], "decay": 0.5}
    assert dropped(before, {"K": [[1, 2], [3, 5]], "decay": [0.5]}) == [("K", 1, 1), ("notes",)]
