"""Where a spec came from, so that an error can point at the file and the line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from swobs.designer.errors import InputError
from swobs.designer.spec.key_lines import key_lines


@dataclass(frozen=True)
class Origin:
    """All origins are equal, so that two specs are equal if their keys are."""

    path: Path | None = field(default=None, compare=False)
    text: str = field(default="", compare=False)
    files: tuple[Path, ...] = field(default=(), compare=False)
    """All that were read for the spec, as absolute paths."""
    model: Path | None = field(default=None, compare=False)
    model_keys: tuple[str, ...] = field(default=(), compare=False)
    """The keys of [plant] that the model file filled in."""


class _HasOrigin(Protocol):
    _origin: Origin


def origin_of(spec: _HasOrigin) -> Origin:
    """Return what is known of the files behind a spec."""
    return spec._origin


def set_origin(spec: _HasOrigin, origin: Origin) -> None:
    """Keep with a spec what is known of its files."""
    spec._origin = origin


@contextmanager
def located(source: Origin | _HasOrigin) -> Iterator[None]:
    """Start each line of an InputError with the spec's file, and the line of the key it names."""
    try:
        yield
    except InputError as error:
        origin = source if isinstance(source, Origin) else origin_of(source)
        lines = key_lines(origin.text)
        findings = [_placed(finding, origin, lines) for finding in str(error).split("\n")]
        raise InputError("\n".join(findings)) from None


def _placed(finding: str, origin: Origin, lines: dict[str, int]) -> str:
    filled = [f"plant.{key}" for key in origin.model_keys]
    key = _subject(finding, [*lines, *filled])
    if key in filled:
        finding, key = f"{finding} {key} was read from {origin.model}.", "plant.file"
    if origin.path is None or finding.startswith("..."):
        return finding
    line = f", line {lines[key]}" if key in lines else ""
    return f"{origin.path}{line}: {finding}"


def _subject(finding: str, keys: list[str]) -> str | None:
    """Return the first key that a message names or, if it is about an absent one, its table."""
    mentions = []
    for key in keys:
        # A bare word such as "name" is a key only at the start of a message.
        before = r"(?<![\w./])" if re.search(r"[.\[ ]", key) else "^"
        if mention := re.search(rf"{before}{re.escape(key)}(?!\w)", finding):
            mentions.append((mention.start(), -len(key), key))
    return min(mentions)[2] if mentions else None
