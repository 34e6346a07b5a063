"""Run an observer over a log or a simulation, and write what its C would compute."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs._api.arguments import AnyPath
from swobs._api.kinds import require_design
from swobs._api.outputs import check_plot, check_table
from swobs._api.results import estimate_columns
from swobs._api.sources import input_files, source_of
from swobs._logs.reading import Log
from swobs._logs.writing import Columns, write_table
from swobs._plots.files import plot_run
from swobs._plots.recording import Recording
from swobs.codegen.driver import Driver
from swobs.codegen.ir import NOT_FINITE, UNCERTIFIED
from swobs.codegen.lowering import lower
from swobs.codegen.runner import running
from swobs.designer.design import Design
from swobs.designer.io.tables import unused_title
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
    gaps: int = 0
    """Places at which the log's time column shows rows to be missing."""
    notes: tuple[str, ...] = ()
    """What was assumed or found, such as where the gaps are, for the user to read."""


def write_estimates(
    design: Design,
    path: AnyPath,
    *,
    log: AnyPath | None = None,
    columns: Mapping[str, str] | None = None,
    steps: int | None = None,
    seed: int | None = None,
    plot: AnyPath | None = None,
    progress: Progress = silent,
) -> RunSummary:
    """Write a CSV file with a row of estimates for each row of `log`, or for its first `steps`.

    `columns` gives by name the log's titles that differ from the spec's, also for "mode" and
    "time". With no log, the spec's scenario is simulated; `steps` and `seed` override it.

    Written are the log's time, the states and the estimated disturbances, then `lost` and `status`
    as the C has them, and then any further outputs of the method. `plot` (.png, .svg or .pdf)
    gets a picture of the run.
    """
    require_design(design)
    read = input_files(design, log)
    check_table(path, *read)
    check_plot(plot, *read, path)
    source = source_of(design, log, steps, seed, columns)
    program, feedback = lower(design), design.feedback(simulated=log is None)
    summary, recording = RunSummary(), Recording(design)

    def table(driver: Driver) -> Iterator[Columns]:
        nonlocal summary
        for samples in source.stretches:
            inputs, outputs = driver.records(samples)
            summary = _counted(summary, inputs["lost"], outputs["status"])
            if plot is not None:
                recording.add(samples, outputs)
            if source.log and source.log.share:
                progress("Estimating", int(100 * source.log.share), 100)
            else:
                progress("Estimating", summary.steps, source.total)
            yield _with_time(estimate_columns(program, inputs, outputs), source.log)

    with running(program) as runner:
        write_table(Path(path), table(Driver(program, feedback, runner.run)))
    if plot is not None:
        progress("Plotting", 0, None)
        plot_run(Path(plot), recording, log)
    if source.log:
        summary = replace(summary, gaps=source.log.gaps, notes=tuple(source.log.notes))
    if runner.obstacle:
        slow = f"The slower Python reference computed the estimates. {runner.obstacle}"
        summary = replace(summary, notes=(*summary.notes, slow))
    return summary


def _with_time(columns: Columns, log: Log | None) -> Columns:
    if log is None or log.times is None:
        return columns
    return {unused_title(log.times.name, columns): log.times, **columns}


def _counted(before: RunSummary, lost: NDArray[Any], status: NDArray[Any]) -> RunSummary:
    return RunSummary(
        steps=before.steps + len(status),
        lost=before.lost + int(np.count_nonzero(lost)),
        uncertified=before.uncertified + int(np.count_nonzero(status & UNCERTIFIED.value)),
        not_finite=before.not_finite + int(np.count_nonzero(status & NOT_FINITE.value)),
    )
