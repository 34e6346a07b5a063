"""List boards and serial ports, and build the test firmware."""

import re
from dataclasses import dataclass
from pathlib import Path

from serial.tools.list_ports import comports

from swobs._api.arguments import AnyPath
from swobs._api.designs import require_design
from swobs.codegen.lowering import lower
from swobs.codegen.verification.divergence import check_older_design
from swobs.designer.design import Design
from swobs.designer.progress import Progress, silent
from swobs.hil import build
from swobs.hil.boards import BOARDS, find_board, missing_tools
from swobs.hil.ports import DEFAULT_BAUD


@dataclass(frozen=True)
class BoardStatus:
    """A board, and how far this machine is from running it."""

    name: str
    description: str
    missing: tuple[str, ...]
    """What must still be installed to build for it and to start it."""


def list_boards() -> list[BoardStatus]:
    """Return the boards that swobs can build for offline, and start itself."""
    return [
        BoardStatus(board.name, board.description, tuple(missing_tools(board))) for board in BOARDS
    ]


def list_ports() -> dict[str, str]:
    """Return the description of each serial port by its name, with ttyUSB2 before ttyUSB10."""
    ports = sorted(comports(), key=lambda port: (_natural_sort_key(port.device), port.device))
    return {port.device: "" if port.description == "n/a" else port.description for port in ports}


def build_firmware(
    design: Design,
    board: str,
    directory: AnyPath,
    *,
    baud: int = DEFAULT_BAUD,
    progress: Progress = silent,
) -> build.Firmware:
    """Leave in `directory` the test firmware, and the PlatformIO project that it was built from.

    `board` is one of `list_boards()`, a PlatformIO board id, or `PLATFORM:ID`.
    """
    require_design(design)
    design.check()  # the header will say "certified"
    check_older_design(design)
    target = find_board(board)
    return build.build_firmware(lower(design), target, Path(directory), progress, baud=baud)


def _natural_sort_key(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)
