"""Start a firmware in its board's emulator, or as a host process, and open its serial line."""

import socket
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile

import serial

from swobs.codegen.host.compiler import host_compiler
from swobs.designer.errors import ToolError
from swobs.hil.boards import Board, Qemu, Simavr
from swobs.hil.ports import open_port
from swobs.hil.processes import guarded
from swobs.hil.project import bundled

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
