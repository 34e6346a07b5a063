import csv
import gc
import re
import runpy
import shlex
import signal
import tracemalloc
from functools import partial
from itertools import count
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

import swobs
from support.boards import close_sockets_at_once, served
from support.designs import design_of, with_scenario
from support.platformio import replace_platformio
from support.sessions import compiled
from support.tools import require
from swobs._api import boards, firmware
from swobs.codegen.lowering import lower
from swobs.hil import build, session
from swobs.hil.build import project_files
from swobs.hil.runner import Pacer
from swobs.hil.self_test import Flaw, SelfTest
from swobs.hil.session import Session


def test_boards_lists_serial_ports_in_a_fixed_order(cli, monkeypatch):
    names = ["/dev/ttyACM0", "/dev/ttyUSB2", "/dev/ttyUSB10"]
    ports = [SimpleNamespace(device=name, description="CP2102") for name in reversed(names)]
    monkeypatch.setattr(firmware, "comports", lambda: ports)
    assert [port["name"] for port in cli("boards", "--json").json["ports"]] == names
    assert "  /dev/ttyUSB2  CP2102\n" in cli("boards").out
    ports.clear()
    assert "No serial port" in cli("boards").out


def test_firmware_with_no_network_exits_4_and_leaves_the_project(cli, saved, monkeypatch):
    replace_platformio(monkeypatch, "echo 'HTTPClientError: '; exit 1")
    done = cli("firmware", saved, "--board", "esp32dev", "--baud", 921600, "-o", "out")
    assert done.status == 4
    assert "cannot reach its registry" in done.err
    assert "SWOBS_BAUD=921600" in Path("out/platformio.ini").read_text()


MANUAL = Path(__file__).parents[3] / "docs" / "hil.md"
FILES = ("--trace", "trace.csv", "--junit", "junit.xml")


@pytest.fixture(scope="module")
def elf(tmp_path_factory):
    require("cc")
    return compiled(lower(design_of("cart_pendulum")), "native", tmp_path_factory.mktemp("cart"))


@pytest.fixture(autouse=True)
def quick_sockets(monkeypatch):
    close_sockets_at_once(monkeypatch)


@pytest.fixture
def cart():
    swobs.write_design(design_of("cart_pendulum"), "cart.json")
    return "cart.json"


@pytest.fixture
def hil(cli, elf, cart):
    """Run the command against the cart's firmware, over a line with these filters."""

    def run(*options, **filters):
        with served(elf, **filters) as url:
            return cli("hil", cart, "--board", "native", "--port", url, "--no-upload", *options)

    return run


def rows(path="trace.csv"):
    with Path(path).open(newline="", encoding="utf-8") as file:
        table = list(csv.reader(file))
    assert len(set(table[0])) == len(table[0])
    return [dict(zip(table[0], row, strict=True)) for row in table[1:]]


def junit():
    """Return the failures and errors counted, and the test case's complaints."""
    suite = ElementTree.parse("junit.xml").find("testsuite")
    complaints = {child.tag: child.text for child in suite.find("testcase")}
    return int(suite.get("failures")), int(suite.get("errors")), complaints


def test_the_board_holds_the_pendulum_and_the_trace_replays(hil):
    done = hil("--steps", 400, *FILES, "--json")
    result, trace = done.json, rows()
    assert (done.status, result["mismatches"], result["closed_loop"]["divergence"]) == (0, 0, None)
    assert junit() == (0, 0, {})
    assert [row["verdict"] for row in trace] == [""] * 399 + ["passed"]
    assert [(row["y1"], row["y2"], row["lost"]) for row in trace[310:313]] == [("", "", "3")] * 3
    angle, costs = (np.array([float(row[key]) for row in trace]) for key in ("true:x3", "cost"))
    assert result["closed_loop"]["peak"]["x3"] == np.abs(angle).max() < 0.06
    assert float(trace[-1]["board:d1"]) == pytest.approx(0.5, abs=0.1)
    cost = [result["cost"][key] for key in ("least", "mean", "worst")]
    assert cost == pytest.approx([costs.min(), costs.mean(), costs.max()])

    assert hil("--data", "trace.csv", "--trace", "again.csv", "--json").json["closed_loop"] is None
    assert [row["board:x2"] for row in rows("again.csv")] == [row["board:x2"] for row in trace]


def test_an_open_loop_gets_the_samples_of_run(hil, cli, cart):
    assert "Closed loop" not in hil("--open-loop", "--steps", 30, *FILES).out
    cli("run", cart, "--steps", 30, "-o", "run.csv")
    on_board = [np.float32(row["board:x1"]) for row in rows()]
    assert on_board == [np.float32(row["x1"]) for row in rows("run.csv")]
    assert rows()[0]["true:x3"] == "0.05"


