import tomllib
from pathlib import Path

import numpy as np
import pytest

import swobs
from support.designs import design_for
from swobs.designer.io.spec_changes import changed_keys

SAVED = Path(__file__).parents[2] / "compatibility"
PLANT = {"time": "discrete", "dt": 0.1, "A": [[1.1, 0.1], [0, 0.5]], "C": np.eye(2)}
KEYS = {"plant": PLANT, "noise": {"sensor": 0.1}, "loss": {"max_burst": 1}}


def spec_with(**tables):
    return swobs.make_spec("rig", **{k: KEYS.get(k, {}) | v for k, v in (KEYS | tables).items()})


@pytest.mark.parametrize("path", sorted(SAVED.glob("specs/*.toml")), ids=lambda path: path.stem)
def test_each_released_design_is_of_its_spec(path):
    design = swobs.read_design(SAVED / "examples" / f"{path.stem}.json")
    assert changed_keys(design, swobs.read_spec(path)) == {}


@pytest.mark.parametrize(
    ("tables", "sentence"),
    [
        ({"plant": {"dt": 0.2}}, "plant.dt is 0.2 in the spec, but 0.1 in the design."),
        ({"plant": {"A": [[1.1, 0.1], [1e-300, 0.5]]}}, "plant.A (row 2, column 1) is 1e-300 in"),
        ({"plant": {"states": ["a", "b"]}}, 'plant.states is ["a", "b"] in the spec, but left out'),
        ({"noise": {"sensor": 0.2}}, "noise.sensor is 0.2 in the spec, but 0.1 in"),
        ({"noise": {"sensor": [0.1, 0.2]}}, "noise.sensor is [0.1, 0.2] in"),
        ({"noise": {"sensor": None}}, "noise.sensor is left out in"),
        ({"loss": {"max_burst": "max"}}, 'loss.max_burst is "max" in the spec, but 1 in'),
        ({"observer": {"method": "do"}}, 'observer.method is "do" in the spec, but "auto" in'),
    ],
)
def test_a_changed_key_is_named_with_both_values(tables, sentence):
    (found,) = changed_keys(design_for(spec_with()), spec_with(**tables)).values()
    assert found.startswith(sentence)


@pytest.mark.parametrize(
    "tables",
    [
        {"noise": {"sensor": [0.1, 0.1]}},
        {"observer": {"method": "auto"}},
        {"observer": {"method": "luenberger"}},
        {"scenario": {"seed": 3}},
    ],
)
def test_another_way_to_say_the_same_is_no_change(tables):
    assert changed_keys(design_for(spec_with()), spec_with(**tables)) == {}


def test_a_method_that_was_given_is_not_one_that_was_chosen():
    design = design_for(spec_with(observer={"method": "luenberger"}))
    assert list(changed_keys(design, spec_with())) == ["observer.method"]


@pytest.mark.parametrize("loss", [{}, {"reliable": ["y1"]}])
def test_the_longest_burst_matches_the_one_that_was_found(loss):
    plant = {"A": [[2, 1], [0, 1.5]], "C": [[1, 0]]}
    spec = spec_with(plant=plant, loss={"max_burst": "max", **loss}, observer={"table_bytes": 16})
    design = design_for(spec)
    assert design.spec.loss.max_burst != "max"
    assert changed_keys(design, spec) == {}


def test_a_mode_s_key_is_named():
    keys = tomllib.loads((SAVED / "specs" / "switched.toml").read_text())
    keys["mode"][1]["A"][0][1] += 1
    design = swobs.read_design(SAVED / "examples" / "switched.json")
    assert list(changed_keys(design, swobs.make_spec(**keys))) == ["A of mode 2"]


def test_named_files_count_by_what_they_hold(tmp_path):
    def spec_from(name, gain, rows):
        np.savez(tmp_path / f"{name}.npz", A=[[0.5]], C=[[gain]])
        (tmp_path / f"{name}.csv").write_text("y1\n" + "1\n1\n1\n0\n" * 9 + rows)
        plant = {"time": "discrete", "dt": 1, "file": tmp_path / f"{name}.npz"}
        return swobs.make_spec("rig", plant=plant, loss={"trace": tmp_path / f"{name}.csv"})

    design = design_for(spec_from("first", 1.0, ""))
    assert changed_keys(design, spec_from("moved", 1.0, "")) == {}
    changes = changed_keys(design, spec_from("other", 2.0, "0\n"))
    assert "other.npz" in changes["plant.C"]
    assert "loss.trace" in changes["loss.max_burst"]
