"""Run an observer over a log or a simulation, and write what its C would compute."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs._api.arguments import AnyPath, check_output
from swobs._api.sources import source_of
from swobs._logs.writing import Columns, write_table
from swobs.codegen.driver import Driver
from swobs.codegen.lowering import lower
from swobs.codegen.program import NOT_FINITE, UNCERTIFIED, Program, Vector
from swobs.codegen.records import Records
from swobs.designer.design import Design
from swobs.designer.progress import Progress, silent


@dataclass(frozen=True)
class RunSummary:
    """How many samples a run had, and how many of them were out of the ordinary."""

    steps: int = 0
    lost: int = 0
    """Samples with at least one channel absent: lost, or on a schedule not due."""
    uncertified: int = 0
    """Samples outside the certified pattern of losses."""
    not_finite: int = 0
    """Samples in which a non-finite value was set aside."""


def write_estimates(
    design: Design,
    path: AnyPath,
    *,
    log: AnyPath | None = None,
    steps: int | None = None,
    seed: int | None = None,
    progress: Progress = silent,
) -> RunSummary:
    """Write a CSV file with a row of estimates for each row of `log`, or for its first `steps`.

    With no log, the spec's scenario is simulated; `steps` and `seed` override it. The columns
    are the states and the estimated disturbances, then `lost` and `status` as the C has them,
    and then any further outputs of the method.
    """
    check_output(path, log)
    source = source_of(design, log, steps, seed)
    program = lower(design)
    driver = Driver(program, design.feedback(simulated=log is None))
    summary = RunSummary()

    def table() -> Iterator[Columns]:
        nonlocal summary
        for samples in source.stretches:
            columns = _columns(program, *driver.records(samples))
            summary = _counted(summary, columns)
            progress("Estimating", summary.steps, source.total)
            yield columns

    write_table(Path(path), table())
    return summary


def _columns(program: Program, inputs: Records, outputs: Records) -> Columns:
    """Return the estimates, which are the vectors before the first word, and then the rest."""
    estimates: dict[str, NDArray[Any]] = {}
    extras: dict[str, NDArray[Any]] = {}
    for variable in program.outputs:
        values = outputs[variable.name]
        if isinstance(variable, Vector):
            (extras or estimates).update(zip(variable.titles, values.T, strict=True))
        else:
            extras[variable.name] = values
    return {**estimates, "lost": inputs["lost"], "status": outputs["status"], **extras}


def _counted(before: RunSummary, columns: Columns) -> RunSummary:
    status = columns["status"]
    return RunSummary(
        steps=before.steps + len(status),
        lost=before.lost + int(np.count_nonzero(columns["lost"])),
        uncertified=before.uncertified + int(np.count_nonzero(status & UNCERTIFIED.value)),
        not_finite=before.not_finite + int(np.count_nonzero(status & NOT_FINITE.value)),
    )
