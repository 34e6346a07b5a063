"""Run the checks for a report, and hold what they found.

The page is made from this evidence alone, and so can claim nothing else.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from swobs._api.runs import SampleSource
from swobs._plots.recording import Recording
from swobs.codegen.driver import Driver
from swobs.codegen.lowering import lower
from swobs.codegen.runner import running
from swobs.codegen.verification.verify import Verification, verify
from swobs.designer.arrays import Flags, Indices
from swobs.designer.comparison.scores import Comparison
from swobs.designer.design import Design
from swobs.designer.errors import CheckError, ToolError
from swobs.designer.progress import Progress
from swobs.designer.validation.arrivals import ArrivalMonitor, SensorTally
from swobs.designer.validation.monitor import ModelFit
from swobs.designer.validation.sensor_fit import fit_monitor
from swobs.designer.validation.sizes import SizeMonitor
from swobs.hil.results import BoardRun

MIN_VERIFIED_STEPS = 10_000
"""More are taken if it needs more to try every table entry to its last bit."""
_CLOSE_UP_SAMPLES, _CLOSE_UP_PERIODS = (60, 600), 12
_LEAD_SHARE, _LOSS_WINDOW = 5 / 12, 5
"""A close-up's part before the worst losses, and the samples in which those are counted."""


@dataclass(frozen=True)
class HostCheck:
    """The C on this machine: compared to the end, or failed on the way, or not run at all."""

    verification: Verification | None = None
    fault: str | None = None
    obstacle: str | None = None
    folder: str | None = None
    """The name of the folder that held the C, unless it was generated afresh."""

    @property
    def failures(self) -> list[str]:
        if self.verification and self.verification.mismatches:
            first, cause = self.verification.first_mismatch, self.verification.diagnosis
            return [f"The C differs from the reference, first at {first}. {cause}"]
        return [self.fault] if self.fault else []


@dataclass(frozen=True)
class RecordedRun:
    """The observer on a log or a simulation."""

    whole: Recording
    close_up: Recording | None
    """The few samples around a long run's worst losses."""
    log: str | None
    """The log's name, with no folder."""
    seed: int
    notes: tuple[str, ...]
    fit: ModelFit
    """Of the model to the log. Empty for a simulation."""
    precision: tuple[str, ...] = ()
    """Warnings that the number type is too coarse."""
    sensors: Sequence[SensorTally] = ()

    @property
    def failures(self) -> list[str]:
        if not (escapes := self.whole.count("escaped")):
            return []
        return [
            f"A simulated state was outside its box (count: {escapes:,}). Do not use this design. "
            "This is a fault in swobs: please report it, with the spec."
        ]


@dataclass(frozen=True)
class Evidence:
    """A design whose certificate was just rechecked, and its checks. None was not asked for."""

    design: Design
    run: RecordedRun
    host: HostCheck
    board: BoardRun | None
    comparison: Comparison | None

    @property
    def failures(self) -> tuple[str, ...]:
        """Every check that was run and failed."""
        on_board = self.board.failures if self.board else ()
        return (*self.host.failures, *on_board, *self.run.failures)


def check_host_code(design: Design, code: Path | None, seed: int, progress: Progress) -> HostCheck:
    """Compare the C with the reference. A missing compiler is an error only if `code` is given."""
    folder = None if code is None else code.resolve().name
    verified = partial(verify, design, seed=seed, code=code, progress=progress)
    try:
        found = verified(steps=MIN_VERIFIED_STEPS)
        if found.steps < found.steps_needed and not found.mismatches:
            found = verified(steps=found.steps_needed)
    except CheckError as error:
        return HostCheck(fault=str(error), folder=folder)
    except ToolError as error:
        if code is not None:
            raise
        return HostCheck(obstacle=str(error))
    if found.steps < found.steps_needed and not found.mismatches:
        fault = f"Only {found.steps:,} of {found.steps_needed:,} steps of the C were compared."
        return HostCheck(fault=fault, folder=folder)
    return HostCheck(found, folder=folder)


def record_run(
    design: Design, source: SampleSource, log: str | None, seed: int, progress: Progress
) -> RecordedRun:
    """Run the observer on the samples of a simulation, or of the log with this name."""
    simulated = log is None
    program, whole, sizes = lower(design), Recording(design), SizeMonitor(design)
    close_up, worst, arrivals = None, -1, ArrivalMonitor(design)
    length, silence = _close_up_length(design), 0
    monitor = None if simulated else fit_monitor(design)
    with running(program) as runner:
        driver = Driver(program, design.feedback(simulated), runner.run)
        for samples in source.batches:
            _, outputs = driver.records(samples)
            absences = arrivals.add(samples)
            lost = absences.silent.sum(axis=1)
            recent = np.convolve(lost, np.ones(_LOSS_WINDOW, int))[: len(lost)]
            if design.sensors:  # what counts is how long a silence has lasted when it ends
                recent = _run_lengths(lost > 0, silence)
                silence = int(recent[-1])
            if recent.max() > worst:
                worst = int(recent.max())
                start = int(recent.argmax()) - round(_LEAD_SHARE * length)
                start = max(0, min(start, len(samples) - length))
                rows = slice(start, start + length)
                close_up = Recording(design, whole.steps + start)
                close_up.add(samples.part(rows), outputs[rows], absences=absences.part(rows))
            sizes.add(samples, outputs)
            innovations = monitor.add(samples, outputs) if monitor else None
            whole.add(samples, outputs, innovations=innovations, absences=absences)
            progress("Estimating", whole.steps, None)
    fit = monitor.finish() if monitor else ModelFit()
    if whole.steps <= 3 * length:
        close_up = None
    notes = (*(() if simulated else arrivals.warnings()), *source.notes)
    return RecordedRun(whole, close_up, log, seed, notes, fit, sizes.warnings(), arrivals.tallies)


def _run_lengths(flags: Flags, before: int) -> Indices:
    """Return per sample for how long the flag has been set, if it was for `before` at the start."""
    rows = np.arange(len(flags))
    return rows - np.maximum.accumulate(np.where(flags, -1 - before, rows))


def _close_up_length(design: Design) -> int:
    """Return enough samples to show several of the slowest sensor's."""
    slowest = max((sensor.period for sensor in design.sensors), default=1)
    return int(np.clip(_CLOSE_UP_PERIODS * slowest, *_CLOSE_UP_SAMPLES))
