"""The command report."""

import csv
import hashlib
import json
import os
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import swobs
from support.designs import design_of
from support.pages import Page
from support.tools import require
from swobs._report import evidence
from swobs.designer.methods.interval.design import IntervalDesign
from swobs.designer.model.samples import concatenate_samples

pytestmark = pytest.mark.filterwarnings("error")
QUICK = ("-o", "page.html", "--steps", 30, "--no-compare")
TANK = """
name = "tank"
plant.time = "discrete"
plant.dt = 1
plant.A = [[0.9, 0.2], [0, 0.5]]
plant.Bd = [[1], [1]]
plant.C = [[1, 0], [0, 1]]
loss = {max_lost = 1, max_burst = 1}
"""
EQUAL_RUN = swobs.BoardRun(
    board="uno",
    emulated=False,
    steps=30,
    mismatches=0,
    retries=0,
    first_mismatch=None,
    diagnosis=None,
    table_entries=16,
    entries_reached=3,
    cost=swobs.StepCost(5, 6, 1234, "cycles", False, None),
    memory=swobs.MemoryUse(*[8] * 5),
)


@pytest.fixture(autouse=True)
def _few_steps(monkeypatch):
    monkeypatch.setattr(evidence, "MIN_VERIFIED_STEPS", 5)


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")


@pytest.fixture
def undrawn(monkeypatch):
    """Leave out the plots, which take most of the time."""
    monkeypatch.setattr("swobs._report.page.inline_svg", lambda *_: "")


@cache
def tank_design(method):
    Path("tank.toml").write_text(f'{TANK}observer.method = "{method}"')
    return swobs.load_design("tank.toml")


@pytest.fixture
def tank():
    swobs.write_design(tank_design("do"), "tank.json")
    return "tank.json"


@pytest.mark.parametrize(
    "name", ["luenberger", "uio", "hybrid", "renewal", "switched", "interval", "descriptor"]
)
def test_each_method_gets_a_page_with_its_guarantee_that_claims_no_more(name, no_compiler):
    design = design_of(name) if name in swobs.list_examples() else tank_design(name)
    summary = swobs.write_report(design, "page.html", steps=30, compare=False)
    page = Page("page.html")
    assert set(design.guarantee()) <= set(page.texts)
    assert {*design.plant.states, *design.plant.outputs} <= set(page.drawn)
    assert ("in mode 2" in page.drawn) == (len(design.modes) > 1)
    assert ("box" in page.drawn) == (name == "interval")
    assert ("Holds" in page.texts) == (name != "renewal")
    assert {"Not verified", "Not run"} <= set(page.texts)
    assert not {"Equal", "equal"} & set(page.texts)
    assert (summary.verification, summary.failures) == (None, ())
    assert "no-such-compiler" in summary.notes[0]


def test_the_page_stands_alone_and_holds_what_the_other_commands_give(cli):
    require("cc")
    design, saved = design_of("multirate"), "design.json"
    swobs.write_design(design, saved)
    result = cli("report", saved, "-o", "page.html", "--steps", 200, "--seed", 3, "--json").json
    page, verified = Page(result["output"]), result["verification"]
    assert not page.tags & {"script", "link", "img", "image", "iframe", "object"}
    assert not re.search(r"https?:|@import|url\((?!#)", page.source)
    ids = [value for key, value in page.attributes if key == "id"]
    links = {value for key, value in page.attributes if key.endswith(("href", "src"))}
    assert len(ids) == len(set(ids))
    assert links <= {f"#{each}" for each in ids}
    assert verified["steps"] == verified["steps_needed"] > evidence.MIN_VERIFIED_STEPS
    assert f"Equal Bit for bit, in all {verified['steps']} steps." in page.text

    scores = cli("compare", saved, "--seed", 3, "--json").json["methods"]["kalman"]["scores"]
    shown = page.named("State error")[0]["kalman", "simulated"]
    assert float(shown) == pytest.approx(scores["simulated"]["state_error"], rel=5e-3)
    cost = cli("generate", saved, "-o", "code", "--json").json["cost"]
    assert (
        f"{cost['multiplications']} multiplications and {cost['additions']} additions" in page.text
    )
    for path in map(Path, ("code/src/multirate.c", "code/src/multirate.h")):
        assert f"{path.name} {hashlib.sha256(path.read_bytes()).hexdigest()}" in page.text
    samples = concatenate_samples(design.simulate(200, seed=3))
    error = design.textbook(samples)["x"][:, 0] - samples.truth["x"][:, 0]
    figures = page.named("Estimate")[0]
    assert float(figures["x1", "RMS error"]) == pytest.approx(np.sqrt(np.mean(error**2)), rel=5e-3)
    assert float(figures["x1", "largest error"]) == pytest.approx(np.abs(error).max(), rel=5e-3)


