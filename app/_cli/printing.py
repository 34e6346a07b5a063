"""Print an outcome, whatever the text holds and wherever the streams lead."""

import io
import json
import math
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from swobs._cli.outcome import Outcome
from swobs.designer.errors import InputError

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def tolerate_any_text() -> None:
    """Have the streams escape what their encoding lacks, instead of failing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def print_outcome(outcome: Outcome, as_json: bool) -> int:
    """Print results on standard output and a failure on standard error. Return the exit status."""
    status = outcome.failure.exit_status if outcome.failure else 0
    try:
        _write(sys.stdout, [_json_of(outcome)] if as_json else _text_of(outcome))
    except BrokenPipeError:
        pass  # the reader has seen enough, which changes no verdict
    except OSError as error:
        remark(f"Error: Cannot write to standard output: {error.strerror}.")
        status = status or InputError.exit_status
    if outcome.failure:
        remark(f"Error: {outcome.failure.message}")
    return status


def remark(line: str) -> None:
    """Print on standard error, if anything listens there."""
    with suppress(OSError):
        _write(sys.stderr, [line])


def printable(text: str) -> str:
    """Return `text` with the characters that would steer a terminal spelled out."""
    return _CONTROL_CHARACTER.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def _write(stream: TextIO | None, lines: list[str]) -> None:
    if stream is None:  # closed by the parent
        return
    try:
        stream.writelines(f"{printable(line)}\n" for line in lines)
        stream.flush()
    except OSError:
        # Python flushes once more at exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


def _text_of(outcome: Outcome) -> list[str]:
    lines = list(outcome.lines)
    if sys.stdout and sys.stdout.isatty():
        lines = [wrapped(line, shutil.get_terminal_size().columns) for line in lines]
    return [*lines, f"Next: {outcome.next_command}"] if outcome.next_command else lines


def wrapped(line: str, width: int) -> str:
    """Return `line` broken between words, with the later lines indented under the first."""
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    return textwrap.fill(
        line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _json_of(outcome: Outcome) -> str:
    data = {"ok": outcome.failure is None, **outcome.data}
    if outcome.failure:
        data |= {"error": outcome.failure.message, "exit_status": outcome.failure.exit_status}
    return json.dumps(_plain(data), allow_nan=False)


def _plain(value: object) -> object:
    """Return `value` in JSON's own types. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, Path):
        return str(value.absolute())
    return value
