"""All that the command line prints: a command's outcome, as text or JSON, and its progress.

Results go to standard output, and errors and progress to standard error. Control characters are
escaped, and a closed or full stream never changes a verdict.
"""

import io
import json
import math
import os
import re
import shlex
import shutil
import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import monotonic
from typing import Self, TextIO

from swobs.designer.errors import InputError
from swobs.designer.progress import Progress

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

_SECONDS_BETWEEN_LINES = 5.0


@dataclass(frozen=True)
class Failure:
    """Why a command failed, and the status to exit with."""

    message: str
    exit_status: int


@dataclass(frozen=True)
class Outcome:
    """`lines` are printed as they are, or `data` with --json. A failure can come with both."""

    lines: Sequence[str] = ()
    data: Mapping[str, object] = field(default_factory=dict)
    failure: Failure | None = None
    next_command: str = ""

    def suggesting(self, *words: str | Path) -> Self:
        """Add the command to run next, ready to paste into a shell, unless this one failed."""
        if self.failure:
            return self
        return replace(self, next_command=shlex.join(["swobs", *map(_shell_argument, words)]))


def print_outcome(outcome: Outcome, as_json: bool) -> int:
    """Print results on standard output and a failure on standard error. Return the exit status."""
    status = outcome.failure.exit_status if outcome.failure else 0
    try:
        _write(sys.stdout, [_format_json(outcome)] if as_json else _format_text(outcome))
    except BrokenPipeError:
        pass  # the reader has seen enough, which changes no verdict
    except OSError as error:
        _print_to_stderr(f"Error: Cannot write to standard output: {error.strerror}.")
        status = status or InputError.exit_status
    if outcome.failure:
        _print_to_stderr(f"Error: {outcome.failure.message}")
    return status


def progress_display() -> AbstractContextManager[Progress]:
    """Return a context that yields a `progress`: a bar on a terminal, and lines elsewhere."""
    return _progress_bar() if sys.stderr and sys.stderr.isatty() else nullcontext(_ProgressLines())


def escape_unencodable_output() -> None:
    """Have the standard streams escape what their encoding lacks, instead of failing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def format_count(number: int, noun: str, plural: str = "") -> str:
    """Return for example `1 step` or `2,000 steps`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def format_note(note: str) -> str:
    """Return a note under its label. A warning has its own."""
    return note if note.startswith("Warning: ") else f"Note: {note}"


def wrap_line(line: str, width: int) -> str:
    """Return `line` broken between words, with the later lines indented under the first."""
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    return textwrap.fill(
        line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _shell_argument(word: str | Path) -> str:
    looks_like_option = isinstance(word, Path) and str(word).startswith("-")
    return f"./{word}" if looks_like_option else str(word)


def _print_to_stderr(line: str) -> None:
    """Print on standard error, if anything listens there."""
    with suppress(OSError):
        _write(sys.stderr, [line])


def _escape_controls(text: str) -> str:
    """Return `text` with terminal control characters written as escapes."""
    return _CONTROL_CHARACTER.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def _write(stream: TextIO | None, lines: list[str]) -> None:
    if stream is None:  # closed by the parent
        return
    try:
        stream.writelines(f"{_escape_controls(line)}\n" for line in lines)
        stream.flush()
    except OSError:
        # Python flushes once more at exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


def _format_text(outcome: Outcome) -> list[str]:
    lines = list(outcome.lines)
    if sys.stdout and sys.stdout.isatty():
        lines = [wrap_line(line, shutil.get_terminal_size().columns) for line in lines]
    return [*lines, f"Next: {outcome.next_command}"] if outcome.next_command else lines


def _format_json(outcome: Outcome) -> str:
    data = {"ok": outcome.failure is None, **outcome.data}
    if outcome.failure:
        data |= {"error": outcome.failure.message, "exit_status": outcome.failure.exit_status}
    return json.dumps(_to_json_values(data), allow_nan=False)


def _to_json_values(value: object) -> object:
    """Return `value` in JSON's own types. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {key: _to_json_values(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_to_json_values(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, Path):
        return str(value.absolute())
    return value


def _format_progress(done: int, total: int | None) -> str:
    if total:
        return f"{done:,} of {total:,}"
    return f"{done:,}" if done else ""


class _ProgressLines:
    """Names each activity as it begins, and counts along when it takes long."""

    def __init__(self) -> None:
        self._activity = ""
        self._due = 0.0

    def __call__(self, activity: str, done: int, total: int | None) -> None:
        if activity != self._activity:
            _print_to_stderr(f"{activity}...")
        elif monotonic() >= self._due:
            _print_to_stderr(f"{activity}... {_format_progress(done, total)}".rstrip())
        else:
            return
        self._activity, self._due = activity, monotonic() + _SECONDS_BETWEEN_LINES


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    from rich import console, progress  # slow to import, and of no use to --help

    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[count]}", markup=False),
        progress.TimeElapsedColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )

    def show(activity: str, done: int, total: int | None) -> None:
        description = _escape_controls(activity)
        if [task.description for task in display.tasks] != [description]:
            for earlier in display.task_ids:
                display.remove_task(earlier)
            display.add_task(description, total=total, count="")
        display.update(
            display.task_ids[0], completed=done, total=total, count=_format_progress(done, total)
        )

    with display:
        yield show
