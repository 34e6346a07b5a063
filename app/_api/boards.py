"""Hardware in the loop: run a design on a board, and compare it with the Python reference."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from swobs._api.arguments import AnyPath, check_board_files, check_columns
from swobs._api.designs import require_design
from swobs._api.runs import SampleSource, input_files, length_and_seed, open_samples
from swobs._plots.recording import Recording
from swobs.codegen.driver import Driver
from swobs.codegen.lowering import lower
from swobs.codegen.verification.divergence import check_older_design
from swobs.designer.design import Design
from swobs.designer.errors import InputError
from swobs.designer.model.samples import Samples, concatenate_samples
from swobs.designer.progress import Progress, silent
from swobs.designer.validation.arrivals import ArrivalMonitor
from swobs.hil.boards import find_board
from swobs.hil.closed_loop import ClosedLoop
from swobs.hil.ports import DEFAULT_BAUD
from swobs.hil.reporting import CsvTrace, JUnitCase, csv_trace, junit_report
from swobs.hil.results import BoardRun
from swobs.hil.runner import Exchange, Pacer, run_on_board

_MIN_RECORDED_BATCH = 200
"""A closed loop comes one sample at a time, which is slow to record."""


def verify_on_board(
    design: Design,
    board: str,
    *,
    port: str | None = None,
    upload: bool = True,
    baud: int = DEFAULT_BAUD,
    log: AnyPath | None = None,
    columns: Mapping[str, str] | None = None,
    steps: int | None = None,
    seed: int | None = None,
    closed_loop: bool | None = None,
    realtime: bool = False,
    trace: AnyPath | None = None,
    junit: AnyPath | None = None,
    plot: AnyPath | None = None,
    progress: Progress = silent,
) -> BoardRun:
    """Stream samples to a board, and compare its replies with the reference, bit for bit.

    With no `port`, the firmware is built and the board emulated. `log`, `columns`, `steps` and
    `seed` choose the samples as in `write_estimates`. `closed_loop`, by default as in the spec's
    scenario, drives the simulated plant by the board's estimate. `realtime` sends a sample each dt.

    `trace` (CSV) and `junit` (XML) are saved also if the run is cut short, and then say so.
    `plot` (.png, .svg or .pdf) gets a picture of the board's estimates once the run has ended.
    A difference or a loop that diverges is no exception: look at `passed`. Samples that leave
    every estimate at 0 prove nothing, and raise InputError.
    """
    require_design(design)
    check_board_files(trace, junit, plot, *input_files(design, log))
    check_columns(columns, log)
    design.check()
    warnings = check_older_design(design)
    program, target, plant = lower(design), find_board(board), design.plant
    loop = None
    if _closes_loop(design, closed_loop, log):
        steps, seed = length_and_seed(design, steps, seed)
        loop = ClosedLoop(design, program, seed)
        source = SampleSource(loop.samples(steps), steps)
    else:
        source = _open_validated_samples(design, log, steps, seed, columns)
    driver = Driver(program, design.feedback(simulated=log is None))
    recorder = BoardRecorder(design)
    batches, watchers = source.batches, [loop.answer] if loop else []
    arrivals = ArrivalMonitor(design)
    if source.log:
        batches = _tallied(batches, arrivals)
    if plot is not None:
        batches = map(recorder.expect, batches)
        watchers.append(recorder.add)
    with ExitStack() as stack:
        files: list[JUnitCase | CsvTrace] = []
        if junit is not None:
            files.append(stack.enter_context(junit_report(Path(junit), design.spec.name, board)))
        if trace is not None:
            rows = stack.enter_context(csv_trace(Path(trace), program, plant, design.sensors))
            files.append(rows)
            batches = (rows.expect(each, design.wrapping) for each in batches)
        run = run_on_board(
            program,
            map(driver.inputs, batches),
            target,
            port=port,
            upload=upload,
            baud=baud,
            dt=plant.dt,
            pacer=Pacer(plant.dt) if realtime else None,
            watchers=[file.add for file in files] + watchers,
            total=source.total,
            progress=progress,
        )
        run = replace(run, closed_loop=loop.straying() if loop else None)
        notes = (*warnings, *arrivals.warnings(), *source.notes)
        run = replace(run, gaps=source.log.gaps if source.log else 0, notes=notes)
        for file in files:
            file.conclude(run)
    if plot is not None:
        from swobs._plots.runs import plot_run  # matplotlib is slow to import

        progress("Plotting", 0, None)
        plot_run(Path(plot), recorder.recording(), log, run)
    return run


class BoardRecorder:
    """Pairs a board's replies with the samples that it was sent, and records them for a plot.

    Each batch but the last must be answered in full before the next is expected.
    """

    def __init__(self, design: Design) -> None:
        self._recording = Recording(design)
        self._batches: list[Samples] = []
        self._replies: list[np.void] = []
        self._mismatches: list[bool] = []

    def expect(self, samples: Samples) -> Samples:
        """Note the samples of the next steps, and pass them on."""
        if len(self._replies) >= _MIN_RECORDED_BATCH:
            self._record()
        self._batches.append(samples)
        return samples

    def add(self, exchange: Exchange) -> None:
        """Note the board's reply to the next sample."""
        self._replies.append(exchange.actual)
        self._mismatches.append(exchange.mismatch is not None)

    def recording(self) -> Recording:
        """Return all the steps that were answered."""
        if self._replies:
            self._record()
        return self._recording

    def _record(self) -> None:
        answered = concatenate_samples(self._batches).part(slice(len(self._replies)))
        self._recording.add(answered, np.array(self._replies), np.array(self._mismatches))
        self._batches, self._replies, self._mismatches = [], [], []


def _tallied(batches: Iterator[Samples], arrivals: ArrivalMonitor) -> Iterator[Samples]:
    """Pass the batches on, and show each to `arrivals`."""
    for samples in batches:
        arrivals.add(samples)
        yield samples


def _closes_loop(design: Design, asked: bool | None, log: AnyPath | None) -> bool:
    """Return whether to close the loop: as asked, or else as the scenario says."""
    if asked and log is not None:
        raise InputError(
            "A log cannot react to feedback, so a closed loop needs a simulated plant. "
            "Leave out --data or --closed-loop."
        )
    scenario = design.spec.scenario
    return bool(log is None and scenario and scenario.closed_loop) if asked is None else asked


def _open_validated_samples(
    design: Design,
    log: AnyPath | None,
    steps: int | None,
    seed: int | None,
    columns: Mapping[str, str] | None,
) -> SampleSource:
    """Read a log through once, so that a bad row shows before the run and not an hour into it."""
    source = open_samples(design, log, steps, seed, columns)
    if log is None or not Path(log).is_file():  # a pipe can be read only once
        return source
    first_pass = open_samples(design, log, steps, seed, columns)
    return replace(source, total=sum(map(len, first_pass.batches)))
