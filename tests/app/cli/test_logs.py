"""`swobs run` on logs, as a user would call it."""

import csv
from pathlib import Path

import numpy as np
import pytest

import swobs
from support.designs import design_of
from support.logs import plant_with, read

STATES = ["=1+1", "*/ #error", "Drehzahl ω"]
NAMES = {"states": STATES, "inputs": ["a=b"], "outputs": ["y1", "y2"]}
RUN = ("run", "motor.json", "--data", "log.csv", "-o", "out.csv")


@pytest.fixture(autouse=True)
def dt(_empty_folder):
    design = design_of("dc_motor", plant=NAMES)
    swobs.write_design(design, "motor.json")
    return design.plant.dt


def write_log(titles, times):
    Path("log.csv").write_text("\n".join([titles, *(f"{time:g},1,0.5," for time in times)]))


def test_mapped_titles_give_the_same_estimates(cli, dt):
    write_log("time,a=b,y1,y2", dt * np.arange(5))
    assert cli(*RUN).status == 0
    clean = Path("out.csv").read_text()
    write_log("clock,U=1,angle,y2", dt * np.arange(5))
    maps = ("--column", "a=b=U=1", "--column", "y1=angle", "--column", "time=clock")
    assert cli(*RUN, *maps).status == 0
    assert Path("out.csv").read_text() == clean.replace("time", "clock")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*RUN, "--column", "y1"), 'has no "="'),
        ((*RUN, "--column", "y1=a", "--column", "y1=b"), "given twice"),
        (("run", "motor.json", "-o", "out.csv", "--column", "y1=a"), "no log is given"),
    ],
)
def test_a_bad_mapping_is_bad_input(cli, arguments, message):
    run = cli(*arguments, "--json")
    assert run.status == 2
    assert message in run.json["error"]


def test_gaps_are_reported_and_another_period_leaves_the_earlier_output(cli, dt):
    write_log("time,a=b,y1,y2", dt * np.array([0, 1, 2, 5, 6]))
    assert "before row 5" in cli(*RUN).out
    assert cli(*RUN, "--json").json["gaps"] == 1
    earlier = Path("out.csv").read_bytes()
    write_log("time,a=b,y1,y2", 3 * dt * np.arange(5))
    assert cli(*RUN).status == 2
    assert Path("out.csv").read_bytes() == earlier


def test_names_stay_text_and_the_estimates_can_be_read_as_a_log(cli, dt):
    write_log("time,a=b,y1,y2", dt * np.arange(5))
    assert cli(*RUN).status == 0
    titles, *rows = csv.reader(Path("out.csv").read_text("utf-8").splitlines())
    assert titles[:4] == ["time", "'=1+1", "*/ #error", "Drehzahl ω"]
    values, log = read(Path("out.csv").read_bytes(), plant_with([], STATES, dt))
    np.testing.assert_array_equal(values, np.array(rows, float)[:, 1:4])
    assert len(log.times) == 5


def test_progress_runs_to_the_end_of_the_log(dt):
    write_log("time,a=b,y1,y2", dt * np.arange(3000))
    calls = []
    design = swobs.read_design("motor.json")
    swobs.write_estimates(design, "out.csv", log="log.csv", progress=lambda *c: calls.append(c))
    assert 0 < calls[0][1] < calls[-1][1] == calls[-1][2]