def test_a_log_with_other_titles_is_read_and_its_gap_is_told(hil):
    times = [*range(10), *range(14, 20)]
    lines = [f"{k / 100},0,{k},0\n" for k in times]
    Path("log.csv").write_text("".join(["time,u1,cart,y2\n", *lines]))
    options = ("--data", "log.csv", "--column", "y1=cart", *FILES)
    result = hil(*options, "--json").json
    assert (result["steps"], result["gaps"]) == (16, 1)
    assert [int(row["y1"]) for row in rows()] == times
    assert result["notes"][-1] in hil(*options).out
    saved = ElementTree.parse("junit.xml").find(".//property[@name='notes.1']")
    assert saved.get("value") == result["notes"][0]


@pytest.mark.parametrize("row", ["0,0,0", "0,,"], ids=["at rest", "all lost"])
def test_a_log_that_any_gains_would_pass_is_no_pass(hil, row):
    Path("log.csv").write_text("u1,y1,y2\n" + f"{row}\n" * 20)
    done = hil("--data", "log.csv", *FILES)
    assert (done.status, junit()[:2], rows()[-1]["verdict"]) == (2, (0, 1), "incomplete")
    assert "proves nothing" in done.err


def test_a_run_tells_how_much_of_the_table_it_tested(hil):
    def coverage(*samples):
        Path("log.csv").write_text("\n".join(["u1,y1,y2", *samples]))
        result = hil("--data", "log.csv", "--json").json
        return result["entries_reached"], result["table_entries"]

    lossless, entries = coverage("1,1,1", "1,1,1", "1,1,1")
    assert 0 < lossless < coverage("1,1,1", "1,,1", "1,1,")[0] <= entries


def test_a_failed_self_test_shows_in_the_junit_case(hil, monkeypatch):
    monkeypatch.setattr(session, "run_self_test", lambda kind, _: SelfTest(kind, (Flaw.FUSED,)))
    assert hil("--steps", 3, *FILES).status == 0
    assert "fused multiply-add" in junit()[2]["system-out"]


def test_firmware_that_answers_wrongly_drops_the_pendulum(cli, cart, monkeypatch):
    require("cc")

    def edited(*arguments):
        files, path = project_files(*arguments), "src/observer/cart_pendulum.c"
        return files | {path: re.sub(r"\d+\.\d{5,}(e-\d+)?f", "0.0f", files[path])}

    monkeypatch.setattr(build, "project_files", edited)
    done = cli("hil", cart, "--board", "native", *FILES)
    assert done.status == 1
    assert re.search(r'at step 0.*\nThe loop diverged at step \d+ .*"x3" reached', done.err)
    assert re.search(r"Observer: [\d,]+ bytes of flash, \d+ bytes of RAM", done.out)
    last = rows()[-1]
    assert (last["verdict"], last["mismatch"]) == ("failed", "1")
    assert float(last["true:x3"]) > 0.3
    assert last["board:x3"] != last["reference:x3"]
    assert junit()[:2] == (1, 0)


def test_a_loop_that_diverges_fails_though_the_board_is_exact(hil, cart):
    blind = with_scenario(design_of("cart_pendulum"), outages=[{"start": 0.5, "end": 9}])
    swobs.write_design(blind, cart)
    done = hil("--closed-loop", *FILES, "--json")
    assert (done.status, done.json["ok"], done.json["mismatches"]) == (1, False, 0)
    assert "diverged" in junit()[2]["failure"]


def test_real_time_counts_the_late_replies(hil, monkeypatch):
    now, true_step = [0.0], Session.step

    def sleep(seconds):
        now[0] += seconds + 1e-9

    def step(self, record):
        sleep(0.015 if self.steps in (3, 8) else 0.001)
        return true_step(self, record)

    monkeypatch.setattr(Session, "step", step)
    monkeypatch.setattr(boards, "Pacer", partial(Pacer, clock=lambda: now[0], sleep=sleep))
    done = hil("--realtime", "--steps", 12, *FILES)
    assert "2 of 12 deadlines missed at dt = 10 ms. The worst round trip took 15.00 ms" in done.out
    assert "".join(row["late"] for row in rows()) == "000100001000"
    assert (done.status, now[0]) == (0, pytest.approx(0.111))


