"""Boards are started, stopped and flashed, and an emulated one measures steps of known cost."""

import os
import pty
import signal
import subprocess
import sys
import time
import tty
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path

import pytest

from support.boards import aircraft, require_board, rough_records
from support.c import UNO, output_of
from support.platformio import install_mock_platform, replace_platformio
from support.tools import require
from swobs.codegen.interpreter import Reference
from swobs.designer.errors import InputError, ToolError
from swobs.designer.progress import silent
from swobs.hil import build, connection
from swobs.hil.boards import Qemu, Tool, find_board
from swobs.hil.build import project_files
from swobs.hil.connection import connect, run_emulator
from swobs.hil.link import Link
from swobs.hil.processes import supervised_process
from swobs.hil.session import HELLO

NETDUINO = find_board("netduinoplus2")

HOST = """
import signal, sys, time
from pathlib import Path
from swobs.hil.boards import find_board
from swobs.hil.connection import run_emulator
from swobs.hil.link import Link

signal.signal(signal.SIGINT, signal.default_int_handler)
with run_emulator(find_board("netduinoplus2"), Path(sys.argv[1])) as port:
    Link(port, "the board").exchange(1)
    print("answered", flush=True)
    time.sleep(60)
"""


def living():
    """Return the parent of every process that has not ended."""
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, parent = stat.read_text().rpartition(")")[2].split()[:2]
        except OSError:
            continue
        if state != "Z":
            parents[int(stat.parent.name)] = int(parent)
    return parents


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("death", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_its_host(netduino_elf, death):
    command = [sys.executable, "-c", HOST, netduino_elf]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as host:
        assert host.stdout.readline() == b"answered\n"
        children = {child for child, parent in living().items() if parent == host.pid}
        host.send_signal(death)
    assert len(children) == 2  # QEMU and its guard
    deadline = time.monotonic() + 10
    while children & living().keys() and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not children & living().keys()


def test_emulator_that_gives_up_is_quoted(netduino_elf):
    board = replace(NETDUINO, emulator=replace(NETDUINO.emulator, machine="no-such-machine"))
    said = r"(?s)Lost the connection.*qemu-system-arm said: .*unsupported machine"
    with pytest.raises(ToolError, match=said), run_emulator(board, netduino_elf) as port:
        Link(port, "the board").exchange(HELLO)


def test_emulator_that_cannot_start_is_named(tmp_path):
    board = replace(NETDUINO, emulator=Qemu(Tool("no-such-emulator", "none"), "any"))
    with (
        pytest.raises(ToolError, match="Cannot start no-such-emulator"),
        run_emulator(board, tmp_path),
    ):
        pass


ECHO = """
#include <avr/io.h>
int main(void)
{
    UBRR0 = 16;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0);
    for (;;) {
        loop_until_bit_is_set(UCSR0A, RXC0);
        const uint8_t byte = UDR0;
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = byte;
    }
}
"""


def test_simavr_loses_nothing_of_a_burst_longer_than_its_queue(tmp_path):
    require_board(find_board("uno"))
    (tmp_path / "echo.c").write_text(ECHO)
    output_of(tmp_path, *UNO, "-Os", "echo.c", "-o", "echo.elf")
    burst = bytes(range(256)) * 4
    with run_emulator(find_board("uno"), tmp_path / "echo.elf") as port:
        port.timeout = 20
        port.write(burst)
        assert port.read(len(burst)) == burst


ESP32 = find_board("esp32dev")
BUILD = "for name in uno microbit esp32dev; do mkdir -p .pio/build/$name; "
BUILD += "touch .pio/build/$name/firmware.elf; done"


@pytest.fixture
def line():
    """A serial device's path, and the descriptor of its other end."""
    board_end, host_end = pty.openpty()
    tty.setraw(host_end)
    yield os.ttyname(host_end), board_end
    os.close(board_end)
    os.close(host_end)


def test_platformio_builds_and_uploads_and_the_arduino_port_answers(tmp_path, monkeypatch, line):
    require("cc", "g++")
    (device, board_end), core, records = line, tmp_path / "core", rough_records(8)
    install_mock_platform(monkeypatch, core)
    monkeypatch.setenv("PLATFORMIO_BUILD_DIR", str(tmp_path / "elsewhere"))
    port = tmp_path / 'my "port" $(touch gotcha) `id`; *'
    port.symlink_to(device)

    with ExitStack() as stack:
        board = []

        def boot_once_flashed(activity, done, total):
            if (activity, done) == ("Flashing esp32dev", total):
                started = supervised_process([core / "flashed"], stdin=board_end, stdout=board_end)
                board.append(stack.enter_context(started))

        options = {"port": str(port), "baud": 57600, "progress": boot_once_flashed}
        connection = stack.enter_context(connect(aircraft(), ESP32, **options))
        outputs = b"".join(connection.session.step(record.tobytes()).output for record in records)
        assert board[0].stderr.readline() == b"57600 baud\n"

    assert outputs == Reference(aircraft()).run(records).tobytes()
    assert (core / "port").read_text() == f"{device}\n"
    assert (connection.session.identity.board, connection.emulated) == ("esp32dev", False)
    assert connection.tick_unit == "microseconds"
    assert connection.footprint.observer_ram == connection.session.observer_ram


def test_id_that_the_platform_lacks_is_bad_input(tmp_path, monkeypatch, line):
    install_mock_platform(monkeypatch, tmp_path)
    with pytest.raises(InputError, match='espressif32 has no board "nonesuch"'):
        connection.flash(aircraft(), find_board("espressif32:nonesuch"), line[0], 9600, silent)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("uno", "atmelavr\nboard = uno\n"), ("microbit", "nordicnrf51\nboard = bbcmicrobit\n")],
)
def test_emulated_board_on_a_port_takes_its_official_platform(
    name, settings, tmp_path, monkeypatch, line
):
    monkeypatch.setenv("SEEN", str(tmp_path / "seen"))
    replace_platformio(monkeypatch, f'{BUILD}; {{ cat platformio.ini; echo "$@"; }} > "$SEEN"')
    connection.flash(aircraft(), find_board(name), line[0], 9600, silent)
    seen = (tmp_path / "seen").read_text()
    assert f"platform = {settings}framework = arduino\n" in seen
    assert seen.endswith(f"--target=upload --upload-port={line[0]}\n")


