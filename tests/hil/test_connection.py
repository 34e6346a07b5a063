"""Each emulated board runs steps whose cost is known, and tells its UART's divisor."""

from contextlib import nullcontext

import pytest

from support.boards import aircraft, require_board, rough_records
from swobs.designer.errors import InputError
from swobs.hil import build, connection, emulator
from swobs.hil.boards import board_named
from swobs.hil.connection import connected
from swobs.hil.project import project_files

# The register, and its value for 9600 baud at 16 MHz by the chip's manual.
DIVISORS = {
    "netduinoplus2": ("*(volatile uint32_t *)0x40011008", 1667),
    "microbit": ("*(volatile uint32_t *)0x40002524", 0x275000),
    "hifive1": ("*(volatile uint32_t *)0x10013018", 1666),
    "uno": ("*(volatile uint16_t *)0xC4", 207),
}
HARNESS = "src/observer/swobs_harness.c"
KNOWN_STEPS = r"""
static void nothing(void) { __asm__ volatile(""); }
static void nops(void) { __asm__ volatile(".rept 101\n nop\n .endr"); }
static void deep(void) { volatile char area[400]; for (int i = 0; i < 400; i++) area[i] = 0; }
#ifdef __AVR__
static void slow(void) { __builtin_avr_delay_cycles(200000); }
#else
#define slow nothing
#endif
static void (*const volatile steps[])(void) = {nothing, nops, deep, slow};

void swobs_harness_step(void)
{
    static uint8_t count;
    steps[count++ & 3]();
    status = DIVISOR;
}
"""


@pytest.fixture(scope="module", params=DIVISORS)
def rigged(request, tmp_path_factory):
    board = board_named(request.param)
    require_board(board)
    files = project_files(aircraft(), board, 9600)
    files[HARNESS] = files[HARNESS].replace("swobs_harness_step", "unused_step")
    files[HARNESS] += KNOWN_STEPS.replace("DIVISOR", DIVISORS[board.name][0])
    with build.built(aircraft(), board, files, lambda *_: None) as made:
        yield board, made


@pytest.fixture
def board(rigged, monkeypatch):
    monkeypatch.setattr(connection, "built", lambda *_: nullcontext(rigged[1]))
    return rigged[0]


def test_ticks_are_exact_the_stack_is_measured_and_the_baud_rate_is_set(board):
    with connected(aircraft(), board) as line:
        steps = [line.session.step(record.tobytes()) for record in rough_records(40)]
        stack = line.session.stack_bytes()
    ticks = [line.ticks(step.ticks) for step in steps]
    assert line.tick_unit == ("cycles" if board.name == "uno" else "instructions")
    [nothing] = set(ticks[::4])
    assert 0 < nothing < 60
    assert set(ticks[1::4]) == {nothing + 101}
    if board.name == "uno":
        assert line.session.hertz == 16_000_000
        assert ticks[3] - nothing == pytest.approx(200_000, rel=1e-3)  # and three interrupts
    assert 400 <= stack <= 440 < line.footprint.stack_allowance
    assert int.from_bytes(steps[0].output[-4:], "little") == DIVISORS[board.name][1]


def test_qemu_with_a_free_clock_claims_neither_cycles_nor_instructions(board, monkeypatch):
    command = emulator._emulator_command

    def by_hand(*arguments):
        return [word for word in command(*arguments) if not word.startswith(("-icount", "shift="))]

    monkeypatch.setattr(emulator, "_emulator_command", by_hand)
    with connected(aircraft(), board) as line:
        assert line.session.step(rough_records(1).tobytes()).output
    expected = {"hifive1": None, "uno": "cycles"}.get(board.name, "nanoseconds")
    assert line.session.tick_unit == expected


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("uno", {"upload": False}, "needs --port"),
        ("esp32dev", {}, "no emulator.*needs --port"),
        ("native", {"baud": 0}, "cannot run at 0 baud"),
    ],
)
def test_options_that_cannot_be_met_say_what_to_do(name, options, message):
    with (
        pytest.raises(InputError, match=message),
        connected(aircraft(), board_named(name), **options),
    ):
        pass
