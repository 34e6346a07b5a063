"""Each command as a user runs it."""

import json
import os
import re
import shlex
from dataclasses import replace
from pathlib import Path

import pytest

import swobs
from support.designs import design_of, example_path
from support.tools import require
from swobs.codegen.interpreter import Reference

BLIND = """
name = "blind"
[plant]
time = "discrete"
dt = 1
A = [[1.1, 0], [0, 0.5]]
C = [[0, 1]]
"""


def test_the_suggested_commands_lead_from_nothing_to_a_board(cli):
    require("cc")
    command, followed = ["init", "dc_motor", "-o", "my $plant.toml"], []
    while command:
        done = cli(*command, *(["--steps", 300] if command[0] in ("verify", "hil") else []))
        assert done.status == 0, done.err
        followed.append(command[0])
        command = shlex.split(done.out.partition("Next: swobs ")[2])
    assert followed == ["init", "design", "generate", "verify", "hil"]
    assert "0 mismatches in 300 steps" in done.out


def test_init_never_overwrites(cli):
    assert Path(cli("init", "--json").json["spec"]).samefile("aircraft.toml")
    Path("aircraft.toml").write_text("mine")
    done = cli("init")
    assert done.status == 2
    assert "exists already" in done.err
    assert Path("aircraft.toml").read_text() == "mine"


def test_init_lists_and_suggests_examples(cli):
    titles = dict(line.split(maxsplit=1) for line in cli("init", "--list").out.splitlines())
    assert list(titles) == cli("init", "--list", "--json").json["examples"]
    assert titles["heater_board"] == "Two-heater TCLab board"
    assert all(2 <= len(title.split()) <= 9 for title in titles.values())
    assert 'Did you mean "quadrotor"' in cli("init", "quadrotr").err
    assert not list(Path().iterdir())


def test_design_saves_what_check_accepts_and_the_same_bytes_each_time(cli):
    spec = example_path("heater_board")
    designed = cli("design", spec, "-o", "first.json", "--json")
    assert designed.json["method"] == "do"
    assert 0 < designed.json["decay"] <= 0.9995
    cli("design", spec, "-o", "second")
    assert Path("first.json").read_bytes() == Path("second").read_bytes()
    assert cli("check", "second", "--json").json["decay"] == designed.json["decay"]
    assert cli("generate", "second", "-o", "code").status == 0


def test_design_suggests_saving_here_and_not_beside_the_spec(cli):
    assert cli("design", example_path("heater_board")).out.endswith(" -o heater_board.json\n")


def test_design_reports_the_burst_that_max_resolved_to(cli):
    unstable = BLIND.replace("[[0, 1]]", "[[1, 1]]")
    Path("max.toml").write_text(f'{unstable}[loss]\nmax_burst = "max"\n')
    burst = cli("design", "max.toml", "-o", "max.json", "--json").json["loss"]["max_burst"]
    assert burst == swobs.read_design("max.json").losses.max_burst > 0


def test_design_wraps_its_sentences_to_the_terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    text = cli("design", example_path("heater_board")).out.partition("Next:")[0]
    assert max(map(len, text.splitlines())) <= 50
    assert design_of("heater_board").guarantee()[0] in " ".join(text.split())


def test_a_plant_with_no_observer_exits_3_and_leaves_the_earlier_design(cli, saved):
    earlier = saved.read_bytes()
    Path("blind.toml").write_text(BLIND)
    done = cli("design", "blind.toml", "-o", saved)
    assert done.status == 3
    assert "No observer exists" in done.err
    assert saved.read_bytes() == earlier


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[[0, 1]]", "[[0, 1, 2]]", "plant.C is 1 x 3"),
        ("1.1", "nan", "plant.A (row 1, column 1) is nan"),
        ("dt =", "dT =", 'Did you mean "dt"'),
        ("[plant]", "[plant", "not valid TOML"),
    ],
)
def test_a_bad_spec_exits_2_with_its_cause(cli, old, new, cause):
    Path("bad.toml").write_text(BLIND.replace(old, new))
    done = cli("design", "bad.toml")
    assert done.status == 2
    assert cause in done.err


def test_a_file_of_the_wrong_kind_is_named_as_such(cli, saved):
    assert "a spec (.toml) is needed" in cli("design", saved).err
    assert "holds no certificate" in cli("check", example_path("aircraft")).err
    Path("other.toml").write_text("mine")
    assert cli("design", example_path("heater_board"), "-o", "other.toml").status == 2
    assert Path("other.toml").read_text() == "mine"


