"""Run the observer and check its C, for a report."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from swobs._plots.recording import Recording, lost_channels
from swobs._report.evidence import HostCheck
from swobs.codegen.driver import Driver
from swobs.codegen.lowering import lower
from swobs.codegen.runner import running
from swobs.codegen.verification.verify import verify
from swobs.designer.design import Design
from swobs.designer.errors import CheckError, ToolError
from swobs.designer.model.samples import Samples
from swobs.designer.progress import Progress

FEWEST_VERIFIED_STEPS = 10_000
"""More are taken if it needs more to try every table entry to its last bit."""
_CLOSE_UP, _LEAD, _BURST = 60, 25, 5
"""In samples: a close-up, its part before the worst losses, and how long those are counted."""


def host_check(design: Design, code: Path | None, seed: int, progress: Progress) -> HostCheck:
    """Compare the C with the reference. A missing compiler is an error only if `code` is given."""
    folder = None if code is None else code.resolve().name
    verified = partial(verify, design, seed=seed, code=code, progress=progress)
    try:
        found = verified(steps=FEWEST_VERIFIED_STEPS)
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


def recorded(
    design: Design, stretches: Iterable[Samples], simulated: bool, progress: Progress
) -> tuple[Recording, Recording | None]:
    """Return the whole run and, if it is long, the few samples around its worst losses."""
    program, whole = lower(design), Recording(design)
    close_up, worst = None, -1
    with running(program) as runner:
        driver = Driver(program, design.feedback(simulated), runner.run)
        for samples in stretches:
            _, outputs = driver.records(samples)
            lost = lost_channels(design, samples, whole.steps).sum(axis=1)
            recent = np.convolve(lost, np.ones(_BURST, int))[: len(lost)]
            if recent.max() > worst:
                worst = int(recent.max())
                start = max(0, min(int(recent.argmax()) - _LEAD, len(samples) - _CLOSE_UP))
                rows = slice(start, start + _CLOSE_UP)
                close_up = Recording(design, whole.steps + start)
                close_up.add(samples.part(rows), outputs[rows])
            whole.add(samples, outputs)
            progress("Estimating", whole.steps, None)
    return whole, close_up if whole.steps > 3 * _CLOSE_UP else None