def test_what_came_before_a_reset_is_saved_as_incomplete(hil):
    frames = count()
    done = hil(*FILES, to_board=lambda data: None if next(frames) == 60 else data)
    steps = int(re.search(r"After (\d+) steps.* was reset", done.err)[1])
    assert (done.status, steps > 10) == (4, True)
    assert [row["verdict"] for row in rows()] == [""] * (steps - 1) + ["incomplete"]
    assert junit()[:2] == (0, 1)
    assert re.search(f"incomplete after {steps} steps.* was reset", junit()[2]["error"])


def test_what_came_before_ctrl_c_is_saved_as_incomplete(hil, monkeypatch):
    true_step = Session.step

    def step(self, record):
        if self.steps == 25:
            signal.raise_signal(signal.SIGTERM)  # a shell may have had SIGINT ignored
        return true_step(self, record)

    monkeypatch.setattr(Session, "step", step)
    assert hil(*FILES).status == 128 + signal.SIGTERM
    assert (len(rows()), rows()[-1]["verdict"]) == (25, "incomplete")
    assert junit() == (0, 1, {"error": "The run is incomplete after 25 steps. It was interrupted."})
    assert {path.name for path in Path().iterdir()} == {"cart.json", "trace.csv", "junit.xml"}


def test_a_board_that_never_answers_leaves_no_earlier_pass(hil, cli, cart):
    assert hil("--steps", 3, *FILES).status == 0
    done = cli("hil", cart, "--board", "native", "--port", "./absent", "--no-upload", *FILES)
    assert (done.status, junit()[:2]) == (4, (0, 1))
    assert [row["verdict"] for row in rows()] == ["incomplete"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("steps", [2, 200])
def test_a_trace_that_cannot_be_saved_is_no_pass(hil, steps):
    done = hil("--steps", steps, "--trace", "/dev/full", "--junit", "junit.xml")
    assert (done.status, junit()[:2]) == (2, (0, 1))
    assert "Cannot write /dev/full" in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--trace .", "is a folder"),
        ("--junit cart.json", "would overwrite the input"),
        ("--data log.csv --trace log.csv", "would overwrite the input"),
        ("--trace trace.xlsx", "End it in .csv"),
        ("--trace a --junit ./a", "Name two files"),
        ("--trace cart.json/trace.csv", "Cannot write"),
        ("--junit cart.json/junit.xml", "Cannot write"),
        ("--data log.csv --closed-loop", "needs a simulated plant"),
        ("--column y1=cart", "no log is given"),
    ],
)
def test_bad_options_are_found_before_any_build(cli, cart, monkeypatch, options, message):
    monkeypatch.delattr(build, "project_files")
    Path("log.csv").write_text("u1,y1,y2\n0,0,0\n")
    done = cli("hil", cart, "--board", "native", *shlex.split(options))
    assert done.status == 2
    assert message in done.err


def test_names_stay_text_in_both_files():
    require("cc")
    states = ['<a b="c">&', "=1+1", "x,\ny", "]]>\x01\uffff"]
    plant = {"states": states, "inputs": ["time"], "outputs": ["=cmd()", "verdict"]}
    design = design_of("cart_pendulum", name="</testcase>\x02é", plant=plant)
    swobs.verify_on_board(design, "native", steps=3, trace="trace.csv", junit="junit.xml")
    last = rows()[-1]
    assert {"time", "'=cmd()", *(f"board:{name}" for name in states)} <= set(last)
    assert (last["_time"], last["_verdict"]) == ("0.02", "passed")
    root = ElementTree.parse("junit.xml")
    assert [case.get("name") for case in root.iter("testcase")] == [r"</testcase>\x02é on native"]
    names = {each.get("name") for each in root.iter("property")}
    assert {f"closed_loop.peak.{name}" for name in (*states[:3], r"]]>\x01\uffff")} <= names


def test_memory_does_not_grow_with_the_run(elf):
    held = {}

    def progress(_, done, total):
        if done == 100:
            tracemalloc.start()
        if done in (200, 700):
            gc.collect()
            held[done] = tracemalloc.get_traced_memory()[0]

    files = {"trace": "trace.csv", "junit": "junit.xml"}
    try:
        with served(elf) as url:
            options = {"port": url, "upload": False, "steps": 700, "progress": progress}
            swobs.verify_on_board(design_of("cart_pendulum"), "native", **options, **files)
    finally:
        tracemalloc.stop()
    assert held[700] - held[200] < 500 * 40  # the file's buffer, and less than a record a step


def test_the_manuals_pytest_test_passes():
    require("arm-none-eabi-gcc", "qemu-system-arm")
    (text,) = re.findall(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
    Path("test_pendulum.py").write_text(text)
    swobs.write_example("cart_pendulum", "cart_pendulum.toml")
    runpy.run_path("test_pendulum.py")["test_the_pendulum_stays_up"]()