def test_a_log_gives_the_same_bytes_from_any_folder_and_no_errors(cli, tank, no_compiler):
    Path("elsewhere").mkdir()
    for path in ("log.csv", "elsewhere/log.csv"):
        Path(path).write_text("level,y2\n1,2\n,2\n1,2\n1,2\n")
        options = ("--data", Path(path).absolute(), "--column", "y1=level", "--no-compare")
        assert cli("report", tank, "-o", f"{path}.html", *options).status == 0
    page = Page("log.csv.html")
    assert page.source == Page("elsewhere/log.csv.html").source
    assert page.named("Channel") == [
        {("y1", "samples lost"): "1 (25%)", ("y2", "samples lost"): "0"}
    ]
    assert not {"true", "x1: error", "RMS error"} & {*page.drawn, *page.texts}


@pytest.mark.parametrize(
    ("fault", "word"), [("0.91f", "Mismatch"), ("(__builtin_trap(), 0.9f)", "Failed")]
)
@pytest.mark.usefixtures("undrawn")
def test_c_that_differs_or_crashes_heads_the_page_and_fails_the_command(cli, tank, fault, word):
    require("cc")
    cli("generate", tank, "-o", "code")
    source = Path("code/src/tank.c")
    source.write_text(source.read_text().replace("0.9f", fault))
    done = cli("report", tank, *QUICK, "--code", "code", "--json")
    page = Page("page.html")
    assert done.status == 1
    assert page.texts[0].startswith("FAILED")
    assert " ".join(done.json["failures"][0].split()) in page.text.partition("Guarantee")[0]
    assert word in page.texts
    assert "Equal" not in page.texts


@pytest.mark.usefixtures("undrawn")
def test_a_comparison_that_ended_early_is_not_called_equal(cli, tank, monkeypatch):
    require("cc")
    cut_short = replace(swobs.verify_code(tank_design("do"), steps=5), steps=0)
    monkeypatch.setattr(evidence, "verify", lambda *_, **__: cut_short)
    done = cli("report", tank, *QUICK)
    assert (done.status, "Only 0 of" in done.err) == (1, True)
    assert "Equal" not in Page("page.html").texts


@pytest.mark.usefixtures("undrawn")
def test_a_board_that_differs_fails_the_report_though_the_host_is_equal(cli, tank, monkeypatch):
    require("cc")
    found = swobs.Mismatch(7, "x[0] 'x1'", 1.0, 2.0, "0x1", "0x2", 1)
    run = replace(EQUAL_RUN, mismatches=4, first_mismatch=found, diagnosis=str(found))
    monkeypatch.setattr("swobs._api.reports.verify_on_board", lambda *_, **__: run)
    assert cli("report", tank, *QUICK, "--board", "uno").status == 1
    text = Page("page.html").text
    assert "C on the host Equal" in text
    assert "C on a board Mismatch It differs from the reference in 4 of 30 steps." in text
    assert "worst 1,234 cycles" in text
    assert "Table entries reached 3 of 16" in text


@pytest.mark.usefixtures("undrawn", "no_compiler")
def test_the_board_that_answered_is_named_and_not_the_one_asked_for(cli, tank, monkeypatch):
    run = replace(EQUAL_RUN, board="microbit", emulated=True)
    monkeypatch.setattr("swobs._api.reports.verify_on_board", lambda *_, **__: run)
    out = cli("report", tank, *QUICK, "--board", "uno").out
    assert "Board microbit (emulated) against the reference: 0 mismatches" in out


