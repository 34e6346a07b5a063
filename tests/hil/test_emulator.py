import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from support.boards import aircraft
from support.tools import require
from swobs.designer.errors import ToolError
from swobs.hil.boards import Tool, board_named
from swobs.hil.build import build_firmware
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


@pytest.fixture(scope="module")
def elf(tmp_path_factory):
    require("arm-none-eabi-gcc", "qemu-system-arm")
    return build_firmware(aircraft(), NETDUINO, tmp_path_factory.mktemp("netduino")).elf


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
def test_no_process_outlives_its_host(elf, death):
    with subprocess.Popen([sys.executable, "-c", HOST, elf], stdout=subprocess.PIPE) as host:
        assert host.stdout.readline() == b"answered\n"
        children = {child for child, parent in living().items() if parent == host.pid}
        host.send_signal(death)
    assert len(children) == 2  # QEMU and its guard
    deadline = time.monotonic() + 10
    while children & living().keys() and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not children & living().keys()


def test_emulator_that_gives_up_is_quoted(elf):
    board = replace(NETDUINO, emulator_arguments=("-M", "no-such-machine", "-kernel"))
    said = r"(?s)Lost the connection.*qemu-system-arm said: .*unsupported machine"
    with pytest.raises(ToolError, match=said), emulated(board, elf) as port:
        Link(port, "the board").exchange(HELLO)


def test_emulator_that_cannot_start_is_named(tmp_path):
    board = replace(NETDUINO, emulator=Tool("no-such-emulator", "none"))
    with pytest.raises(ToolError, match="Cannot start no-such-emulator"), emulated(board, tmp_path):
        pass
