import os
import re

import numpy as np
import pytest

from support.boards import aircraft, require_board, rough_records, served
from support.designs import design_of
from support.lines import at_step, device
from support.programs import computing
from support.sessions import compiled, play, started
from swobs.codegen.ir import Sum, Term, Vector
from swobs.codegen.lowering import lower
from swobs.codegen.records import input_dtype, inputs_of
from swobs.designer.errors import CheckError, InputError, ToolError
from swobs.hil import build
from swobs.hil.boards import BOARDS, find_board
from swobs.hil.build import project_files
from swobs.hil.runner import Pacer, run_on_board


def paced(round_trips, dt=0.01, woken_early=0.0):
    """Return when each sample went out, which were late, and the count."""
    now = [100.0]

    def sleep(seconds):
        now[0] += max(seconds - woken_early, 5e-7)

    pacer, sent, late = Pacer(dt, lambda: now[0], sleep), [], []
    now[0] = 500.0  # the build and the handshake are not part of the run
    for seconds in round_trips:
        pacer.wait()
        sent.append(now[0] - 500)
        now[0] += seconds
        late.append(pacer.answered())
    return sent, late, pacer.deadlines()


@pytest.mark.parametrize(("dt", "woken_early"), [(0.01, 0), (0.01, 1e-5), (2.5, 0)])
def test_samples_go_out_every_dt_with_no_drift(dt, woken_early):
    sent, _, deadlines = paced([0.003, 0.0099] * 200, dt, woken_early)
    assert sent == pytest.approx([k * dt for k in range(400)], abs=1e-6)
    assert (deadlines.missed, deadlines.worst_round_trip) == (0, pytest.approx(0.0099))


def test_one_slow_reply_makes_steps_late_until_the_run_has_caught_up():
    sent, late, deadlines = paced([0.002, 0.029, 0.002, 0.002, 0.002, 0.002])
    assert sent == pytest.approx([0, 0.01, 0.039, 0.041, 0.043, 0.05], abs=1e-6)
    assert late == [False, True, True, True, False, False]
    assert (deadlines.missed, deadlines.worst_round_trip) == (3, pytest.approx(0.029))


def test_a_line_slower_than_dt_misses_every_deadline():
    assert paced([0.0101] * 50)[2].missed == 50


NATIVE, NETDUINO = find_board("native"), find_board("netduinoplus2")


def verdict(run):
    return run.board, run.emulated, run.steps, run.mismatches, run.diagnosis


@pytest.mark.parametrize("board", BOARDS, ids=lambda board: board.name)
def test_board_is_bit_exact_through_losses_and_odd_numbers(board):
    require_board(board)
    reports = []
    batches = np.split(rough_records(300), [0, 1, 120])
    run = run_on_board(
        aircraft(), batches, board, dt=0.01, total=300, progress=lambda *r: reports.append(r)
    )
    assert verdict(run) == (board.name, True, 300, 0, None)
    cost, memory = run.cost, run.memory
    unit = {"native": "nanoseconds", "uno": "cycles"}.get(board.name, "instructions")
    assert (cost.unit, cost.emulated) == (unit, True)
    assert 0 <= cost.least < cost.mean < cost.worst
    # An Uno runs at 16 MHz.
    assert cost.share_of_dt == (pytest.approx(cost.worst / 16e4) if unit == "cycles" else None)
    assert 0 < memory.observer_flash < memory.flash
    assert 0 < memory.observer_ram < memory.ram
    assert reports[-1] == (f"Running on {board.name}", 300, 300)


def test_float64_is_bit_exact_in_software_on_the_cortex_m4(tmp_path):
    require_board(NETDUINO)
    design = design_of("aircraft", type="float64")
    program = lower(design)
    with started(program, NETDUINO.name, tmp_path) as port:
        played = play(port, program, inputs_of(program, next(design.simulate(60))))
    assert played.counts[:2] == (60, 0)


