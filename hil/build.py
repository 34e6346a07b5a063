"""Build the test firmware with PlatformIO."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from swobs.codegen.ir import Program
from swobs.designer.errors import InputError, ToolError
from swobs.designer.io.files import read_text, replacing, write_text
from swobs.designer.progress import Progress, silent
from swobs.hil.boards import Board
from swobs.hil.footprint import ELF, Footprint, footprint_of
from swobs.hil.pio import pio_run
from swobs.hil.ports import DEFAULT_BAUD
from swobs.hil.project import MARK, project_files
from swobs.hil.tools import missing_build_tools, require_tools


@dataclass(frozen=True)
class Firmware:
    """A finished build. `elf` is an absolute path, and `footprint` holds its sizes in bytes."""

    elf: Path
    footprint: Footprint


def build_firmware(
    program: Program,
    board: Board,
    directory: Path,
    progress: Progress = silent,
    *,
    baud: int = DEFAULT_BAUD,
) -> Firmware:
    """Leave in `directory` a PlatformIO project for this design and board, and its firmware.elf.

    A failure leaves `directory` as it was, with one exception: if an official platform cannot
    build here, the project is still written, to be built elsewhere or later.
    """
    project = checked_project(program, board, baud)
    _refuse_to_overwrite(directory, [*project, ELF])
    try:
        with built(program, board, project, progress) as (_, firmware):
            _write(directory, project)
            with replacing(directory / ELF) as draft:
                shutil.copy(firmware.elf, draft)
    except ToolError as error:
        if board.platform is None:
            raise
        _write(directory, project)
        earlier = f" The {ELF} there is of an earlier build." if (directory / ELF).exists() else ""
        raise ToolError(
            f"{error}\nThe project is in {directory}, where `pio run` builds it.{earlier}"
        ) from None
    return Firmware((directory / ELF).resolve(), firmware.footprint)


def checked_project(program: Program, board: Board, baud: int) -> dict[str, str]:
    """Return the project's files, unless it is plain already that they cannot be built."""
    if baud not in board.bauds:
        raise InputError(
            f'The board "{board.name}" cannot run at {baud} baud. Choose a whole number from '
            f"{board.bauds[0]} to {board.bauds[-1]}, such as {DEFAULT_BAUD}."
        )
    if board.is_avr and program.number_type == "float64":
        raise InputError(
            f'The design "{program.name}" computes in float64, of 8 bytes, but a double has '
            f'4 bytes on the board "{board.name}", as on every AVR. Set type = "float32".'
        )
    require_tools(board, missing_build_tools(board))
    return project_files(program, board, baud)


@contextmanager
def built(
    program: Program, board: Board, project: Mapping[str, str], progress: Progress
) -> Iterator[tuple[Path, Firmware]]:
    """Yield a temporary folder in which the project has been built, and the firmware in it.

    PlatformIO would read the name of a user's folder as a pattern, and pass it to a shell.
    """
    activity = f"Building for {board.name}"
    progress(activity, 0, 1)
    with TemporaryDirectory(prefix="swobs-") as scratch:
        folder = Path(scratch)
        _write(folder, project)
        transcript = pio_run(folder, board)
        products = folder / ".pio" / "build" / board.name
        footprint = footprint_of(program, board, products, transcript.log)
        if board.platform and "Unknown board ID" in transcript.log:
            raise InputError(
                f'The platform {board.platform.name} has no board "{board.platform.board}". '
                "`pio boards` lists the ids."
            )
        if not transcript.succeeded or not (products / ELF).is_file():
            raise ToolError(
                f'PlatformIO could not build the firmware for "{board.name}":\n'
                f"{transcript.excerpt()}"
            )
        progress(activity, 1, 1)
        yield folder, Firmware(products / ELF, footprint)


def _refuse_to_overwrite(directory: Path, paths: Iterable[str]) -> None:
    if os.path.lexists(directory) and not directory.is_dir():
        raise InputError(f"{directory} is not a folder. Name a folder for the firmware project.")
    settings = directory / "platformio.ini"
    if os.path.lexists(settings) and read_text(settings).startswith(MARK):
        return
    for path in paths:
        if os.path.lexists(directory / path):
            raise InputError(
                f"{directory / path} exists, and is not part of a firmware project that swobs "
                "wrote. Choose another folder."
            )


def _write(directory: Path, project: Mapping[str, str]) -> None:
    for path, text in project.items():
        write_text(directory / path, text)
