"""Follow an observer over a log in bounded memory, and then judge whether its model fits."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from swobs.designer.analysis.innovations import HISTORY, InnovationModel, ObservedRun
from swobs.designer.arrays import Array, Matrix
from swobs.designer.design import Design, LinearDesign
from swobs.designer.methods.sensors.recursion import Innovations
from swobs.designer.model.samples import Samples
from swobs.designer.registry import method_named
from swobs.designer.validation.diagnosis import (
    describe_coarse_states,
    describe_cold_start,
    describe_misfit,
    describe_unjudged,
)
from swobs.designer.validation.residuals import Residuals, normalise, pack_rows
from swobs.designer.validation.statistics import OutputFit, output_fit, reversed_sensors
from swobs.designer.validation.windows import WINDOW, WindowSample

_WINDOWS = (4, 16)
"""The fewest that are kept, for a large plant, and the most."""
_MAX_NUMBERS = 2_000_000
"""About how many responses the windows may have in all."""
_DRAWS = (10, 200)
"""The fewest simulated runs, for a long log, and the most."""
_SIMULATED_VALUES = 300_000


@dataclass(frozen=True, eq=False)
class ModelFit:
    """How well a design's model fits a log."""

    outputs: Mapping[str, OutputFit] = field(default_factory=dict)
    """By name, those that could be judged."""
    segments: tuple[Residuals, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    innovations: Innovations | None = None
    """In place of `segments`, for an observer that tabulates their standard deviations."""

    @property
    def misfit(self) -> dict[str, float]:
        """By output, the RMS innovation over the predicted one."""
        return {name: fit.misfit for name, fit in self.outputs.items()}


def innovation_model(design: Design) -> InnovationModel | str:
    """Return the model of a design's innovations, or why there is none."""
    model = method_named(design.method, design.spec).innovations
    return model(design) if model else f'the method "{design.method}" predicts no variance'


class FitMonitor:
    """Takes a run's samples and estimates in batches of any length, which do not affect the fit."""

    def __init__(self, design: Design) -> None:
        self._design, self._model = design, innovation_model(design)
        (m, n), q = design.plant.C.shape, len(design.plant.disturbances)
        numbers = WINDOW * (m + q) * (n + q + 2 * m + _DRAWS[0])
        self._windows = WindowSample(m, int(np.clip(_MAX_NUMBERS // numbers, *_WINDOWS)))
        self._history: ObservedRun | None = None
        self._rounding, self._is_coarse = _readout_rounding(design), np.zeros(m, dtype=bool)

    def add(self, samples: Samples, estimates: NDArray[np.void]) -> Array | None:
        """Take in samples and the observer's output records. Return the innovations, if any."""
        if isinstance(self._model, str):
            return None
        with np.errstate(all="ignore"):  # an estimate that overflows is a result
            run = self._history = self._after_history(samples, estimates)
            innovations = self._design.wrapping.fold_innovation(self._model.innovations(run))
            if self._rounding is not None:
                rounding = np.abs(run.x[HISTORY - 1 : -1]) @ self._rounding.T
                is_hidden = rounding > self._model.sensor_noise
                self._is_coarse |= is_hidden.any(axis=0)
                innovations[is_hidden] = np.nan
        new = slice(HISTORY, None)
        self._windows.add(pack_rows(innovations, run.y[new], run.d[new], run.mode[new]))
        return innovations

    def finish(self) -> ModelFit:
        """Return the verdict on all the samples."""
        design, names = self._design, self._design.plant.outputs
        if isinstance(self._model, str):
            return ModelFit(notes=(f"There is no misfit: {self._model}.",))
        kept = [segment for segment in self._windows.finish() if len(segment.rows) > 1]
        if not kept:
            return ModelFit(notes=tuple(describe_unjudged(names)))
        values = len(names) * sum(len(segment.rows) for segment in kept)
        draws = int(np.clip(_SIMULATED_VALUES // values, *_DRAWS))
        with np.errstate(all="ignore"):
            segments = tuple(normalise(self._model, segment, draws) for segment in kept)
            fits = {name: fit for i, name in enumerate(names) if (fit := output_fit(segments, i))}
            flipped = [names[i] for i in reversed_sensors(segments)]
        notes = describe_cold_start(segments[0], design) if fits else []
        coarse = [names[i] for i in np.flatnonzero(self._is_coarse)]
        notes += describe_coarse_states(coarse, design.spec.type)
        notes += describe_unjudged([name for name in names if name not in [*fits, *coarse]])
        return ModelFit(fits, segments, tuple(describe_misfit(design, fits, flipped)), tuple(notes))

    def _after_history(self, samples: Samples, estimates: NDArray[np.void]) -> ObservedRun:
        """Return the samples after the last `HISTORY` ones, which at first are zeros."""
        plant, count = self._design.plant, len(samples)
        arrived = np.abs(samples.y) <= np.finfo(self._design.spec.type).max
        has_d = "d" in (estimates.dtype.names or ())
        new = {
            "u": samples.u - plant.u_offset,
            "y": np.where(arrived, samples.y - plant.y_offset, np.nan),
            "mode": np.zeros(count, np.int64) if samples.mode is None else samples.mode - 1,
            "x": estimates["x"].astype(np.float64),
            "d": estimates["d"].astype(np.float64) if has_d else np.zeros((count, 0)),
        }
        for name, rows in new.items():
            zeros = np.zeros((HISTORY, *rows.shape[1:]), rows.dtype)
            earlier = zeros if self._history is None else getattr(self._history, name)[-HISTORY:]
            new[name] = np.concatenate([earlier, rows])
        return ObservedRun(**new)


def _readout_rounding(design: Design) -> Matrix | None:
    """Return E, if x is converted from the observer's own state and so has fewer digits than it.

    A prediction of y from that x can be off by E |x|, though the observer's own is not.
    """
    if not isinstance(design, LinearDesign) or design.basis is None:
        return None
    terms = [np.abs(plant.C) @ np.abs(plant.A) for plant in design.modes]
    return np.asarray(design.arithmetic.roundoff * np.max(terms, axis=0))
