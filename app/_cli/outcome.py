"""What a command has to say, once for people and once for scripts."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self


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
        return replace(self, next_command=shlex.join(["swobs", *map(_argument, words)]))


def _argument(word: str | Path) -> str:
    looks_like_option = isinstance(word, Path) and str(word).startswith("-")
    return f"./{word}" if looks_like_option else str(word)


def counted(number: int, noun: str, plural: str = "") -> str:
    """Return for example `1 step` or `2,000 steps`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
