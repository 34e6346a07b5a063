"""What must still be installed to build for a board, and to start it."""

import os
import shutil
import subprocess
from pathlib import Path

from swobs.codegen.host.compiler import host_compiler
from swobs.designer.errors import ToolError
from swobs.hil.boards import Board, Qemu, Simavr, Tool

_SECONDS = 30


def missing_tools(board: Board) -> list[str]:
    """Return what must still be installed to build for this board and to start it."""
    missing = missing_build_tools(board)
    if isinstance(board.emulator, Qemu):
        missing += _missing(board.emulator.tool)
    if isinstance(board.emulator, Simavr):
        missing += _missing_host_compiler()
        if not _has_simavr():
            missing.append("simavr's library (apt install libsimavr-dev)")
    return missing


def missing_build_tools(board: Board) -> list[str]:
    """Return what must still be installed to build. An official platform installs its own."""
    if board.toolchain is None:
        return _missing_host_compiler() if board.is_host else []
    compiler, library = board.toolchain.compiler, board.toolchain.c_library
    missing = _missing(compiler)
    if library and (missing or not _has_c_library(compiler)):
        missing.append(f"a C library for {compiler.program} (apt install {library})")
    if (core := board.toolchain.arduino_core) and not (core / "cores").is_dir():
        missing.append(f"the Arduino core in {core} (apt install arduino-core-avr)")
    return missing


def require_tools(board: Board, missing: list[str]) -> None:
    """Raise ToolError if anything is `missing`."""
    if missing:
        way_out = "" if board.is_host else ' The board "native" needs only a C compiler.'
        raise ToolError(f'The board "{board.name}" needs {" and ".join(missing)}.{way_out}')


def _missing(tool: Tool) -> list[str]:
    return [] if shutil.which(tool.program) else [f"{tool.program} (apt install {tool.package})"]


def _missing_host_compiler() -> list[str]:
    try:
        host_compiler()
    except ToolError:
        named = os.environ.get("CC")
        instead = f" in place of CC={named}, which was not found" if named else ""
        return [f"a C compiler{instead} (apt install build-essential)"]
    return []


def _has_c_library(compiler: Tool) -> bool:
    """Ask GCC, which answers with the bare name if it finds no such file."""
    return Path(_answer([compiler.program, "-print-file-name=libc.a"])).is_absolute()


def _has_simavr() -> bool:
    """Ask the host's compiler for the list of headers that simavr's brings in."""
    question = ["-M", "-include", "simavr/sim_avr.h", "-x", "c", os.devnull]
    return not _missing_host_compiler() and bool(_answer([*host_compiler(), *question]))


def _answer(command: list[str]) -> str:
    """Return what the command prints, or nothing if it fails."""
    try:
        done = subprocess.run(command, capture_output=True, errors="replace", timeout=_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout.strip() if done.returncode == 0 else ""
