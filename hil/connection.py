"""Get a session with any board: emulated, flashed through a port, or already running on one.

MERGED: Start a firmware in its board's emulator, or as a host process, and open its serial line.

MERGED: Flash a real board through its official PlatformIO platform, and open its serial line.
"""

import os
import re
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile

import serial

from swobs.codegen.host.compiler import host_compiler
from swobs.codegen.ir import Program
from swobs.designer.errors import InputError, ToolError
from swobs.designer.progress import Progress, silent
from swobs.hil.boards import Board, Qemu, Simavr, arduino_board, missing_tools, require_tools
from swobs.hil.build import built, bundled, checked_project, pio_run
from swobs.hil.footprint import Footprint
from swobs.hil.link import Link
from swobs.hil.ports import DEFAULT_BAUD, open_port
from swobs.hil.processes import guarded
from swobs.hil.session import Session

_MESSAGE_BYTES = 2000
_COMPILE_SECONDS = 120
_QEMU = ("-nodefaults", "-display", "none", "-nic", "none", "-serial", "stdio")


@contextmanager
def emulated(board: Board, elf: Path) -> Iterator[serial.SerialBase]:
    """Yield the open port of a running board, which is stopped when the block ends.

    The line is a loopback connection, made before the emulator starts and handed to it as its
    standard input and output. So no port number is guessed, and nothing listens during the run.
    simavr's bridge is built beside `elf`.
    """
    command = [*_emulator_command(board, elf.parent), str(elf)]
    with ExitStack() as stack:
        complaints = stack.enter_context(TemporaryFile())
        with socket.create_server(("127.0.0.1", 0)) as server:
            port = stack.enter_context(open_port(f"socket://127.0.0.1:{server.getsockname()[1]}"))
            line, _ = server.accept()
        with line:
            line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            stack.enter_context(
                guarded(
                    command, stdin=line.fileno(), stdout=line.fileno(), stderr=complaints.fileno()
                )
            )
        try:
            yield port
        except ToolError as error:
            complaints.seek(0)
            if said := complaints.read(_MESSAGE_BYTES).decode(errors="replace").strip():
                raise ToolError(f"{error}\n{Path(command[0]).name} said: {said}") from None
            raise


def _emulator_command(board: Board, folder: Path) -> list[str]:
    """Return what comes before the firmware's path."""
    match board.emulator:
        case Qemu(tool, machine, shift):
            return [tool.program, "-M", machine, *_QEMU, "-icount", f"shift={shift}", "-kernel"]
        case Simavr(processor, hertz):
            return [str(_simavr_bridge(folder)), processor, str(hertz)]
    return []


def _simavr_bridge(folder: Path) -> Path:
    bridge = folder / "simavr"
    command = [*host_compiler(), "-O2", "-x", "c", "-", "-o", str(bridge), "-lsimavr"]
    source = bundled("emulators/simavr_bridge.c").encode()
    try:
        subprocess.run(
            command, input=source, capture_output=True, timeout=_COMPILE_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError) as error:
        said = (getattr(error, "stderr", None) or b"")[:_MESSAGE_BYTES].decode(errors="replace")
        raise ToolError(
            f"Cannot build the program that runs simavr. Check CC, and that libsimavr-dev is "
            f"installed.\n{said or error}"
        ) from None
    return bridge


_PLAIN_NAME = re.compile(r"/[\w/.:@+,-]+")
_RETURN_SECONDS = 10.0
"""A board with its own USB leaves the bus when it restarts, and takes a while to come back."""
_BY_HAND = (
    "Build the firmware with `swobs firmware`, flash or start it yourself, and add --no-upload."
)


