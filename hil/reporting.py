"""Save a run on a board: each step as a CSV trace, and the verdict as JUnit XML for CI servers.

Both files are written also when the run fails or is interrupted, and then call it incomplete.
"""

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, TextIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from swobs.codegen.ir import STATUS, Program, Vector
from swobs.codegen.records import Mismatch
from swobs.designer.io.files import atomic_write
from swobs.designer.io.tables import title_row, unused_title
from swobs.designer.model.ages import aged_sensors
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Samples
from swobs.designer.model.sensors import Sensor
from swobs.designer.model.wrap import Wrapping
from swobs.hil.results import BoardRun, self_test_warning
from swobs.hil.runner import Exchange

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class CsvTrace:
    """A row per step. u, y, ages and the mode are as in a log, so a trace can be replayed."""

    def __init__(
        self, file: TextIO, program: Program, plant: Plant, sensors: Sequence[Sensor]
    ) -> None:
        self._file, self._dt, self._aged = file, plant.dt, aged_sensors(sensors)
        self._words = [each.name for each in program.inputs if each.name in ("mode", "lost")]
        self._outputs = [each.name for each in (*program.outputs, STATUS)]
        self._truth_width = len(plant.states) + len(plant.disturbances)
        self._truth: Iterator[list[float]] = iter(())
        self._verdict = "incomplete"
        titles = _trace_titles(program, plant, self._aged, self._words)
        file.write(title_row(titles))
        self._empty_row = "\n" + "," * (len(titles) - 1)

    def expect(self, samples: Samples, wrapping: Wrapping) -> Samples:
        """Note what is true of the next steps, if that is known, and pass the samples on."""
        known = [samples.truth[name] for name in "xd" if samples.truth and name in samples.truth]
        self._truth = iter(wrapping.fold_state(np.hstack(known)).tolist() if known else ())
        return samples

    def add(self, exchange: Exchange) -> None:
        """Write a row, all but its last cell."""
        sent, truth = exchange.sent, next(self._truth, [])
        cost = "" if exchange.cost is None else exchange.cost
        late = "" if exchange.late is None else int(exchange.late)
        cells = [exchange.step, f"{exchange.step * self._dt:.15g}", *_format_cells(sent["u"])]
        cells += [
            "" if sent["lost"] >> i & 1 else y for i, y in enumerate(_format_cells(sent["y"]))
        ]
        for sensor in self._aged:
            is_absent = sent["lost"] & sensor.mask == sensor.mask
            cells.append("" if is_absent else f"{int(sent[sensor.age_name]) * self._dt:.15g}")
        cells += [sent[name] for name in self._words]
        for record in (exchange.actual, exchange.expected):
            cells += [cell for name in self._outputs for cell in _format_cells(record[name])]
        cells += [*truth, *[""] * (self._truth_width - len(truth))]
        cells += [int(exchange.mismatch is not None), cost, late, ""]
        self._file.write("\n" + ",".join(map(str, cells)))
        self._empty_row = ""

    def conclude(self, run: BoardRun) -> None:
        """Take the verdict of a run that came to its end."""
        self._verdict = "passed" if run.passed else "failed"

    def close(self) -> None:
        """Write the last cell."""
        self._file.write(f"{self._empty_row}{self._verdict}\n")


class JUnitCase:
    """A test case that is an error until `conclude` is called, so that no accident passes it."""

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
        suite = _add_element(root, "testsuite", name="swobs hil", **counts, skipped=0, time=seconds)
        properties = _add_element(suite, "properties")
        figures = asdict(run) if run else {"steps": self._steps, "mismatches": self._mismatches}
        for name, value in _flatten(figures):
            _add_element(properties, "property", name=name, value=value)
        name = f"{self._design} on {run.board if run else self._board}"
        case = _add_element(suite, "testcase", classname="swobs.hil", name=name, time=seconds)
        if run is None or failures:
            message = "\n".join(failures) or self._incomplete(stopped_by)
            tag, kind = ("failure", "failed") if run else ("error", "incomplete")
            _add_element(case, tag, type=kind, message=message).text = _xml_text(message)
        if run and (warning := self_test_warning(run)):
            _add_element(case, "system-out").text = _xml_text(f"Warning: {warning}")
        indent(root)
        return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, "unicode")}\n'

    def _incomplete(self, error: BaseException | None) -> str:
        cause = str(error) if isinstance(error, Exception) else "It was interrupted."
        unmentioned = self._first and str(self._first) not in cause
        differed = f" The board already differed, first at {self._first}." if unmentioned else ""
        return f"The run is incomplete after {self._steps:,} steps. {cause}{differed}"


@contextmanager
def csv_trace(
    path: Path, program: Program, plant: Plant, sensors: Sequence[Sensor]
) -> Iterator[CsvTrace]:
    """Yield a trace that is saved however the block ends."""
    with _saved_even_on_failure(path) as file:
        trace = CsvTrace(file, program, plant, sensors)
        try:
            yield trace
        finally:
            trace.close()


@contextmanager
def junit_report(path: Path, design: str, board: str) -> Iterator[JUnitCase]:
    """Yield a test case that is saved however the block ends."""
    with _saved_even_on_failure(path) as file:
        case, stopped_by = JUnitCase(design, board), None
        try:
            yield case
        except BaseException as error:
            stopped_by = error
            raise
        finally:
            file.write(case.xml(stopped_by))


@contextmanager
def _saved_even_on_failure(path: Path) -> Iterator[TextIO]:
    """Yield a draft, which takes the place of `path` however the block ends.

    Only a failure to write it leaves an earlier file in place.
    """
    failure = None
    with atomic_write(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        try:
            yield file
        except BaseException as error:
            failure = error
    if failure:
        raise failure


def _add_element(parent: Element, tag: str, /, **attributes: object) -> Element:
    return SubElement(parent, tag, {key: _xml_text(value) for key, value in attributes.items()})


def _xml_text(value: object) -> str:
    """Spell out the characters that XML cannot hold, even escaped."""
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], str(value))


def _flatten(figures: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yield the leaves of nested figures, under dotted names."""
    for name, value in figures.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, tuple):
            yield from _flatten(
                {str(at): each for at, each in enumerate(value, 1)}, f"{prefix}{name}."
            )
        elif value is not None:
            yield prefix + name, value


def _format_cells(values: Any) -> list[str]:
    """Return digits that round-trip: nine for a float32, and repr for all else."""
    column = np.atleast_1d(values)
    layout = "%.9g" if column.dtype == np.float32 else "%r"
    return [layout % value for value in column.tolist()]


def _trace_titles(
    program: Program, plant: Plant, aged: Sequence[Sensor], words: list[str]
) -> list[str]:
    signals = [*plant.inputs, *plant.outputs, *(sensor.age_name for sensor in aged)]
    taken = list(signals)

    def unique(title: str) -> str:
        """Return the title, changed if a signal or an earlier column has it."""
        taken.append(unused_title(title, taken))
        return taken[-1]

    outputs = [
        title
        for each in (*program.outputs, STATUS)
        for title in (each.titles if isinstance(each, Vector) else [each.name])
    ]
    rest = [
        *words,
        *(f"{side}:{title}" for side in ("board", "reference") for title in outputs),
        *(f"true:{name}" for name in (*plant.states, *plant.disturbances)),
        *("mismatch", "cost", "late", "verdict"),
    ]
    return [unique("step"), unique("time"), *signals, *map(unique, rest)]
