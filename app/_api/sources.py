"""Where the samples of a run come from: a log, or else a simulation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from swobs._api.arguments import AnyPath, check_columns, check_simulation
from swobs._defaults import SIMULATED_STEPS
from swobs._logs.reading import Log
from swobs.designer.design import Design
from swobs.designer.model.samples import Samples
from swobs.designer.simulation.scenario import scenario_of
from swobs.designer.spec.schema import ScenarioSpec
from swobs.designer.spec.validation import origin_of


@dataclass(frozen=True)
class Source:
    """A stream of samples, and their number where it is known in advance."""

    stretches: Iterator[Samples]
    total: int | None
    log: Log | None = None
    """What reads the samples, and knows their times and its notes on them."""


def source_of(
    design: Design,
    log: AnyPath | None,
    steps: int | None,
    seed: int | None,
    columns: Mapping[str, str] | None = None,
) -> Source:
    """Return the log's samples, at most `steps` of them, or else the scenario's in an open loop.

    `columns` gives by name the log's titles that differ from the spec's.
    """
    check_columns(columns, log)
    length, seed = length_and_seed(design, steps, seed)
    if log is not None:
        modes = len(design.modes) if design.needs_mode else 0
        reader = Log(Path(log), design.plant, steps, modes, columns)
        return Source(iter(reader), None, reader)
    return Source(design.simulate(length, seed, scenario_of(design.spec, design.plant)), length)


def length_and_seed(design: Design, steps: int | None, seed: int | None) -> tuple[int, int]:
    """Return those of a simulation: the caller's, else the scenario's, else the defaults."""
    check_simulation(steps, seed or 0)
    given = design.spec.scenario or ScenarioSpec()
    return steps or given.steps or SIMULATED_STEPS, (given.seed or 0) if seed is None else seed


def input_files(design: Design, log: AnyPath | None) -> list[AnyPath | None]:
    """Return what no output of a run may overwrite: the log, and the files behind the spec."""
    return [log, *origin_of(design.spec).files]
