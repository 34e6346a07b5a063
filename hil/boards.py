"""The boards that swobs can build for and start, and the tools that each needs."""

import difflib
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from swobs.codegen.compiler import host_compiler
from swobs.designer.errors import InputError, ToolError


@dataclass(frozen=True)
class Tool:
    """A program on PATH, and the Debian package that installs it."""

    program: str
    package: str


@dataclass(frozen=True)
class Board:
    """A target of the test firmware. Its flags and memory are in its PlatformIO manifest."""

    name: str
    description: str
    port_files: tuple[str, ...]
    """Its files in the firmware's `ports` folder."""
    compiler: Tool | None = None
    """None for the host's own, which needs no manifest."""
    c_library: str | None = None
    """The Debian package of the C library, if the compiler comes without one."""
    emulator: Tool | None = None
    """None if the firmware runs as a host process."""
    emulator_arguments: tuple[str, ...] = ()
    """Followed by the firmware's path. They put the serial line on standard input and output."""


_QEMU = ("-nodefaults", "-display", "none", "-nic", "none", "-serial", "stdio", "-kernel")

BOARDS = (
    Board("native", "The firmware as a process on this computer", port_files=("native.c",)),
    Board(
        "netduinoplus2",
        "STM32F405 (Cortex-M4F, hardware floats), emulated by QEMU",
        port_files=("netduinoplus2.c", "cortex_m.c", "cortex_m.ld"),
        compiler=Tool("arm-none-eabi-gcc", "gcc-arm-none-eabi"),
        c_library="libnewlib-arm-none-eabi",
        emulator=Tool("qemu-system-arm", "qemu-system-arm"),
        emulator_arguments=("-M", "netduinoplus2", *_QEMU),
    ),
)


def board_named(name: str) -> Board:
    """Return the board of this name, or raise InputError."""
    boards = {board.name: board for board in BOARDS}
    if name in boards:
        return boards[name]
    nearest = difflib.get_close_matches(name.lower(), boards, n=1)
    hint = f' Did you mean "{nearest[0]}"?' if nearest else ""
    raise InputError(f'There is no board "{name}".{hint} The boards are: {", ".join(boards)}.')


def missing_tools(board: Board) -> list[str]:
    """Return what must still be installed to build for this board and to start it."""
    return missing_build_tools(board) + _missing(board.emulator)


def missing_build_tools(board: Board) -> list[str]:
    """Return what must still be installed to build for this board."""
    if board.compiler is None:
        try:
            host_compiler()
        except ToolError:
            named = os.environ.get("CC")
            instead = f" in place of CC={named}, which was not found" if named else ""
            return [f"a C compiler{instead} (apt install build-essential)"]
        return []
    missing = _missing(board.compiler)
    if board.c_library and (missing or not _has_c_library(board.compiler)):
        missing.append(f"a C library for {board.compiler.program} (apt install {board.c_library})")
    return missing


def require_tools(board: Board, missing: list[str]) -> None:
    """Raise ToolError if anything is `missing`."""
    if missing:
        way_out = ' The board "native" needs only a C compiler.' if board.compiler else ""
        raise ToolError(f'The board "{board.name}" needs {" and ".join(missing)}.{way_out}')


def _missing(tool: Tool | None) -> list[str]:
    if tool is None or shutil.which(tool.program):
        return []
    return [f"{tool.program} (apt install {tool.package})"]


def _has_c_library(compiler: Tool) -> bool:
    """Ask GCC, which answers with the bare name if it finds no such file."""
    command = [compiler.program, "-print-file-name=libc.a"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False
    return Path(answer.strip()).is_absolute()
