"""Run an observer over a log or a simulation, and write what its C would compute.

The samples are streamed in batches, so that memory does not grow with the length of a run.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs._api.arguments import AnyPath, check_columns, check_plot, check_simulation, check_table
from swobs._api.designs import require_design
from swobs._api.observer import estimate_columns
from swobs._defaults import SIMULATED_STEPS
from swobs._logs.reading import Log
from swobs._logs.writing import Columns, write_table
from swobs._plots.recording import Recording
from swobs.codegen.driver import Driver
from swobs.codegen.ir import NOT_FINITE, REJECTED, RESTARTED, UNCERTIFIED
from swobs.codegen.lowering import lower
from swobs.codegen.runner import running
from swobs.designer.arrays import Array, Indices
from swobs.designer.design import Design
from swobs.designer.io.tables import unused_title
from swobs.designer.model.ages import ages_in_seconds
from swobs.designer.model.samples import Samples, concatenate_samples
from swobs.designer.progress import Progress, silent
from swobs.designer.simulation.scenario import parse_scenario
from swobs.designer.simulation.tour import plan_tour
from swobs.designer.spec.schema import ScenarioSpec
from swobs.designer.spec.validation import spec_origin
from swobs.designer.validation.arrivals import ArrivalMonitor
from swobs.designer.validation.monitor import ModelFit
from swobs.designer.validation.sensor_fit import fit_monitor
from swobs.designer.validation.sizes import SizeMonitor


@dataclass(frozen=True)
class RunSummary:
    """How many samples a run had, and how many of them were out of the ordinary.

    Two summaries are equal if their counts are.
    """

    steps: int = 0
    lost: int = 0
    """Samples with a channel absent. With `[[sensor]]`, those at which one counts as lost."""
    uncertified: int = 0
    """Samples outside the certified pattern of losses."""
    not_finite: int = 0
    """Samples in which a non-finite value was set aside."""
    gaps: int = 0
    """Places at which the log's time column shows rows to be missing."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What was assumed or found, such as where the gaps are, for the user to read."""
    misfit: dict[str, float] = field(default_factory=dict, compare=False)
    """By output of a log, the RMS innovation over the predicted one: about 1 if the model fits."""
    rejected: int = 0
    """Samples in which a value was rejected, by its gate or for its age."""
    restarted: int = 0
    """Samples at which the observer restarted from its sensors."""


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What a plant did, with one row per sample."""

    t: Array
    """Seconds from the first sample."""
    u: Array
    y: Array
    """NaN where a channel was lost."""
    x: Array
    """The true state."""
    d: Array | None
    """The true disturbance, or None for an interval observer's plant."""
    mode: Indices | None
    """The mode in force from each sample to the next, from 1, or None if there are no modes."""
    age: dict[str, Array] | None = None
    """In seconds, by the name of each sensor whose delay varies, or None if there is none."""

    def __repr__(self) -> str:
        fields = [name for name, values in vars(self).items() if values is not None]
        return f"<Simulation of {len(self.t)} samples: {', '.join(fields)}>"


