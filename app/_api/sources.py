"""Where the samples of a run come from: a log, or else a simulation."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from swobs._api.arguments import AnyPath, check_simulation
from swobs._defaults import SIMULATED_STEPS
from swobs._logs.reading import read_log
from swobs.designer.design import Design
from swobs.designer.samples import Samples


@dataclass(frozen=True)
class Source:
    """A stream of samples, and their number where it is known in advance."""

    stretches: Iterator[Samples]
    total: int | None


def source_of(design: Design, log: AnyPath | None, steps: int | None, seed: int) -> Source:
    """Return the log's samples, at most `steps` of them, or with no log `steps` simulated ones."""
    check_simulation(steps, seed)
    if log is not None:
        modes = len(design.modes) if design.needs_mode else 0
        return Source(read_log(Path(log), design.plant, steps, modes), None)
    steps = steps or SIMULATED_STEPS
    return Source(design.simulate(steps, seed), steps)
