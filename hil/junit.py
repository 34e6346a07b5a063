"""Write the verdict of a run on a board as JUnit XML, which CI servers read."""

import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from swobs.codegen.records import Mismatch
from swobs.hil.kept import kept
from swobs.hil.runner import Exchange
from swobs.hil.verdict import BoardRun, warning_of

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class JUnitCase:
    """An error until `conclude` is called, so that no accident makes it a pass."""

    def __init__(self, design: str, board: str) -> None:
        self._design, self._board, self._start = design, board, time.monotonic()
        self._steps = self._mismatches = 0
        self._first: Mismatch | None = None
        self._run: BoardRun | None = None

    def add(self, exchange: Exchange) -> None:
        """Count a step."""
        self._steps += 1
        self._mismatches += exchange.mismatch is not None
        self._first = self._first or exchange.mismatch

    def conclude(self, run: BoardRun) -> None:
        """Take the verdict of a run that came to its end."""
        self._run = run

    def xml(self, stopped_by: BaseException | None) -> str:
        """Return the document."""
        run, seconds = None if stopped_by else self._run, f"{time.monotonic() - self._start:.3f}"
        failures = run.failures if run else ()
        counts = {"tests": 1, "failures": int(bool(failures)), "errors": int(run is None)}
        root = Element("testsuites")
        suite = _child(root, "testsuite", name="swobs hil", **counts, skipped=0, time=seconds)
        properties = _child(suite, "properties")
        figures = asdict(run) if run else {"steps": self._steps, "mismatches": self._mismatches}
        for name, value in _flat(figures):
            _child(properties, "property", name=name, value=value)
        name = f"{self._design} on {run.board if run else self._board}"
        case = _child(suite, "testcase", classname="swobs.hil", name=name, time=seconds)
        if run is None or failures:
            message = "\n".join(failures) or self._incomplete(stopped_by)
            tag, kind = ("failure", "failed") if run else ("error", "incomplete")
            _child(case, tag, type=kind, message=message).text = _text(message)
        if run and (warning := warning_of(run)):
            _child(case, "system-out").text = _text(f"Warning: {warning}")
        indent(root)
        return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, "unicode")}\n'

    def _incomplete(self, error: BaseException | None) -> str:
        cause = str(error) if isinstance(error, Exception) else "It was interrupted."
        untold = self._first and str(self._first) not in cause
        differed = f" The board already differed, first at {self._first}." if untold else ""
        return f"The run is incomplete after {self._steps:,} steps. {cause}{differed}"


@contextmanager
def reporting(path: Path, design: str, board: str) -> Iterator[JUnitCase]:
    """Yield a test case that is saved however the block ends."""
    with kept(path) as file:
        case, stopped_by = JUnitCase(design, board), None
        try:
            yield case
        except BaseException as error:
            stopped_by = error
            raise
        finally:
            file.write(case.xml(stopped_by))


def _child(parent: Element, tag: str, /, **attributes: object) -> Element:
    return SubElement(parent, tag, {key: _text(value) for key, value in attributes.items()})


def _text(value: object) -> str:
    """Spell out the characters that XML cannot hold, even escaped."""
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], str(value))


def _flat(figures: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in figures.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}.")
        elif isinstance(value, tuple):
            yield from _flat(
                {str(at): each for at, each in enumerate(value, 1)}, f"{prefix}{name}."
            )
        elif value is not None:
            yield prefix + name, value
