"""Write each step of a run on a board as a row of CSV, with the verdict in the last row."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from swobs.codegen.ir import STATUS, Program, Vector
from swobs.designer.io.tables import title_row, unused_title
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Samples
from swobs.hil.kept import kept
from swobs.hil.runner import Exchange
from swobs.hil.verdict import BoardRun


class Trace:
    """The rows so far. u, y and the mode are titled as in a log, so a trace can be replayed."""

    def __init__(self, file: TextIO, program: Program, plant: Plant) -> None:
        self._file, self._dt = file, plant.dt
        self._words = [each.name for each in program.inputs if each.name in ("mode", "lost")]
        self._outputs = [each.name for each in (*program.outputs, STATUS)]
        self._truth_width = len(plant.states) + len(plant.disturbances)
        self._truth: Iterator[list[float]] = iter(())
        self._verdict = "incomplete"
        titles = _titles(program, plant, self._words)
        file.write(title_row(titles))
        self._empty_row = "\n" + "," * (len(titles) - 1)

    def expect(self, samples: Samples) -> Samples:
        """Note what is true of the next steps, if that is known, and pass the samples on."""
        known = [samples.truth[name] for name in "xd" if samples.truth and name in samples.truth]
        self._truth = iter(np.hstack(known).tolist() if known else ())
        return samples

    def add(self, exchange: Exchange) -> None:
        """Write a row, all but its last cell."""
        sent, truth = exchange.sent, next(self._truth, [])
        cost = "" if exchange.cost is None else exchange.cost
        late = "" if exchange.late is None else int(exchange.late)
        cells = [exchange.step, f"{exchange.step * self._dt:.15g}", *_cells(sent["u"])]
        cells += ["" if sent["lost"] >> i & 1 else y for i, y in enumerate(_cells(sent["y"]))]
        cells += [sent[name] for name in self._words]
        for record in (exchange.actual, exchange.expected):
            cells += [cell for name in self._outputs for cell in _cells(record[name])]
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


@contextmanager
def tracing(path: Path, program: Program, plant: Plant) -> Iterator[Trace]:
    """Yield a trace that is saved however the block ends."""
    with kept(path) as file:
        trace = Trace(file, program, plant)
        try:
            yield trace
        finally:
            trace.close()


def _cells(values: Any) -> list[str]:
    """Nine digits tell any two float32 apart, and repr all other numbers."""
    column = np.atleast_1d(values)
    layout = "%.9g" if column.dtype == np.float32 else "%r"
    return [layout % value for value in column.tolist()]


def _titles(program: Program, plant: Plant, words: list[str]) -> list[str]:
    signals = [*plant.inputs, *plant.outputs]
    taken = list(signals)

    def own(title: str) -> str:
        """Make way for a signal of the same name."""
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
    return [own("step"), own("time"), *signals, *map(own, rest)]