@pytest.mark.usefixtures("undrawn", "no_compiler")
def test_a_board_that_failed_its_self_test_is_not_called_equal(cli, tank, monkeypatch):
    run = replace(EQUAL_RUN, diagnosis="The self-test found fused multiply-add.")
    monkeypatch.setattr("swobs._api.reports.verify_on_board", lambda *_, **__: run)
    assert f"Warning: {run.diagnosis}" in cli("report", tank, *QUICK, "--board", "uno").out
    texts = Page("page.html").texts
    assert "In doubt" in texts
    assert "Equal" not in texts


@pytest.mark.usefixtures("undrawn")
def test_a_state_outside_its_box_is_a_failure(monkeypatch, no_compiler):
    samples = concatenate_samples(design_of("interval").simulate(30))
    samples.truth["x"][12, 1] += 100
    monkeypatch.setattr(IntervalDesign, "simulate", lambda *_: iter([samples]))
    summary = swobs.write_report(design_of("interval"), "page.html", compare=False)
    assert "outside its box (count: 1)" in summary.failures[0]
    assert Page("page.html").named("Box")[0]["x2", "truth outside"] == "1 (3.33%)"


def test_a_false_certificate_gets_no_page():
    with pytest.raises(swobs.CheckError):
        swobs.write_report(design_of("multirate").model_copy(update={"decay": 0.1}), "page.html")
    assert not Path("page.html").exists()


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (("-o", "page.pdf"), 2, "print the page"),
        (("-o", "tank.json"), 2, "would overwrite"),
        (("--port", "loop://"), 2, "Add --board"),
        (("--data", "absent.csv"), 2, "absent.csv"),
        (("--data", "pipe", "--board", "native"), 2, "read twice"),
        (("--code", "code"), 4, "no-such-compiler"),
    ],
)
def test_a_refusal_leaves_the_earlier_page(cli, tank, no_compiler, options, status, cause):
    cli("generate", tank, "-o", "code")
    Path("page.html").write_text("earlier")
    os.mkfifo("pipe")
    done = cli("report", tank, *QUICK, *options)
    assert (done.status, Path("page.html").read_text()) == (status, "earlier")
    assert cause in done.err


def test_any_name_stays_text_in_the_c_the_csv_the_plot_and_the_page(cli):
    require("cc")
    states = ["*/ #error", "<script>", "=1+1", "$x^{$", "a b", "a_b"]
    outputs = ["{{7*7}}", "int", "_hidden", "Drehzahl ω", "Drehzahl Ω", "回転数"]
    Path("odd.toml").write_text(
        f"""
name = "</title><script>"
loss = {{max_burst = 1, groups = [{json.dumps(outputs[:3])}, {json.dumps(outputs[3:])}]}}
observer.method = "do"
[plant]
time = "discrete"
dt = 1
states = {json.dumps(states)}
outputs = {json.dumps(outputs)}
disturbances = ["a-b"]
A = {(0.5 * np.eye(6)).tolist()}
Bd = {[[1]] * 6}
C = {np.eye(6).tolist()}
"""
    )
    assert cli("design", "odd.toml", "-o", "odd.json").status == 0
    assert cli("generate", "odd.json", "-o", "code").status == 0
    assert cli("verify", "odd.json", "--code", "code", "--steps", 200).status == 0
    (header,) = Path("code/src").glob("*.h")
    bits = re.findall(r"#define (\w+_LOST_\w+) ", header.read_text(encoding="utf-8"))
    assert len(set(bits)) == len(bits) >= len(outputs)

    assert cli("run", "odd.json", "-o", "out.csv", "--steps", 30, "--plot", "plot.png").status == 0
    titles = next(csv.reader(Path("out.csv").read_text(encoding="utf-8").splitlines()))
    assert titles[:7] == [*(f"'{name}" if name == "=1+1" else name for name in states), "a-b"]

    assert cli("report", "odd.json", *QUICK, "--code", "code").status == 0
    page = Page("page.html")
    assert "script" not in page.tags
    assert {"</title><script>", "Equal"} <= set(page.texts)
    assert {*states, *outputs} <= set(page.drawn)
    assert set(page.named("K")[0]) == {(row, y) for row in (*states, "a-b") for y in outputs}
