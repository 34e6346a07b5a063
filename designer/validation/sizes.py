"""Follow how large a run's signals get, and warn if the number type is too coarse for them.

A size is the largest median of a few consecutive values, so that an outlier does not set it. An
estimate counts only while it agrees with the sensors, which leaves out the transient that follows
a cold start or an outlier.
"""

import numpy as np
from numpy.typing import NDArray

from swobs.designer.arrays import Array, Flags
from swobs.designer.design import Design
from swobs.designer.model.ages import ages_of
from swobs.designer.model.noise import resolve_noise
from swobs.designer.model.samples import Samples

_BLOCK = 16
"""The values in a median."""
_NOISE_LEVELS, _SHARE = 10.0, 1e-3
"""An estimate agrees with y if it is within so many noise levels, plus this share of y."""


class _Sizes:
    """The largest median magnitude in each column of a stream of rows."""

    def __init__(self, columns: int) -> None:
        self._pending: Array = np.zeros((0, columns))
        self._largest: Array | None = None

    def add(self, rows: Array) -> None:
        rows = np.vstack([self._pending, np.abs(rows)])
        whole = len(rows) // _BLOCK * _BLOCK
        self._pending = rows[whole:].copy()
        if whole:
            largest = _lower_median(rows[:whole].T.reshape(rows.shape[1], -1, _BLOCK)).max(axis=1)
            self._largest = largest if self._largest is None else np.maximum(self._largest, largest)

    def sizes(self) -> list[float]:
        if self._largest is not None:
            return list(map(float, self._largest))
        return [float(_lower_median(each)) if len(each) else 0.0 for each in self._pending.T]


class SizeMonitor:
    """Takes a run's samples and estimates in batches of any length, which do not affect it."""

    def __init__(self, design: Design) -> None:
        self._design, plant = design, design.plant
        sensors = design.spec.noise.model_copy(update={"state": None})  # which may be per equation
        self._noise = resolve_noise(sensors, plant).sensor
        self._outputs = [_Sizes(1) for _ in plant.outputs]
        self._estimates = {"x": _Sizes(len(plant.states)), "d": _Sizes(len(plant.disturbances))}
        self._agreed = np.ones(len(plant.outputs), dtype=bool)
        """Per output, whether the estimate agreed with its last value."""
        delay = max((sensor.ages[1] for sensor in design.sensors), default=0)
        self._past_fits: Array = np.zeros((delay, len(plant.outputs)))

    def add(self, samples: Samples, estimates: NDArray[np.void]) -> None:
        """Take in samples and the observer's output records."""
        arrived = np.abs(samples.y) <= np.finfo(self._design.spec.type).max
        for sizes, y, rows in zip(self._outputs, samples.y.T, arrived.T, strict=True):
            sizes.add(y[rows, None])
        parts = [part for part in self._estimates if part in (estimates.dtype.names or ())]
        if "x" in parts and len(samples):
            settled = self._settled(samples, estimates["x"].astype(np.float64), arrived)
            for part in parts:
                self._estimates[part].add(estimates[part][settled])

    def warnings(self) -> tuple[str, ...]:
        """Return where the type is too coarse: for the samples so far, or for an older design."""
        plant = self._design.plant
        estimates = [size for each in self._estimates.values() for size in each.sizes()]
        outputs = [size for each in self._outputs for size in each.sizes()]
        found = self._design.precision_warnings(
            dict(zip(plant.states + plant.disturbances, estimates, strict=True)),
            dict(zip(plant.outputs, outputs, strict=True)),
        )
        found.insert(0, self._design.rounding_warning or "")
        return tuple(f"Warning: {warning}" for warning in found if warning)

    @np.errstate(all="ignore")
    def _settled(self, samples: Samples, x: Array, arrived: Flags) -> Flags:
        """Return per sample whether the estimate agreed with the last value of every output."""
        design, fitted = self._design, np.zeros_like(samples.y)
        for number, plant in enumerate(design.modes, 1):
            in_mode = x @ plant.C.T + (samples.u - plant.u_offset) @ plant.D.T + plant.y_offset
            is_active = number == 1 if samples.mode is None else samples.mode[:, None] == number
            fitted = np.where(is_active, in_mode, fitted)
        fitted = self._when_taken(fitted, samples)
        tolerance = _NOISE_LEVELS * self._noise + _SHARE * np.abs(samples.y - design.plant.y_offset)
        agrees = np.vstack(
            [self._agreed, np.abs(design.wrapping.fold_innovation(samples.y - fitted)) <= tolerance]
        )
        last = np.maximum.accumulate(arrived * np.arange(1, len(x) + 1)[:, None])
        agreed = np.take_along_axis(agrees, last, axis=0)
        self._agreed = agreed[-1]
        return np.asarray(agreed.all(axis=1))

    def _when_taken(self, fitted: Array, samples: Samples) -> Array:
        """Return in place of each fitted output the one from when that sample's y was taken."""
        known, rows = np.vstack([self._past_fits, fitted]), np.arange(len(fitted))
        for sensor in self._design.sensors:
            taken = rows + len(self._past_fits) - ages_of(sensor, samples).clip(*sensor.ages)
            fitted[:, sensor.channels] = known[taken[:, None], sensor.channels]
        self._past_fits = known[len(fitted) :]
        return fitted


def _lower_median(values: Array) -> Array:
    return np.sort(values, axis=-1)[..., (values.shape[-1] - 1) // 2]
