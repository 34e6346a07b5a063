import json

import numpy as np
import pytest

from support.designs import design_of, spec_of
from swobs.designer.errors import CheckError, InputError
from swobs.designer.io import design_file
from swobs.designer.io.design_file import read_design, write_design
from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validate_as


@pytest.fixture
def saved(tmp_path):
    write_design(design_of("aircraft"), tmp_path / "design.json")
    return tmp_path / "design.json"


def edit(path, keys, change):
    content = place = json.loads(path.read_text())
    for key in keys[:-1]:
        place = place[key]
    place[keys[-1]] = change(place[keys[-1]])
    path.write_text(json.dumps(content))


def times(factor):
    return lambda values: (np.float32(values) * np.float32(factor)).tolist()


def test_a_design_survives_the_round_trip(saved, tmp_path):
    write_design(read_design(saved), tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == saved.read_bytes()


def test_the_same_spec_gives_the_same_bytes(saved, tmp_path):
    write_design(design_observer(spec_of("aircraft")), tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == saved.read_bytes()


@pytest.mark.parametrize(
    ("keys", "change", "message"),
    [
        (["K", 0, 3], times(40), "certificate does not hold"),
        (["K", 0, 0], times(1.001), "does not decouple"),
        (["K", 0, 0, 0, 0], lambda value: value + 1e-13, "not a float32"),
        (["K", 0, 1, 0, 0], lambda _: 0.5, "gain for a lost channel"),
        (["K", 0], lambda sets: sets[:-1], "shape|array"),
        (["Az", 0], times(1.00001), "Az is not that of the spec's plant"),
        (["Bz", 1], times(2), "Bz is not that of the spec's plant"),
        (["spec", "plant", "dt"], lambda dt: 2 * dt, "not that of the spec's plant"),
        (["spec", "loss", "max_burst"], lambda burst: burst + 1, "shape"),
        (["spec", "loss", "max_lost"], lambda lost: lost + 1, "does not hold|shape"),
        (["spec", "observer", "decay"], lambda _: 0.9, "needs at most 0.9"),
        (["decay"], lambda _: 0.9, "certificate does not hold"),
        (["decay"], lambda _: 1.0, "claims the decay"),
        (["factors"], times(0), "certificate does not hold"),
        (["decoupled"], lambda sets: [*sets, 15], "sustainable"),
        (["memory", 0, 0], lambda _: 99, "state that it does not have"),
        (["method"], lambda _: "do", "not the one that the spec asks for"),
    ],
)
def test_an_altered_design_is_refused(saved, keys, change, message):
    edit(saved, keys, change)
    with pytest.raises((CheckError, InputError), match=message):
        read_design(saved)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("version", 99, "format version 99.*Upgrade"),
        ("version", 3, "format version 3, from a later swobs: this one reads up to version 2"),
        *(("version", wrong, "no valid format version") for wrong in (0, "1", 1.0, True, None)),
        ("format", "other", "not a swobs design"),
        ("method", "magic", '"magic" is not known'),
        ("K", "text", "K must be an array"),
        ("decay", float("nan"), "must be finite"),
    ],
)
def test_a_file_of_another_kind_is_bad_input(saved, key, value, message):
    edit(saved, [key], lambda _: value)
    with pytest.raises(InputError, match=message):
        read_design(saved)


def test_every_earlier_version_has_a_migration():
    assert sorted(design_file.MIGRATIONS) == list(range(1, design_file.VERSION))


@pytest.fixture
def save_as_version(saved, monkeypatch):
    """Make up a history, in which `decay` was `rate` in version 1 and `rho` in version 2."""
    content = json.loads(saved.read_text())
    decay = content.pop("decay")

    def renaming(old, new):
        return lambda fields: {new: fields.pop(old)} | fields

    monkeypatch.setattr(design_file, "VERSION", 3)
    migrations = {2: renaming("rho", "decay"), 1: renaming("rate", "rho")}
    monkeypatch.setattr(design_file, "MIGRATIONS", migrations)

    def save(version, name, value=decay):
        saved.write_text(json.dumps(content | {"version": version, name: value}))
        return saved

    return save


@pytest.mark.parametrize(("version", "name"), [(1, "rate"), (2, "rho"), (3, "decay")])
def test_a_file_goes_through_the_migrations_after_its_version(save_as_version, version, name):
    path = save_as_version(version, name)
    design = read_design(path)
    assert design.model_dump_json() == design_of("aircraft").model_dump_json()
    write_design(design, path)
    assert json.loads(path.read_text())["version"] == 3


def test_a_migrated_design_is_still_checked(save_as_version):
    with pytest.raises(CheckError, match="certificate does not hold"):
        read_design(save_as_version(1, "rate", 0.9))


def test_a_file_that_is_not_of_its_stated_version_is_bad_input(save_as_version):
    with pytest.raises(InputError, match="does not have the fields of format version 1"):
        read_design(save_as_version(1, "decay"))


def test_a_cut_file_is_bad_input(saved):
    saved.write_text(saved.read_text()[:500])
    with pytest.raises(InputError, match="not valid JSON"):
        read_design(saved)


def test_auto_is_no_method_of_a_saved_design(saved):
    edit(saved, ["method"], lambda _: "auto")
    with pytest.raises(InputError, match='not "auto"'):
        read_design(saved)


def test_an_unknown_method_in_the_saved_spec_is_bad_input(saved):
    edit(saved, ["spec", "observer", "method"], lambda _: "hybird")
    with pytest.raises(InputError, match='Did you mean "hybrid"'):
        read_design(saved)


def test_a_coefficient_far_below_its_neighbours_must_be_the_plants_too(tmp_path):
    plant = {"time": "discrete", "dt": 1, "A": [[0.5, 1e15], [0, 0.5]], "C": [[1, 0]]}
    spec = validate_as(Spec, {"name": "wide", "plant": plant, "noise": {"state": [1, 1e-15]}})
    path = tmp_path / "wide.json"
    write_design(design_observer(spec), path)
    edit(path, ["spec", "plant", "A", 0, 0], lambda _: 1.2)
    with pytest.raises(CheckError, match="Az is not that of the spec's plant"):
        read_design(path)


@pytest.mark.parametrize("deep", [False, True])
def test_a_copy_with_another_spec_is_checked_against_that_spec(deep):
    design = design_of("aircraft")
    other = spec_of("aircraft", plant={"dt": 2 * design.plant.dt})
    with pytest.raises(CheckError, match="not that of the spec's plant"):
        design.model_copy(update={"spec": other}, deep=deep).check()
