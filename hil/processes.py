"""Start processes that cannot outlive this one."""

import os
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from swobs.designer.errors import ToolError

_GUARD = ("/bin/sh", "-c", "read _; kill -s KILL 0")
"""Waits for the end of its input, then kills its own process group."""


@contextmanager
def supervised_process(
    command: Sequence[str],
    *,
    stdin: int = subprocess.DEVNULL,
    stdout: int = subprocess.PIPE,
    stderr: int = subprocess.PIPE,
    directory: Path | None = None,
    environment: Mapping[str, str] | None = None,
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `command` until the block ends. Then kill it, with all that it started.

    It joins the process group of a guard, which reads a pipe from this process. The system closes
    that pipe however this process ends, so the guard acts even after SIGKILL.
    """
    if os.name != "posix":
        raise ToolError("Building and emulating need Linux or macOS. On Windows, use WSL.")
    with ExitStack() as stack:
        guard = stack.enter_context(
            subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0)
        )
        try:
            process = subprocess.Popen(
                command,
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                cwd=directory,
                env=environment,
                process_group=guard.pid,
            )
        except OSError as error:
            raise ToolError(f"Cannot start {command[0]}: {error.strerror}.") from None
        stack.enter_context(process)
        stack.callback(process.kill)
        stack.callback(guard.communicate, b"\n")
        yield process
