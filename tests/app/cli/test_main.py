"""What holds for every command: the streams, the exit status, and never a traceback."""

import json
import os
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pytest

import swobs
from swobs._cli.output import Outcome, print_outcome

SWOBS = [sys.executable, "-m", "swobs"]
COMMANDS = "demo init design check compare generate verify run firmware hil boards report"


@pytest.mark.parametrize("command", COMMANDS.split())
def test_every_command_is_listed_and_has_help(cli, command):
    (listed,) = (line for line in cli().out.splitlines() if line.startswith(f"  {command} "))
    assert not listed.endswith("...")
    done = cli(command, "--help")
    assert done.status == 0
    assert f"Usage: swobs {command}" in done.out
    assert "--json" in done.out


def test_the_version_is_the_projects(cli):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    assert cli("--version").out == f"swobs {project['version']}\n"
    assert cli("--version", "--json").json["version"] == project["version"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("desing", "No such command"),
        ("design", "Missing argument"),
        ("design a.toml --fast", "--fast"),
        ("verify a.toml --steps 0", "--steps"),
        ("run a.toml -o", "-o"),
        ("--version boards", "takes no command"),
        ("design absent.toml", "Cannot read absent.toml"),
        ("run a.toml -o .", "is a folder"),
        ("run a.toml -o -", "standard output"),
        ("design a.toml -o results/", "names a folder"),
        ("hil a.toml --board native --trace results/", "names a folder"),
        ("init my_plant.toml", "-o FILE.toml"),
        ("init -o plant.json", ".toml"),
        ("verify .", "Cannot read ."),
        (f"verify {'long' * 100}", "too long"),
    ],
)
def test_bad_usage_exits_2_and_still_prints_json(cli, line, cause):
    plain, done = cli(*line.split()), cli(*line.split(), "--json")
    assert plain.status == done.status == done.json["exit_status"] == 2
    assert plain.out == ""
    assert cause in plain.err
    assert cause in done.json["error"]
    assert done.json["ok"] is False
    assert not list(Path().iterdir())


def test_after_two_dashes_json_is_a_file_name(cli):
    assert "Cannot read --json" in cli("design", "--", "--json").err


def test_a_fault_of_our_own_is_no_traceback_and_no_failed_check(cli, monkeypatch):
    def faulty():
        print("stray output")
        raise KeyError("planted")

    monkeypatch.setattr(swobs, "list_boards", faulty)
    done = cli("boards", "--json")
    assert done.status == 70
    assert "KeyError" in done.json["error"]
    assert "Traceback" not in done.err
    monkeypatch.setenv("SWOBS_TRACEBACK", "1")
    assert "Traceback" in cli("boards").err


def test_json_has_null_for_a_number_that_is_not_finite(capsys):
    print_outcome(Outcome(data={"a": [float("nan"), {"b": float("-inf")}], "c": 1.5}), as_json=True)
    assert json.loads(capsys.readouterr().out) == {"ok": True, "a": [None, {"b": None}], "c": 1.5}


def test_users_text_is_neither_markup_nor_a_terminal_command(cli):
    assert r"[red]a[/b]:smile:\x1b[2J" in cli("init", "[red]a[/b]:smile:\x1b[2J").err


def test_an_ascii_terminal_gets_escapes():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*SWOBS, "init", "-o", "ω.toml"], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"Wrote \u03c9.toml" in done.stdout


@pytest.mark.parametrize(
    ("line", "status"),
    [("--version", 0), ("--help", 0), ("desing --json", 2), ("--help --json", 0)],
)
def test_a_closed_pipe_changes_no_exit_status(line, status):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        done = subprocess.run([*SWOBS, *line.split()], stdout=pipe, stderr=subprocess.PIPE)
    assert done.returncode == status
    assert b"Broken" not in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_says_so_and_leaves_the_earlier_output(saved, number):
    output = Path("out/estimates.csv")
    output.parent.mkdir()
    output.write_text("earlier")
    with subprocess.Popen(
        [*SWOBS, "run", saved, "-o", output, "--steps", "1000000000", "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # a background job ignores SIGINT
    ) as process:
        try:
            deadline = time.monotonic() + 60
            while len(list(output.parent.iterdir())) == 1:
                assert time.monotonic() < deadline
                time.sleep(0.02)
            process.send_signal(number)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 128 + number
    assert json.loads(out)["error"] == f"Stopped by {number.name}."
    assert b"Traceback" not in err
    assert list(output.parent.iterdir()) == [output]
    assert output.read_text() == "earlier"


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", {"numpy", "pydantic", "cvxpy", "matplotlib"}),
        ("check aircraft.json", {"cvxpy", "matplotlib", "scipy.linalg", "scipy.sparse"}),
        (
            "generate aircraft.json -o code",
            {"cvxpy", "matplotlib", "scipy.linalg", "scipy.sparse", "polars"},
        ),
    ],
)
def test_nothing_waits_for_what_it_does_not_use(saved, line, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "swobs", *line.split()]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    names = [row.split("|")[-1].strip().split(".") for row in report.splitlines()]
    imported = {".".join(name[:depth]) for name in names for depth in (1, 2)}
    assert "typer" in imported
    assert not imported & unwanted
