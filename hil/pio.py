"""Run PlatformIO on a project, for a bounded time."""

import os
import re
import select
import shlex
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from swobs.codegen.host.compiler import host_compiler
from swobs.designer.errors import ToolError
from swobs.hil.boards import Board
from swobs.hil.processes import guarded

_COMMAND = (sys.executable, "-m", "platformio", "run")
_TOTAL_SECONDS = 3600.0
"""Enough to download a toolchain."""
_SILENT_SECONDS = 300.0
_REGISTRY_SECONDS = 25.0
"""With no network, PlatformIO names a package and then retries in silence, for minutes."""
_MESSAGE_LINES = 30

_ASKING_REGISTRY = re.compile(r"Manager: Installing .*\n\Z")
_NO_NETWORK = re.compile(r"HTTPClientError|InternetConnectionError")
_ERROR = re.compile(r"error:|undefined reference|\*\*\* \w|Unknown\w+:", re.IGNORECASE)
_SET_UP = re.compile(r"PLATFORMIO_((CORE|PLATFORMS|PACKAGES|CACHE)_DIR|SETTING_\w+|AUTH_TOKEN)")
"""The variables that say how a user's PlatformIO is set up, and leave the build as it is."""


@dataclass(frozen=True)
class Transcript:
    """All that one run printed."""

    log: str
    succeeded: bool

    def excerpt(self) -> str:
        """Return the lines from just before the first error, or else the last ones."""
        lines = self.log.strip().splitlines()
        errors = (number for number, line in enumerate(lines) if _ERROR.search(line))
        start = max(0, next(errors, len(lines) - _MESSAGE_LINES + 3) - 3)
        return "\n".join(lines[start : start + _MESSAGE_LINES])


def pio_run(project: Path, board: Board, *arguments: str) -> Transcript:
    """Run `pio run` in the project. Raise ToolError if it stalls, or lacks the network."""
    if "$" in str(project):
        raise ToolError(f"PlatformIO cannot build in {project}. Set TMPDIR to a path with no $.")
    with guarded(
        [*_COMMAND, *arguments],
        stderr=subprocess.STDOUT,
        directory=project,
        environment=_environment(project, board),
    ) as process:
        assert process.stdout is not None
        log, ended = _read(process.stdout.fileno())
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


def _read(pipe: int) -> tuple[str, bool]:
    """Return the output, and whether it ended before patience did."""
    log, deadline = "", time.monotonic() + _TOTAL_SECONDS
    while (left := deadline - time.monotonic()) > 0:
        patience = _REGISTRY_SECONDS if _ASKING_REGISTRY.search(log) else _SILENT_SECONDS
        if not select.select([pipe], [], [], min(patience, left))[0]:
            break
        if not (data := os.read(pipe, 65536)):
            return log, True
        log += data.decode(errors="replace")
    return log, False


def _environment(project: Path, board: Board) -> dict[str, str]:
    """Keep the user's build settings out. Only an official platform may use the network."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("PLATFORMIO_") or (board.platform and _SET_UP.fullmatch(name))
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
