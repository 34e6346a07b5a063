"""Designs of format 1 were proved in exact arithmetic. These three are as that release saved them.

diverging.json and unproved.json are low-pass filters of order 6 and 4 in companion form, and
stalling.json is a motor winding's temperature at 10 kHz.
"""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import swobs
from swobs._cli import main
from swobs.codegen.verification.divergence import check_older_design, find_divergence

HERE = Path(__file__).parent
DIVERGING, UNPROVED, STALLING = (
    HERE / f"{name}.json" for name in ("diverging", "unproved", "stalling")
)


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Run a command line in an empty folder, and return its status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(list(map(str, words))), capfd.readouterr())


@pytest.mark.parametrize(
    "words", [["check"], ["generate", "-o", "lib"], ["report", "-o", "r.html"]]
)
def test_a_design_that_diverges_fails_and_nothing_is_written(command, words, tmp_path):
    status, printed = command(words[0], DIVERGING, *words[1:])
    assert (status, printed.out, list(tmp_path.iterdir())) == (1, "", [])
    assert re.search('diverges.*"y1" lost.*design it again', printed.err)


def test_a_design_that_diverges_opens_and_its_witness_can_be_replayed():
    design = swobs.read_design(DIVERGING)
    assert design.K.tolist() == json.loads(DIVERGING.read_text())["K"]
    assert "certified in exact arithmetic only" in str(design).splitlines()[0]
    pattern = r'"y1" lost for (\d+) sample.* reaches (\S+) in ([\d,]+) steps.*float64 it dies out'
    burst, size, steps = re.search(pattern, find_divergence(design)).groups()
    k = np.arange(int(steps.replace(",", "")))
    y = np.where(k % (int(burst) + 1) < int(burst), np.nan, 0)
    run = swobs.run_observer(design, 0 * k, y, x0=[1e-3, 0, 0, 0, 0, 0])
    assert np.abs(run.x[-1]).max() == pytest.approx(float(size), rel=0.06)
    assert float(size) >= 1e20
    assert not run.status.any()
    assert "It may diverge" in run.notes[0]


def test_no_firmware_is_built_of_a_design_that_diverges(tmp_path):
    design = swobs.read_design(DIVERGING)
    with pytest.raises(swobs.CheckError, match="diverges"):
        swobs.build_firmware(design, "native", tmp_path)
    with pytest.raises(swobs.CheckError, match="diverges"):
        swobs.verify_on_board(design, "native")


@pytest.mark.parametrize(
    "words",
    [
        ["check"],
        ["generate", "-o", "lib"],
        ["verify", "--steps", 500],
        ["run", "--steps", 100, "-o", "x.csv"],
        ["report", "--steps", 100, "--no-compare", "-o", "r.html"],
    ],
    ids=lambda words: words[0],
)
def test_a_design_with_no_proof_and_no_witness_only_warns(command, words):
    status, printed = command(words[0], UNPROVED, *words[1:], "--json")
    warnings = [note for note in json.loads(printed.out)["notes"] if "exact arithmetic" in note]
    assert (status, len(warnings)) == (0, 1)
    assert re.match("Warning: .*Design it again", warnings[0])
    if words[0] == "report":
        assert warnings[0] in Path("r.html").read_text(encoding="utf-8")


def test_check_does_not_call_it_certified_in_float32(command):
    lines = command("check", UNPROVED)[1].out.splitlines()
    assert "certified in exact arithmetic only" in lines[0]
    assert lines[-2] == "The certificate holds in exact arithmetic only."
    assert lines[-1].startswith("Warning: ")


@pytest.mark.parametrize("path", [DIVERGING, UNPROVED, STALLING], ids=lambda path: path.stem)
def test_designing_it_again_is_the_way_out(path):
    design = swobs.design_observer(swobs.read_design(path).spec)
    assert swobs.check_design(design) == []
    assert find_divergence(design) is None


def test_a_design_that_stalls_is_told_so():
    (note,) = swobs.check_design(swobs.read_design(STALLING))
    assert re.match('Warning: .*"winding".*stall.*design it again', note)


def test_the_released_examples_pass_in_silence():
    designs = [swobs.read_design(path) for path in HERE.glob("examples/*.json")]
    assert len(designs) == 21
    assert [note for design in designs for note in check_older_design(design)] == []


@pytest.mark.parametrize("name", ["hybrid", "renewal", "multirate", "switched-uio", "descriptor"])
def test_the_search_runs_on_each_family_and_accuses_no_sound_design(name):
    assert find_divergence(swobs.read_design(HERE / "designs" / f"{name}.json")) is None


def test_compare_warns_and_has_its_baselines():
    comparison = swobs.compare_methods(swobs.read_design(DIVERGING), steps=500)
    assert "It may diverge" in comparison.findings[0]
    assert comparison.methods["hold-last"].refusal is None


@pytest.mark.parametrize("steps", [3000, 50_000])
def test_verify_says_to_design_it_again_however_it_fails(steps):
    with pytest.raises(swobs.CheckError, match=r"[Dd]esign it again from its spec"):
        swobs.verify_code(swobs.read_design(DIVERGING), steps=steps)


def test_the_report_does_not_say_that_an_unproved_certificate_holds(command):
    command("report", UNPROVED, "--steps", 100, "--no-compare", "-o", "r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert ("Exact arithmetic only" in page, ">Holds<" in page) == (True, False)
