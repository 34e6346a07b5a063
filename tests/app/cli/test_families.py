"""Every family through the whole chain, as a user would take it."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest

import swobs
from support.designs import design_of
from support.tools import require
from swobs.designer.model.samples import concatenate_samples

pytestmark = pytest.mark.parametrize("name", ["multirate", "switched", "interval", "descriptor"])


@pytest.fixture
def design(name):
    swobs.write_design(design_of(name), "design.json")
    return design_of(name)


def test_the_saved_design_checks_and_its_c_is_equal_until_it_is_altered(cli, design, name):
    require("cc")
    assert cli("check", "design.json", "--json").json["method"] == design.method
    assert cli("generate", "design.json", "-o", "code").status == 0
    verify = ("verify", "design.json", "--code", "code", "--steps", 1500, "--json")
    assert cli(*verify).json["mismatches"] == 0
    source = Path(f"code/src/{name}.c")
    text = source.read_text()
    literal = re.search(r"\b0\.[1-8]\d{4,}f", text)
    source.write_text(f"{text[: literal.start()]}0.9f{text[literal.end() :]}")
    assert cli(*verify).status == 1


def test_a_log_gives_the_textbooks_estimates_also_on_the_board(cli, design):
    require("arm-none-eabi-gcc", "qemu-system-arm")
    plant, samples = design.plant, concatenate_samples(design.simulate(150, seed=1))
    modes = [samples.mode] if design.needs_mode else []
    with Path("log.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow([*plant.inputs, *plant.outputs, *["mode"] * len(modes)])
        table.writerows(np.column_stack([samples.u, samples.y, *modes]))
    assert cli("run", "design.json", "--data", "log.csv", "-o", "out.csv").status == 0
    rows = np.genfromtxt("out.csv", delimiter=",", names=True)
    end = "_high" if design.method == "interval" else ""
    expected = design.textbook(samples)[f"x{end}"]
    found = np.column_stack([rows[state + end] for state in plant.states])
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())
    run = cli("hil", "design.json", "--board", "netduinoplus2", "--data", "log.csv", "--json").json
    assert (run["steps"], run["mismatches"]) == (150, 0)
