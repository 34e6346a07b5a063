"""Run the checks for a report, and hold what they found.

The page is made from this evidence alone, and so can claim nothing else.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from swobs._plots.recording import Recording, lost_channels
from swobs.codegen.driver import Driver
from swobs.codegen.lowering import lower
from swobs.codegen.runner import running
from swobs.codegen.verification.verify import Verification, verify
from swobs.designer.comparison.scores import Comparison
from swobs.designer.design import Design
from swobs.designer.errors import CheckError, ToolError
from swobs.designer.model.samples import Samples
from swobs.designer.progress import Progress
from swobs.designer.validation.monitor import FitMonitor, ModelFit
from swobs.designer.validation.sizes import SizeMonitor
from swobs.hil.results import BoardRun

MIN_VERIFIED_STEPS = 10_000
"""More are taken if it needs more to try every table entry to its last bit."""
_CLOSE_UP_SAMPLES, _LEAD_SAMPLES, _LOSS_WINDOW = 60, 25, 5
"""A close-up's length, its part before the worst losses, and the window that counts those."""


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
    design: Design, batches: Iterable[Samples], simulated: bool, progress: Progress
) -> tuple[Recording, Recording | None, ModelFit, tuple[str, ...]]:
    """Return the `whole`, `close_up`, `fit` and `precision` of a `RecordedRun`."""
    program, whole, sizes = lower(design), Recording(design), SizeMonitor(design)
    close_up, worst = None, -1
    monitor = None if simulated else FitMonitor(design)
    with running(program) as runner:
        driver = Driver(program, design.feedback(simulated), runner.run)
        for samples in batches:
            _, outputs = driver.records(samples)
            lost = lost_channels(design, samples, whole.steps).sum(axis=1)
            recent = np.convolve(lost, np.ones(_LOSS_WINDOW, int))[: len(lost)]
            if recent.max() > worst:
                worst = int(recent.max())
                start = max(
                    0, min(int(recent.argmax()) - _LEAD_SAMPLES, len(samples) - _CLOSE_UP_SAMPLES)
                )
                rows = slice(start, start + _CLOSE_UP_SAMPLES)
                close_up = Recording(design, whole.steps + start)
                close_up.add(samples.part(rows), outputs[rows])
            sizes.add(samples, outputs)
            innovations = monitor.add(samples, outputs) if monitor else None
            whole.add(samples, outputs, innovations=innovations)
            progress("Estimating", whole.steps, None)
    fit = monitor.finish() if monitor else ModelFit()
    return whole, close_up if whole.steps > 3 * _CLOSE_UP_SAMPLES else None, fit, sizes.warnings()