def flash(program: Program, board: Board, port: str, baud: int, progress: Progress) -> Footprint:
    """Build the firmware, and upload it to the board on `port`."""
    if board.flashed_by:
        board = arduino_board(board.name, board.flashed_by)
    if board.platform is None:
        raise InputError(
            f'swobs cannot flash the board "{board.name}" through {port}. {_BY_HAND} '
            "Or leave out --port to have swobs start the board."
        )
    device = _device(port)
    project = checked_project(program, board, baud)
    # A wrong name shows before a long build, and before a debug probe flashes whatever it finds.
    open_port(port, baud).close()
    with built(program, board, project, progress) as (folder, firmware):
        activity = f"Flashing {board.name}"
        progress(activity, 0, 1)
        transcript = pio_run(folder, board, "--target=upload", f"--upload-port={device}")
    if not transcript.succeeded:
        raise ToolError(
            f'PlatformIO could not flash the board "{board.name}" on {port}. Check that it is '
            f"that board, and that no other program uses it.\n{transcript.excerpt()}"
        )
    progress(activity, 1, 1)
    return firmware.footprint


def reopen(port: str, baud: int) -> serial.SerialBase:
    """Open the port of a board that has just been flashed."""
    deadline = time.monotonic() + _RETURN_SECONDS
    while True:
        try:
            return open_port(port, baud)
        except ToolError as error:
            if time.monotonic() > deadline:
                raise ToolError(
                    f"{error} The board was flashed, and may have come back under another name: "
                    "see `swobs boards`, and add --no-upload."
                ) from None
        time.sleep(0.1)


def _device(port: str) -> str:
    """Return a name for the port that stays text in the shell commands of the uploaders."""
    if "://" in port:
        raise InputError(f"swobs cannot flash a board through the URL {port}. {_BY_HAND}")
    device = os.path.realpath(port)
    if not _PLAIN_NAME.fullmatch(device):
        raise InputError(
            f'PlatformIO would pass the port\'s name "{device}" to a shell, where it is not plain '
            f"text. {_BY_HAND}"
        )
    return device


@dataclass(frozen=True)
class Connection:
    """A board that has answered, and what swobs knows of it from having started it."""

    session: Session
    emulated: bool
    """Whether swobs itself started an emulator or a host process. It cannot see behind a port."""
    footprint: Footprint | None
    """None if swobs did not build the firmware."""
    instruction_nanoseconds: int | None = None
    """Set if the board's clock is an emulator's, which advances by this much per instruction."""

    @property
    def tick_unit(self) -> str | None:
        """The unit of what `ticks` returns."""
        return "instructions" if self.instruction_nanoseconds else self.session.tick_unit

    def ticks(self, reported: int | None) -> int | None:
        """Return the cost of a step, given the ticks that the board reported for it."""
        if reported is None or self.instruction_nanoseconds is None:
            return reported
        return round(reported / self.instruction_nanoseconds)


@contextmanager
def connected(
    program: Program,
    board: Board,
    *,
    port: str | None = None,
    upload: bool = True,
    baud: int = DEFAULT_BAUD,
    progress: Progress = silent,
) -> Iterator[Connection]:
    """Yield a connection to a board that runs this program, from its initial state.

    With no `port`, the firmware is built and started here. With one, it is built and flashed,
    unless `upload` is false.
    """
    if port is None:
        _require_emulator(board, upload)
        with _started(program, board, baud, progress) as connection:
            yield connection
        return
    footprint = flash(program, board, port, baud, progress) if upload else None
    with (reopen if upload else open_port)(port, baud) as line:
        yield Connection(Session(Link(line, f"the board on {port}"), program), False, footprint)


def _require_emulator(board: Board, upload: bool) -> None:
    if not upload:
        raise InputError(
            "--no-upload attaches to a board that is already running, so it needs --port. "
            "Leave both out to have swobs start the board."
        )
    if board.platform:
        raise InputError(
            f'swobs has no emulator for the board "{board.name}", so it needs --port. '
            "`swobs boards` lists the serial ports, and the boards that swobs can start."
        )


@contextmanager
def _started(program: Program, board: Board, baud: int, progress: Progress) -> Iterator[Connection]:
    require_tools(board, missing_tools(board))
    with ExitStack() as stack:
        # The folder goes once the board has answered, so a run that is killed leaves nothing.
        with built(program, board, checked_project(program, board, baud), progress) as (_, made):
            line = stack.enter_context(emulated(board, made.elf))
            session = Session(Link(line, f'the board "{board.name}"'), program)
        pace = None
        if isinstance(board.emulator, Qemu) and session.tick_unit == "nanoseconds":
            pace = 2**board.emulator.shift
        yield Connection(session, True, made.footprint, pace)
