"""Judge whether the model of an observer with gains by age fits a log.

Such an observer tabulates the standard deviation of each innovation, for its gate. The misfit is
the RMS of the innovations over that. The table is approximate and the gains are not quite a Kalman
filter's, so what to expect of a model that fits is taken from a simulation of the design.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from swobs.designer.arrays import Array
from swobs.designer.design import Design
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.methods.sensors.recursion import Innovations
from swobs.designer.model.samples import Samples, concatenate_samples
from swobs.designer.validation.diagnosis import (
    describe_misfit,
    describe_rejections,
    describe_unjudged,
)
from swobs.designer.validation.monitor import FitMonitor, ModelFit
from swobs.designer.validation.statistics import (
    MIN_VALUES,
    OutputFit,
    autocorrelation,
)

MAX_ROWS = 100_000
"""Of a log, that are examined."""
_SIMULATED_PERIODS, _MAX_SIMULATED = 1000, 50_000
_DRAWS = 200


class SensorFitMonitor:
    """Takes a run's samples in batches of any length, which do not affect the fit."""

    def __init__(self, design: SensorDesign) -> None:
        self._design, self._rows = design, 0
        self._kept: list[Samples] = []

    def add(self, samples: Samples, estimates: NDArray[np.void]) -> None:
        """Take in samples. The innovations are found at the end, as the C may not report them."""
        if self._rows < MAX_ROWS:
            in_range = np.abs(samples.y) <= np.finfo(self._design.spec.type).max
            samples_in_range = replace(samples, y=np.where(in_range, samples.y, np.nan))
            self._kept.append(samples_in_range.part(slice(MAX_ROWS - self._rows)))
        self._rows += len(samples)

    @np.errstate(all="ignore")
    def finish(self) -> ModelFit:
        """Return the verdict on the samples that were examined."""
        design, names, samples = (
            self._design,
            self._design.plant.outputs,
            concatenate_samples(self._kept),
        )
        slowest = max(sensor.period for sensor in design.sensors)
        length = min(round(_SIMULATED_PERIODS * slowest), _MAX_SIMULATED)
        logged = design.innovations(samples)
        simulated = design.innovations(concatenate_samples(design.simulate(length)))
        fits = {
            name: fit
            for i, name in enumerate(names)
            if (fit := _output_fit(_used(logged, i), _used(simulated, i), samples.y[:, i]))
        }
        counts = zip(logged.rejected.sum(axis=0), (logged.spread > 0).sum(axis=0), strict=True)
        rejections = describe_rejections(dict(zip(names, counts, strict=True)))
        sampled = {names[i] for sensor in design.sensors for i in sensor.channels}
        notes = describe_unjudged([name for name in names if name in sampled - fits.keys()])
        if self._rows > MAX_ROWS:
            notes.append(f"The misfit is that of the log's first {MAX_ROWS:,} rows.")
        warnings = (*describe_misfit(design, fits, []), *rejections)
        return ModelFit(fits, warnings=warnings, notes=tuple(notes), innovations=logged)


def fit_monitor(design: Design) -> FitMonitor | SensorFitMonitor:
    """Return the monitor that suits a design."""
    return SensorFitMonitor(design) if isinstance(design, SensorDesign) else FitMonitor(design)


def _used(innovations: Innovations, output: int) -> Array:
    """Return the innovations of an output that passed the gate, each over its tabulated sigma."""
    r, spread = innovations.r[:, output], innovations.spread[:, output]
    ratios = (r / spread)[(spread > 0) & ~innovations.rejected[:, output]]
    return np.asarray(ratios[np.isfinite(ratios)].clip(-1e60, 1e60))


def _output_fit(logged: Array, simulated: Array, y: Array) -> OutputFit | None:
    """Return the statistics of normalised innovations, or None if there are too few."""
    count, y = len(logged), y[np.isfinite(y)]
    if min(count, len(simulated)) < MIN_VALUES:
        return None
    found, expected = (autocorrelation(each[:, None])[:, 0] for each in (logged, simulated))
    found, expected = found[: len(expected)], expected[: len(found)]
    dependence = 1 + 2 * np.square(expected).sum()  # Bartlett's formula
    freedom = max(count / dependence, 1)
    chance = np.random.default_rng(0).chisquare(freedom, _DRAWS) / freedom
    return OutputFit(
        misfit=float(np.sqrt(np.square(logged).mean())),
        simulated=np.sqrt(np.square(simulated).mean() * chance),
        count=count,
        repeated=float((y[1:] == y[:-1]).mean()),
        autocorrelation=found,
        expected=expected,
        scatter=np.full(len(found), np.sqrt(dependence * (1 / count + 1 / len(simulated)))),
    )