def test_altered_constant_under_the_right_identity_is_caught(tmp_path):
    require_board(NATIVE)
    cut_short = ("src/observer/aircraft.c", r"(?<=0\.\d)\d{5,}f", "f", 1)
    elf, records = compiled(aircraft(), "native", tmp_path, cut_short), rough_records(100)
    records[:5] = np.zeros(5, records.dtype)  # at rest, no constant can show
    with served(elf) as url:
        run = run_on_board(aircraft(), np.split(records, 100), NATIVE, port=url, upload=False)
    assert run.steps == 100
    assert run.mismatches > 10
    assert 5 <= run.first_mismatch.step <= 100 - run.mismatches
    assert run.first_mismatch.expected_bits != run.first_mismatch.actual_bits
    assert re.search(r"step \d+.* ulp apart.*likely cause is a real fault", *run.failures)

    told = f"(?s)After 99 steps.* was reset.*already differed.* at step {run.first_mismatch.step},"
    with served(elf, at_step(99, lambda data: None)) as url, pytest.raises(ToolError, match=told):
        run_on_board(aircraft(), [records], NATIVE, port=url, upload=False)


def test_fused_multiply_add_on_the_cortex_m4_is_caught(monkeypatch):
    require_board(NETDUINO)
    files, path = project_files(aircraft(), NETDUINO), "src/observer/aircraft.c"
    files[path] = files[path].replace("contract=off", "contract=fast")
    monkeypatch.setattr(build, "project_files", lambda *_: files)
    run = run_on_board(aircraft(), [rough_records(60)], NETDUINO)
    assert not run.passed
    assert re.search(r"step \d+.* ulp apart.*likely cause is fused multiply-add", *run.failures)


def test_serial_device_serves_one_run_after_another(native_elf):
    with device(native_elf) as (path, host_end):
        for _ in range(2):
            os.write(host_end, b"\x07half a frame")
            # The verdict names the board that answered, not the one that was asked for.
            run = run_on_board(aircraft(), [rough_records(50)], NETDUINO, port=path, upload=False)
            assert verdict(run) == ("native", False, 50, 0, None)
            assert (run.cost.emulated, run.memory.flash) == (False, None)


def test_design_that_differs_in_one_gain_alone_is_refused(tmp_path):
    require_board(NATIVE)
    y, x = Vector("y", ("y",)), Vector("x", ("x",))
    built, other = (
        computing((y,), (x,), Sum(x[:], (Term(np.array([[gain]]), y[:]),))) for gain in (0.25, 0.75)
    )
    refusal = pytest.raises(CheckError, match='another design: "probe"')
    with served(compiled(built, "native", tmp_path)) as url, refusal:
        run_on_board(other, [np.zeros(5, input_dtype(other))], NATIVE, port=url, upload=False)


def test_inputs_are_drawn_only_as_they_are_sent(native_elf):
    done = [0]

    def batches():
        for number, records in enumerate(np.split(rough_records(40), 4)):
            assert done[-1] == 10 * number
            yield records

    with served(native_elf) as url:
        options = {"port": url, "upload": False, "progress": lambda _, n, total: done.append(n)}
        assert run_on_board(aircraft(), batches(), NATIVE, **options).steps == 40


def test_run_of_no_steps_is_not_a_pass():
    for inputs in ([], [rough_records(5)[:0]]):
        with pytest.raises(InputError, match="no samples"):
            run_on_board(aircraft(), inputs, NATIVE)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"port": "loop://"}, "cannot flash.*add --no-upload"), ({"upload": False}, "needs --port")],
)
def test_options_that_cannot_be_met_say_what_to_do(options, message):
    with pytest.raises(InputError, match=message):
        run_on_board(aircraft(), [rough_records(5)], NETDUINO, **options)


def test_missing_tools_are_named_before_any_work(monkeypatch, tmp_path):
    inputs = [rough_records(5)]
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match=r"gcc-arm-none-eabi.*apt install qemu-system-arm"):
        run_on_board(aircraft(), inputs, NETDUINO)