@pytest.mark.parametrize(
    "line",
    [
        "check",
        "generate -o out",
        "verify",
        "run -o out",
        "firmware --board native -o out",
        "hil --board native",
    ],
)
def test_no_command_takes_a_design_whose_certificate_fails(cli, saved, line):
    saved.write_text(json.dumps(json.loads(saved.read_text()) | {"decay": 0.01}))
    done = cli(*line.split(), saved)
    assert done.status == 1
    assert "certificate does not hold" in done.err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "line",
    [
        "design spec -o spec",
        "run aircraft.json -o aircraft.json",
        "run aircraft.json --data log.csv -o absent/../log.csv",
        "run aircraft.json --data log.csv -o link.csv",
        "generate library.json -o .",
    ],
)
def test_an_output_never_overwrites_an_input(cli, saved, line):
    swobs.write_example("aircraft", "spec")
    Path("log.csv").write_text("mine")
    Path("link.csv").symlink_to("log.csv")
    Path("library.json").write_bytes(saved.read_bytes())
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cli(*line.split()).status == 2
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_verify_catches_an_altered_constant(cli, saved):
    require("cc")
    files = cli("generate", saved, "-o", "code", "--json").json["files"]
    source = Path("code/src/aircraft.c")
    assert str(source.absolute()) in files
    verify = ("verify", saved, "--code", "code", "--steps", 2000, "--json")
    result = cli(*verify).json
    assert (result["ok"], result["steps"], result["mismatches"]) == (True, 2000, 0)

    source.write_text(re.sub(r"0\.\d{6,}f", "0.5f", source.read_text(), count=1))
    done = cli(*verify)
    assert done.status == 1
    assert done.json["mismatches"] > 0
    first = done.json["first_mismatch"]
    for part in (f"step {first['step']}", first["expected_bits"], first["actual_bits"]):
        assert part in done.err


@pytest.mark.parametrize(
    "line", ["verify", "hil --board native", "firmware --board netduinoplus2 -o out"]
)
def test_a_missing_compiler_exits_4_and_says_what_to_install(cli, saved, monkeypatch, line):
    monkeypatch.setenv("PATH", os.devnull)
    monkeypatch.delenv("CC", raising=False)
    done = cli(*line.split(), saved, "--json")
    assert done.status == 4
    assert "apt install" in done.json["error"]


def test_boards_tells_what_is_missing(cli, monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    assert "needs qemu-system-arm" in cli("boards").out
    boards = {board["name"]: board for board in cli("boards", "--json").json["boards"]}
    assert boards["netduinoplus2"]["ready"] is False


def test_firmware_gives_the_absolute_path_of_an_elf(cli, saved):
    require("cc")
    elf = Path(cli("firmware", saved, "--board", "native", "-o", "out", "--json").json["elf"])
    assert elf.is_absolute()
    assert elf.parent.samefile("out")
    assert os.access(elf, os.X_OK)


def test_hil_exits_1_when_the_board_differs(cli, saved, monkeypatch):
    require("cc")
    true_run, calls = Reference.run, iter(range(20))

    def run(self, records):
        outputs = true_run(self, records)
        outputs["x"][0, 0] += next(calls) == 7
        return outputs

    monkeypatch.setattr(Reference, "run", run)
    done = cli("hil", saved, "--board", "native", "--steps", 20, "--json")
    assert (done.status, done.json["steps"], done.json["mismatches"]) == (1, 20, 1)
    assert re.search(r"at step 7.* ulp apart.* likely cause is a real fault", done.err)


def test_a_bad_log_is_found_before_any_build(cli, saved, monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    titles = "rudder,aileron,bank_sensor,roll_gyro,yaw_gyro,sideslip_vane\n"
    Path("log.csv").write_text(titles + "0,0,0,0,0,0\n" * 5000 + "0,0,0\n")
    done = cli("hil", saved, "--board", "native", "--data", "log.csv")
    assert done.status == 2
    assert "row 5002" in done.err


def test_run_simulates_with_no_log(cli, saved):
    def estimates(seed):
        done = cli("run", saved, "-o", "out.csv", "--steps", 50, "--seed", seed, "--json")
        assert done.json["steps"] == 50
        return Path("out.csv").read_text()

    titles, *rows = estimates(1).splitlines()
    assert titles == "bank,roll_rate,yaw_rate,sideslip,rudder_fault,lost,status"
    assert len(rows) == 50
    assert estimates(1) == estimates(1) != estimates(2)


def test_the_demo_refuses_an_example_that_there_is_not(cli):
    done = cli("demo", "camera_kart")
    assert (done.status, "camera_cart" in done.err) == (2, True)


def test_the_demo_falls_back_on_the_native_board_and_fails_if_a_stage_does(cli, monkeypatch):
    require("cc")
    boards = [replace(board, missing=("a tool",)) for board in swobs.list_boards()]
    failed = replace(swobs.verify_code(design_of("aircraft"), steps=10), mismatches=3)
    monkeypatch.setattr(swobs, "list_boards", lambda: boards)
    monkeypatch.setattr(swobs, "verify_code", lambda *_, **__: failed)
    done = cli("demo")
    assert done.status == 1
    assert "3 mismatches in 10 steps" in done.out
    assert re.search(r"native.* 0 mismatches", done.out)
    assert "install a tool" in done.out
