"""Flash a real board through its official PlatformIO platform, and open its serial line."""

import os
import re
import time

import serial

from swobs.codegen.ir import Program
from swobs.designer.errors import InputError, ToolError
from swobs.designer.progress import Progress
from swobs.hil.boards import Board, arduino_board
from swobs.hil.build import built, checked_project
from swobs.hil.footprint import Footprint
from swobs.hil.pio import pio_run
from swobs.hil.ports import open_port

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
