"""Build the test firmware: write a PlatformIO project for a design and a board, and run it.

For the built-in boards the project carries its own platform, so that it builds offline. PlatformIO
always runs in a temporary folder, under a timeout, and without the user's build settings.
"""

import json
import os
import re
import select
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from jinja2 import StrictUndefined, Template
from platformio.dependencies import get_core_dependencies

from swobs.codegen.formats import FLOAT64
from swobs.codegen.host.compiler import host_compiler
from swobs.codegen.ir import Program
from swobs.designer.errors import InputError, ToolError
from swobs.designer.io.files import atomic_write, read_text, write_text
from swobs.designer.progress import Progress, silent
from swobs.hil.boards import Board, missing_build_tools, require_tools
from swobs.hil.footprint import ELF, Footprint, measure_footprint
from swobs.hil.ports import DEFAULT_BAUD
from swobs.hil.processes import supervised_process
from swobs.hil.session import firmware_identity, observer_files

_INI_MARKER = "; Test firmware written by swobs, which rewrites this file."
"""The first line of platformio.ini, by which a folder is known as one that swobs wrote."""

_FIRMWARE = files("swobs.firmware")

_COMMAND = (sys.executable, "-m", "platformio", "run")
_TOTAL_SECONDS = 3600.0
"""Enough to download a toolchain."""
_SILENT_SECONDS = 300.0
_REGISTRY_SECONDS = 25.0
"""With no network, PlatformIO names a package and then retries in silence, for minutes."""
_EXCERPT_LINES = 30

_ASKING_REGISTRY = re.compile(r"Manager: Installing .*\n\Z")
_NO_NETWORK = re.compile(r"HTTPClientError|InternetConnectionError")
_ERROR = re.compile(r"error:|undefined reference|\*\*\* \w|Unknown\w+:", re.IGNORECASE)
_INSTALLATION_VARIABLE = re.compile(
    r"PLATFORMIO_((CORE|PLATFORMS|PACKAGES|CACHE)_DIR|SETTING_\w+|AUTH_TOKEN)"
)
"""The variables that say how a user's PlatformIO is set up, and leave the build as it is."""


@dataclass(frozen=True)
class Firmware:
    """A finished build. `elf` is an absolute path, and `footprint` holds its sizes in bytes."""

    elf: Path
    footprint: Footprint


@dataclass(frozen=True)
class Transcript:
    """The output of one run of PlatformIO, and whether it succeeded."""

    log: str
    succeeded: bool

    def excerpt(self) -> str:
        """Return the lines from just before the first error, or else the last ones."""
        lines = self.log.strip().splitlines()
        errors = (number for number, line in enumerate(lines) if _ERROR.search(line))
        start = max(0, next(errors, len(lines) - _EXCERPT_LINES + 3) - 3)
        return "\n".join(lines[start : start + _EXCERPT_LINES])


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
    project = prepare_project(program, board, baud)
    _refuse_to_overwrite(directory, [*project, ELF])
    try:
        with temporary_build(program, board, project, progress) as (_, firmware):
            _write_project(directory, project)
            with atomic_write(directory / ELF) as draft:
                shutil.copy(firmware.elf, draft)
    except ToolError as error:
        if board.platform is None:
            raise
        _write_project(directory, project)
        earlier = f" The {ELF} there is of an earlier build." if (directory / ELF).exists() else ""
        raise ToolError(
            f"{error}\nThe project is in {directory}, where `pio run` builds it.{earlier}"
        ) from None
    return Firmware((directory / ELF).resolve(), firmware.footprint)


def prepare_project(program: Program, board: Board, baud: int) -> dict[str, str]:
    """Return the project's files, after checking the baud rate, the number type and the tools."""
    if baud not in board.bauds:
        raise InputError(
            f'The board "{board.name}" cannot run at {baud} baud. Choose a whole number from '
            f"{board.bauds[0]} to {board.bauds[-1]}, such as {DEFAULT_BAUD}."
        )
    if board.is_avr and program.format == FLOAT64:
        raise InputError(
            f'The design "{program.name}" computes in float64, of 8 bytes, but a double has '
            f'4 bytes on the board "{board.name}", as on every AVR. Set type = "float32".'
        )
    require_tools(board, missing_build_tools(board))
    return project_files(program, board, baud)


def project_files(program: Program, board: Board, baud: int = DEFAULT_BAUD) -> dict[str, str]:
    """Return the text of every file, by its path in the project."""
    identity = firmware_identity(program, board.name).to_bytes()
    portable = sorted(f"src/{file.name}" for file in (_FIRMWARE / "src").iterdir())
    project = {
        **{path: read_firmware_file(path) for path in portable if path.endswith((".c", ".h"))},
        **{f"src/ports/{name}": read_firmware_file(f"ports/{name}") for name in board.port_files},
        **{f"src/observer/{name}": text for name, text in observer_files(program).items()},
        "src/swobs_identity.h": _render_template("swobs_identity.h.j2", identity=identity),
    }
    # Sources are listed one by one, so that other files in the folder stay out of the build.
    sources = sorted(path.removeprefix("src/") for path in project if path.endswith((".c", ".cpp")))
    settings = _render_template(
        "platformio.ini.j2", mark=_INI_MARKER, board=board, baud=baud, sources=sources
    )
    return (
        {"platformio.ini": settings}
        | project
        | ({} if board.platform else _offline_platform_files(board))
    )