def test_failed_upload_quotes_the_uploader(monkeypatch, line):
    replace_platformio(monkeypatch, f'{BUILD}; [ -z "$1" ] || ! echo "Error: not in sync" >&2')
    with pytest.raises(ToolError, match=r"(?s)could not flash.*not in sync"):
        connection.flash(aircraft(), ESP32, line[0], 9600, silent)


@pytest.mark.parametrize(
    ("name", "port", "error", "message"),
    [
        ("hifive1", "/dev/ttyUSB0", InputError, "cannot flash.*add --no-upload"),
        ("esp32dev", "loop://", InputError, "through the URL"),
        ("esp32dev", "/dev/tty$(reboot)", InputError, "to a shell"),
        ("esp32dev", "/dev/no-such-port", ToolError, "no such device"),
    ],
)
def test_hopeless_upload_is_refused_before_the_build(name, port, error, message, monkeypatch):
    replace_platformio(monkeypatch, "exit 1")
    with pytest.raises(error, match=message):
        connection.flash(aircraft(), find_board(name), port, 9600, silent)


def test_port_is_awaited_after_an_upload_but_not_for_ever(tmp_path, monkeypatch, line):
    port = tmp_path / "port"
    with subprocess.Popen(["sh", "-c", 'sleep 0.3; ln -s "$0" "$1"', line[0], port]):
        connection.reopen(str(port), 9600).close()
    monkeypatch.setattr(connection, "_REENUMERATION_SECONDS", 0.1)
    with pytest.raises(ToolError, match="under another name"):
        connection.reopen(str(tmp_path / "gone"), 9600)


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
    board = find_board(request.param)
    require_board(board)
    files = project_files(aircraft(), board, 9600)
    files[HARNESS] = files[HARNESS].replace("swobs_harness_step", "unused_step")
    files[HARNESS] += KNOWN_STEPS.replace("DIVISOR", DIVISORS[board.name][0])
    with build.temporary_build(aircraft(), board, files, lambda *_: None) as made:
        yield board, made


@pytest.fixture
def board(rigged, monkeypatch):
    monkeypatch.setattr(connection, "temporary_build", lambda *_: nullcontext(rigged[1]))
    return rigged[0]


def test_ticks_are_exact_the_stack_is_measured_and_the_baud_rate_is_set(board):
    with connect(aircraft(), board) as line:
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
    command = connection._emulator_command

    def by_hand(*arguments):
        return [word for word in command(*arguments) if not word.startswith(("-icount", "shift="))]

    monkeypatch.setattr(connection, "_emulator_command", by_hand)
    with connect(aircraft(), board) as line:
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
        connect(aircraft(), find_board(name), **options),
    ):
        pass
