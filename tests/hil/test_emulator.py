import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from support.boards import require_board
from support.c import UNO, output_of
from swobs.designer.errors import ToolError
from swobs.hil.boards import Qemu, Tool, board_named
from swobs.hil.emulator import emulated
from swobs.hil.link import Link
from swobs.hil.session import HELLO

NETDUINO = board_named("netduinoplus2")

HOST = """
import signal, sys, time
from pathlib import Path
from swobs.hil.boards import board_named
from swobs.hil.emulator import emulated
from swobs.hil.link import Link

signal.signal(signal.SIGINT, signal.default_int_handler)
with emulated(board_named("netduinoplus2"), Path(sys.argv[1])) as port:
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
    with pytest.raises(ToolError, match=said), emulated(board, netduino_elf) as port:
        Link(port, "the board").exchange(HELLO)


def test_emulator_that_cannot_start_is_named(tmp_path):
    board = replace(NETDUINO, emulator=Qemu(Tool("no-such-emulator", "none"), "any"))
    with pytest.raises(ToolError, match="Cannot start no-such-emulator"), emulated(board, tmp_path):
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
    require_board(board_named("uno"))
    (tmp_path / "echo.c").write_text(ECHO)
    output_of(tmp_path, *UNO, "-Os", "echo.c", "-o", "echo.elf")
    burst = bytes(range(256)) * 4
    with emulated(board_named("uno"), tmp_path / "echo.elf") as port:
        port.timeout = 20
        port.write(burst)
        assert port.read(len(burst)) == burst