@contextmanager
def temporary_build(
    program: Program, board: Board, project: Mapping[str, str], progress: Progress
) -> Iterator[tuple[Path, Firmware]]:
    """Yield a temporary folder in which the project has been built, and the firmware in it.

    PlatformIO would read the name of a user's folder as a pattern, and pass it to a shell.
    """
    activity = f"Building for {board.name}"
    progress(activity, 0, 1)
    with TemporaryDirectory(prefix="swobs-") as scratch:
        folder = Path(scratch)
        _write_project(folder, project)
        transcript = run_platformio(folder, board)
        products = folder / ".pio" / "build" / board.name
        footprint = measure_footprint(program, board, products, transcript.log)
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


def run_platformio(project: Path, board: Board, *arguments: str) -> Transcript:
    """Run `pio run` in the project. Raise ToolError if it stalls, or lacks the network."""
    if "$" in str(project):
        raise ToolError(f"PlatformIO cannot build in {project}. Set TMPDIR to a path with no $.")
    with supervised_process(
        [*_COMMAND, *arguments],
        stderr=subprocess.STDOUT,
        directory=project,
        environment=_build_environment(project, board),
    ) as process:
        assert process.stdout is not None
        log, ended = _read_output(process.stdout.fileno())
        transcript = Transcript(log, ended and process.wait() == 0)
    offline = _NO_NETWORK.search(log) if ended else _ASKING_REGISTRY.search(log)
    if board.platform and offline and not transcript.succeeded:
        raise ToolError(
            f'The board "{board.name}" needs PlatformIO\'s platform {board.platform.name} and its '
            "tools, but PlatformIO cannot reach its registry to download them. Connect to the "
            "network, and try again."
        )
    if not ended:
        raise ToolError(
            f'PlatformIO did not finish for "{board.name}", and was stopped. It last said:\n'
            f"{transcript.excerpt()}"
        )
    return transcript


def read_firmware_file(path: str) -> str:
    """Return the text of one of the firmware's files."""
    return _FIRMWARE.joinpath(path).read_text(encoding="utf-8")


def _offline_platform_files(board: Board) -> dict[str, str]:
    """Return the files that let PlatformIO build without its registry."""
    paths = ["platform/platform.json", "platform/builder/main.py", "tool-scons/scons.py"]
    if board.toolchain:
        paths += [f"platform/boards/{board.name}.json"]
        paths += ["platform/builder/arduino.py"] if board.toolchain.arduino_core else []
    # With the version that this PlatformIO asks for, it downloads no other.
    version = get_core_dependencies()["tool-scons"].lstrip("~^=")
    manifest = json.dumps({"name": "tool-scons", "version": version}, indent=2) + "\n"
    return {path: read_firmware_file(path) for path in paths} | {
        "tool-scons/package.json": manifest
    }


def _render_template(path: str, **values: object) -> str:
    template: Template = Template(
        read_firmware_file(path),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return template.render(values)


def _read_output(pipe: int) -> tuple[str, bool]:
    """Return the output, and whether it ended before a timeout."""
    log, deadline = "", time.monotonic() + _TOTAL_SECONDS
    while (left := deadline - time.monotonic()) > 0:
        timeout = _REGISTRY_SECONDS if _ASKING_REGISTRY.search(log) else _SILENT_SECONDS
        if not select.select([pipe], [], [], min(timeout, left))[0]:
            break
        if not (data := os.read(pipe, 65536)):
            return log, True
        log += data.decode(errors="replace")
    return log, False


def _build_environment(project: Path, board: Board) -> dict[str, str]:
    """Keep the user's build settings out. Only an official platform may use the network."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("PLATFORMIO_")
        or (board.platform and _INSTALLATION_VARIABLE.fullmatch(name))
    }
    for name, value in environment.items():  # the build runs in another folder
        if name.startswith("PLATFORMIO_") and name.endswith("_DIR") and value:
            environment[name] = str(Path(value).expanduser().absolute())
    if board.platform is None:
        environment["PLATFORMIO_CORE_DIR"] = str(project / ".pio" / "core")
    if board.is_host:
        compiler, *flags = host_compiler()
        if os.sep in compiler:
            compiler = str(Path(compiler).absolute())
        environment["CC"] = shlex.join([compiler, *flags])
    return environment | {
        "PLATFORMIO_SETTING_ENABLE_TELEMETRY": "no",
        "PLATFORMIO_DISABLE_UPGRADE_CHECK": "true",
        "PLATFORMIO_NO_ANSI": "true",
        "PYTHONUNBUFFERED": "1",
        "LC_MESSAGES": "C",
    }


def _refuse_to_overwrite(directory: Path, paths: Iterable[str]) -> None:
    if os.path.lexists(directory) and not directory.is_dir():
        raise InputError(f"{directory} is not a folder. Name a folder for the firmware project.")
    settings = directory / "platformio.ini"
    if os.path.lexists(settings) and read_text(settings).startswith(_INI_MARKER):
        return
    for path in paths:
        if os.path.lexists(directory / path):
            raise InputError(
                f"{directory / path} exists, and is not part of a firmware project that swobs "
                "wrote. Choose another folder."
            )


def _write_project(directory: Path, project: Mapping[str, str]) -> None:
    for path, text in project.items():
        write_text(directory / path, text)
