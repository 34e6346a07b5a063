"""Start a firmware in its board's emulator, or as a host process, and open its serial line."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile

import serial

from swobs.designer.errors import ToolError
from swobs.hil.boards import Board
from swobs.hil.ports import open_port
from swobs.hil.processes import guarded

_MESSAGE_BYTES = 2000


@contextmanager
def emulated(board: Board, elf: Path) -> Iterator[serial.Serial]:
    """Yield the open port of a running board, which is stopped when the block ends.

    The line is a loopback connection, made before the emulator starts and handed to it as its
    standard input and output. So no port number is guessed, and nothing listens during the run.
    """
    emulator = [board.emulator.program, *board.emulator_arguments] if board.emulator else []
    command = [*emulator, str(elf)]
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