@dataclass(frozen=True)
class SampleSource:
    """A stream of samples, and their number where it is known in advance."""

    batches: Iterator[Samples]
    total: int | None
    log: Log | None = None
    """The reader of a log, with its time column and its notes. None for a simulation."""
    script: tuple[str, ...] = ()
    """What a simulation does that the spec does not ask for."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or found, for the user to read. Complete after the last batch."""
        return tuple(self.log.notes) if self.log else self.script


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
    gets a picture of the run. `notes` starts with a warning if the number type is too coarse for
    the signals, or if the model does not fit the log.
    """
    require_design(design)
    read = input_files(design, log)
    check_table(path, *read)
    check_plot(plot, *read, path)
    source = open_samples(design, log, steps, seed, columns)
    program, feedback = lower(design), design.feedback(simulated=log is None)
    summary, recording, sizes = RunSummary(), Recording(design), SizeMonitor(design)
    monitor, arrivals = None if log is None else fit_monitor(design), ArrivalMonitor(design)

    def table(driver: Driver) -> Iterator[Columns]:
        nonlocal summary
        for samples in source.batches:
            inputs, outputs = driver.records(samples)
            absences = arrivals.add(samples)
            lost = absences.lost.sum(axis=1) if design.sensors else inputs["lost"]
            summary = _add_counts(summary, lost, outputs["status"])
            sizes.add(samples, outputs)
            innovations = monitor.add(samples, outputs) if monitor else None
            if plot is not None:
                recording.add(samples, outputs, innovations=innovations, absences=absences)
            if source.log and source.log.share:
                progress("Estimating", int(100 * source.log.share), 100)
            else:
                progress("Estimating", summary.steps, source.total)
            yield _add_time_column(estimate_columns(program, inputs, outputs), source.log)

    with running(program) as runner:
        write_table(Path(path), table(Driver(program, feedback, runner.run)))
    fit = monitor.finish() if monitor else ModelFit()
    if plot is not None:
        from swobs._plots.runs import plot_run  # matplotlib is slow to import

        progress("Plotting", 0, None)
        plot_run(Path(plot), recording, log, fit=fit)
    warnings = (*sizes.warnings(), *(arrivals.warnings() if source.log else ()), *fit.warnings)
    notes, gaps = (*warnings, *source.notes, *fit.notes), source.log.gaps if source.log else 0
    summary = replace(summary, gaps=gaps, notes=notes, misfit=fit.misfit)
    if runner.obstacle:
        slow = f"The slower Python reference computed the estimates. {runner.obstacle}"
        summary = replace(summary, notes=(*summary.notes, slow))
    return summary


def simulate_plant(
    design: Design, *, steps: int | None = None, seed: int | None = None
) -> Simulation:
    """Return the samples that `write_estimates` takes when it has no log, with the truth.

    They follow the spec's scenario, in an open loop. `steps` and `seed` override it.
    """
    require_design(design)
    samples = concatenate_samples(open_samples(design, None, steps, seed).batches)
    truth, t = samples.truth or {}, np.arange(len(samples)) * design.plant.dt
    mode = samples.mode if design.spec.mode else None
    age = ages_in_seconds(design.sensors, samples, design.plant.dt) or None
    return Simulation(
        t, samples.u, samples.y, design.wrapping.fold_state(truth["x"]), truth.get("d"), mode, age
    )


def open_samples(
    design: Design,
    log: AnyPath | None,
    steps: int | None,
    seed: int | None,
    columns: Mapping[str, str] | None = None,
) -> SampleSource:
    """Return the log's samples, at most `steps` of them, or else the scenario's in an open loop.

    `columns` gives by name the log's titles that differ from the spec's. With no log, no `steps`
    and no scenario, each sensor that declares an outage has one.
    """
    check_columns(columns, log)
    length, seed = length_and_seed(design, steps, seed)
    if log is not None:
        modes = len(design.modes) if design.needs_mode else 0
        reader = Log(Path(log), design.plant, steps, modes, columns, design.sensors)
        return SampleSource(iter(reader), None, reader)
    scenario, script = parse_scenario(design.spec, design.plant), []
    if design.sensors and steps is None and design.spec.scenario is None:
        tour = plan_tour(design.spec, design.plant, design.sensors)
        scenario = replace(scenario, outages=tuple(tour.outages.values()))
        if tour.outages:
            script.append(
                f"In this simulation {tour.describe(design.plant.dt)}. For normal traffic alone, "
                "give --steps or a [scenario]."
            )
    return SampleSource(design.simulate(length, seed, scenario), length, script=tuple(script))


def length_and_seed(design: Design, steps: int | None, seed: int | None) -> tuple[int, int]:
    """Return a simulation's length and seed: the caller's, the scenario's, or the defaults."""
    check_simulation(steps, seed or 0)
    given = design.spec.scenario or ScenarioSpec()
    default = SIMULATED_STEPS
    if design.sensors:
        default = plan_tour(design.spec, design.plant, design.sensors).steps
    return steps or given.steps or default, (given.seed or 0) if seed is None else seed


def input_files(design: Design, log: AnyPath | None) -> list[AnyPath | None]:
    """Return what no output of a run may overwrite: the log, and the files behind the spec."""
    return [log, *spec_origin(design.spec).files]


def _add_time_column(columns: Columns, log: Log | None) -> Columns:
    if log is None or log.times is None:
        return columns
    return {unused_title(log.times.name, columns): log.times, **columns}


def _add_counts(before: RunSummary, lost: NDArray[Any], status: NDArray[Any]) -> RunSummary:
    return RunSummary(
        steps=before.steps + len(status),
        lost=before.lost + int(np.count_nonzero(lost)),
        uncertified=before.uncertified + int(np.count_nonzero(status & UNCERTIFIED.value)),
        not_finite=before.not_finite + int(np.count_nonzero(status & NOT_FINITE.value)),
        rejected=before.rejected + int(np.count_nonzero(status & REJECTED.value)),
        restarted=before.restarted + int(np.count_nonzero(status & RESTARTED.value)),
    )
