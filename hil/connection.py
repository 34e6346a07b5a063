"""Connect to a board: start it in an emulator, flash it through a port, or attach to it.

An emulated board runs in QEMU or simavr, or as a host process. A real one is flashed by its
official PlatformIO platform. Either way the result is a Session on an open serial line.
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
from swobs.hil.build import prepare_project, read_firmware_file, run_platformio, temporary_build
from swobs.hil.footprint import Footprint
from swobs.hil.link import Link
from swobs.hil.ports import DEFAULT_BAUD, open_port
from swobs.hil.processes import supervised_process
from swobs.hil.session import Session

_MESSAGE_BYTES = 2000
_COMPILE_SECONDS = 120
_QEMU_OPTIONS = ("-nodefaults", "-display", "none", "-nic", "none", "-serial", "stdio")

_SHELL_SAFE_PATH = re.compile(r"/[\w/.:@+,-]+")
_REENUMERATION_SECONDS = 10.0
"""A board with its own USB leaves the bus when it restarts, and takes a while to come back."""
_MANUAL_FLASH_ADVICE = (
    "Build the firmware with `swobs firmware`, flash or start it yourself, and add --no-upload."
)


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
def connect(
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
        with _connect_emulated(program, board, baud, progress) as connection:
            yield connection
        return
    footprint = flash(program, board, port, baud, progress) if upload else None
    with (reopen if upload else open_port)(port, baud) as line:
        yield Connection(Session(Link(line, f"the board on {port}"), program), False, footprint)


@contextmanager
def run_emulator(board: Board, elf: Path) -> Iterator[serial.SerialBase]:
    """Yield the open port of a running board, which is stopped when the block ends.

    The line is a loopback connection, firmware before the emulator starts and handed to it as its
    standard input and output. So no port number is guessed, and nothing listens during the run.
    simavr's bridge is built beside `elf`.
    """
    command = [*_emulator_command(board, elf.parent), str(elf)]
    with ExitStack() as stack:
        stderr = stack.enter_context(TemporaryFile())
        with socket.create_server(("127.0.0.1", 0)) as server:
            port = stack.enter_context(open_port(f"socket://127.0.0.1:{server.getsockname()[1]}"))
            line, _ = server.accept()
        with line:
            line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            stack.enter_context(
                supervised_process(
                    command, stdin=line.fileno(), stdout=line.fileno(), stderr=stderr.fileno()
                )
            )
        try:
            yield port
        except ToolError as error:
            stderr.seek(0)
            if output := stderr.read(_MESSAGE_BYTES).decode(errors="replace").strip():
                raise ToolError(f"{error}\n{Path(command[0]).name} said: {output}") from None
            raise


def flash(program: Program, board: Board, port: str, baud: int, progress: Progress) -> Footprint:
    """Build the firmware, and upload it to the board on `port`."""
    if board.flashed_by:
        board = arduino_board(board.name, board.flashed_by)
    if board.platform is None:
        raise InputError(
            f'swobs cannot flash the board "{board.name}" through {port}. {_MANUAL_FLASH_ADVICE} '
            "Or leave out --port to have swobs start the board."
        )
    device = _shell_safe_device(port)
    project = prepare_project(program, board, baud)
    # A wrong name shows before a long build, and before a debug probe flashes whatever it finds.
    open_port(port, baud).close()
    with temporary_build(program, board, project, progress) as (folder, firmware):
        activity = f"Flashing {board.name}"
        progress(activity, 0, 1)
        transcript = run_platformio(folder, board, "--target=upload", f"--upload-port={device}")
    if not transcript.succeeded:
        raise ToolError(
            f'PlatformIO could not flash the board "{board.name}" on {port}. Check that it is '
            f"that board, and that no other program uses it.\n{transcript.excerpt()}"
        )
    progress(activity, 1, 1)
    return firmware.footprint


def reopen(port: str, baud: int) -> serial.SerialBase:
    """Open the port of a board that has just been flashed."""
    deadline = time.monotonic() + _REENUMERATION_SECONDS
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
def _connect_emulated(
    program: Program, board: Board, baud: int, progress: Progress
) -> Iterator[Connection]:
    require_tools(board, missing_tools(board))
    with ExitStack() as stack:
        # The folder goes once the board has answered, so a run that is killed leaves nothing.
        with temporary_build(program, board, prepare_project(program, board, baud), progress) as (
            _,
            firmware,
        ):
            line = stack.enter_context(run_emulator(board, firmware.elf))
            session = Session(Link(line, f'the board "{board.name}"'), program)
        instruction_nanoseconds = None
        if isinstance(board.emulator, Qemu) and session.tick_unit == "nanoseconds":
            instruction_nanoseconds = 2**board.emulator.shift
        yield Connection(session, True, firmware.footprint, instruction_nanoseconds)


def _emulator_command(board: Board, folder: Path) -> list[str]:
    """Return the emulator's command line, up to the firmware's path."""
    match board.emulator:
        case Qemu(tool, machine, shift):
            return [
                tool.program,
                "-M",
                machine,
                *_QEMU_OPTIONS,
                "-icount",
                f"shift={shift}",
                "-kernel",
            ]
        case Simavr(processor, hertz):
            return [str(_build_simavr_bridge(folder)), processor, str(hertz)]
    return []


def _build_simavr_bridge(folder: Path) -> Path:
    bridge = folder / "simavr"
    command = [*host_compiler(), "-O2", "-x", "c", "-", "-o", str(bridge), "-lsimavr"]
    source = read_firmware_file("emulators/simavr_bridge.c").encode()
    try:
        subprocess.run(
            command, input=source, capture_output=True, timeout=_COMPILE_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError) as error:
        output = (getattr(error, "stderr", None) or b"")[:_MESSAGE_BYTES].decode(errors="replace")
        raise ToolError(
            f"Cannot build the program that runs simavr. Check CC, and that libsimavr-dev is "
            f"installed.\n{output or error}"
        ) from None
    return bridge


def _shell_safe_device(port: str) -> str:
    """Return the port's real path, unless an uploader's shell would interpret it."""
    if "://" in port:
        raise InputError(
            f"swobs cannot flash a board through the URL {port}. {_MANUAL_FLASH_ADVICE}"
        )
    device = os.path.realpath(port)
    if not _SHELL_SAFE_PATH.fullmatch(device):
        raise InputError(
            f'PlatformIO would pass the port\'s name "{device}" to a shell, where it is not plain '
            f"text. {_MANUAL_FLASH_ADVICE}"
        )
    return device
