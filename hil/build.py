"""Build the test firmware with PlatformIO, offline."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from swobs.codegen.compiler import host_compiler
from swobs.codegen.program import Program
from swobs.designer.errors import InputError, ToolError
from swobs.designer.files import read_text, replacing, write_text
from swobs.designer.progress import Progress, silent
from swobs.hil.boards import Board, missing_build_tools, require_tools
from swobs.hil.processes import guarded
from swobs.hil.project import MARK, project_files

_ELF = "firmware.elf"
_BUILD_SECONDS = 600
_MESSAGE_LINES = 30


@dataclass(frozen=True)
class Firmware:
    """A finished build. `elf` is an absolute path."""

    elf: Path


def build_firmware(
    program: Program, board: Board, directory: Path, progress: Progress = silent
) -> Firmware:
    """Leave in `directory` a PlatformIO project for this design and board, and its firmware.elf.

    The build runs in a temporary folder. So a failure leaves `directory` as it was, and its name,
    which PlatformIO would read as a pattern and pass to a shell, may hold any character.
    """
    require_tools(board, missing_build_tools(board))
    project = project_files(program, board)
    _refuse_to_overwrite(directory, [*project, _ELF])
    activity = f"Building for {board.name}"
    progress(activity, 0, 1)
    with TemporaryDirectory(prefix="swobs-") as scratch:
        _write(Path(scratch), project)
        built = _run_platformio(Path(scratch), board)
        _write(directory, project)
        with replacing(directory / _ELF) as draft:
            shutil.copy(built, draft)
    progress(activity, 1, 1)
    return Firmware((directory / _ELF).resolve())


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


def _run_platformio(project: Path, board: Board) -> Path:
    if "$" in str(project):
        raise ToolError(f"PlatformIO cannot build in {project}. Set TMPDIR to a path with no $.")
    command = [sys.executable, "-m", "platformio", "run", "--silent"]
    with guarded(command, directory=project, environment=_environment(project, board)) as process:
        try:
            log, complaints = process.communicate(timeout=_BUILD_SECONDS)
        except subprocess.TimeoutExpired:
            raise ToolError(
                f'PlatformIO did not finish the build for "{board.name}" in {_BUILD_SECONDS} s.'
            ) from None
    elf = project / ".pio" / "build" / board.name / _ELF
    if process.returncode != 0 or not elf.is_file():
        lines = (complaints or log).decode(errors="replace").strip().splitlines()
        message = "\n".join(lines[:_MESSAGE_LINES])
        raise ToolError(f'PlatformIO could not build the firmware for "{board.name}":\n{message}')
    return elf


def _environment(project: Path, board: Board) -> dict[str, str]:
    """Keep the user's PlatformIO settings out of the build, and PlatformIO off the network."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("PLATFORMIO_")}
    if board.compiler is None:
        compiler, *flags = host_compiler()
        if os.sep in compiler:  # the build runs in another folder
            compiler = str(Path(compiler).absolute())
        inherited["CC"] = shlex.join([compiler, *flags])
    return inherited | {
        "PLATFORMIO_CORE_DIR": str(project / ".pio" / "core"),
        "PLATFORMIO_SETTING_ENABLE_TELEMETRY": "no",
        "PLATFORMIO_DISABLE_UPGRADE_CHECK": "true",
    }
