"""Record a run of any length in bounded memory, for its plots and statistics.

Each signal is reduced by min-max decimation, so that a spike or a loss of one sample still shows.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs.codegen.ir import NOT_FINITE, REJECTED, RESTARTED, UNCERTIFIED
from swobs.codegen.records import Records
from swobs.designer.arrays import Array, Flags
from swobs.designer.design import Design
from swobs.designer.methods.interval.design import flag_title
from swobs.designer.model.samples import Samples
from swobs.designer.validation.arrivals import Absences, ArrivalMonitor

MAX_BINS = 1600
_FLAGS = {
    "uncertified": UNCERTIFIED,
    "not_finite": NOT_FINITE,
    "rejected": REJECTED,
    "restarted": RESTARTED,
}

_Signals = dict[str, NDArray[Any]]


class Envelope:
    """The minimum, maximum and sum of each column, over bins of `width` samples.

    When the bins run out, neighbours are merged. The extremes ignore NaN, and are NaN only where a
    bin has nothing else.
    """

    def __init__(self, columns: int) -> None:
        self.count, self.width = 0, 1
        self._low, self._high = np.full((2, MAX_BINS, columns), np.nan)
        self._sum = np.zeros((MAX_BINS, columns))

    def add(self, rows: NDArray[Any]) -> None:
        """Take in the next samples, one per row."""
        while self.count + len(rows) > MAX_BINS * self.width:
            self._merge_neighbours()
        bins = np.arange(self.count, self.count + len(rows)) // self.width
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        at, rows = bins[starts], rows.astype(np.float64)
        with np.errstate(all="ignore"):
            for kept, combine, _ in self._accumulators():
                kept[at] = combine(kept[at], combine.reduceat(rows, starts))
        self.count += len(rows)

    @property
    def edges(self) -> Array:
        """The first sample of each bin, and then the sample after the last."""
        return np.append(np.arange(0.0, self.count, self.width), self.count)

    @property
    def low(self) -> Array:
        return np.asarray(self._low[: len(self.edges) - 1])

    @property
    def high(self) -> Array:
        return np.asarray(self._high[: len(self.edges) - 1])

    @property
    def mean(self) -> Array:
        return self._sum[: len(self.edges) - 1] / np.diff(self.edges)[:, None]

    @property
    def total(self) -> Array:
        """Per column, the sum over all samples."""
        with np.errstate(all="ignore"):
            return np.asarray(self._sum.sum(axis=0))

    def _merge_neighbours(self) -> None:
        with np.errstate(all="ignore"):
            for kept, combine, empty in self._accumulators():
                kept[: MAX_BINS // 2] = combine(kept[::2], kept[1::2])
                kept[MAX_BINS // 2 :] = empty
        self.width *= 2

    def _accumulators(self) -> list[tuple[Array, np.ufunc, float]]:
        return [(self._low, np.fmin, np.nan), (self._high, np.fmax, np.nan), (self._sum, np.add, 0)]


class Recording:
    """A run so far, as an envelope per signal. Signals that the run lacks are absent.

    A column per estimate, in the order of `names`:
        low, high              the ends of its box, which are equal if there is no box
        true                   its true value
        low_error, high_error  those ends minus the true value
        square                 the square of the error of their centre
        width, escaped         of a box: its width, and whether the true value is outside
        sigma, relative_square the observer's own, and the square of the error over it
    A column per channel: lost and silent (as in `Absences`), idle (not due), rejections, and
    innovation.
    A column per mode: mode (in force), and fits (the flag of an interval observer's bank).
    One column: uncertified, not_finite, rejected, restarted, and mismatch (of a board).
    """

    def __init__(self, design: Design, first: int = 0) -> None:
        """Start at the sample with the number `first`."""
        self.design, self.first, self.steps = design, first, 0
        self.signals: dict[str, Envelope] = {}
        self._arrivals = ArrivalMonitor(design)

    @property
    def has_boxes(self) -> bool:
        return "width" in self.signals

    @property
    def has_sigma(self) -> bool:
        return "sigma" in self.signals

    @property
    def has_truth(self) -> bool:
        return "true" in self.signals

    @property
    def names(self) -> tuple[str, ...]:
        """The states, and the disturbances if they are estimated."""
        plant = self.design.plant
        return (*plant.states, *plant.disturbances)[: len(self.signals["low"].total)]

    def count(self, flag: str) -> int:
        """Return how often a flag was raised, in all its columns together."""
        return int(self.signals[flag].total.sum()) if flag in self.signals else 0

    def add(
        self,
        samples: Samples,
        outputs: Records,
        mismatch: Flags | None = None,
        innovations: Array | None = None,
        absences: Absences | None = None,
    ) -> None:
        """Take in the next samples, and the observer's outputs for them.

        A recording that does not start with the run must be given its `absences`.
        """
        absences = absences or self._arrivals.add(samples)
        with np.errstate(all="ignore"):  # an estimate that overflows is a result
            signals = self._estimates(samples, outputs) | self._flags(samples, outputs, absences)
        if mismatch is not None:
            signals["mismatch"] = mismatch[:, None]
        if innovations is not None:
            signals["innovation"] = innovations
        for name, rows in signals.items():
            if name not in self.signals:
                self.signals[name] = Envelope(rows.shape[1])
            self.signals[name].add(rows)
        self.steps += len(samples)

    def _estimates(self, samples: Samples, outputs: Records) -> _Signals:
        fields = outputs.dtype.names or ()
        parts, has_boxes = ["x", "d"] if "d" in fields else ["x"], "x_low" in fields
        if has_boxes:
            low, high = _stack_fields(outputs, ["x_low"]), _stack_fields(outputs, ["x_high"])
        else:
            low = high = _stack_fields(outputs, parts)
        signals: _Signals = {"low": low, "high": high}
        if has_boxes:
            signals["width"] = high - low
        if "x_sigma" in fields:
            signals["sigma"] = _stack_fields(outputs, [f"{part}_sigma" for part in parts])
        if samples.truth:
            true = np.hstack([samples.truth[part] for part in parts])
            if wrapping := self.design.wrapping:  # in the same turn as the estimate
                true = np.nan_to_num(low) + wrapping.fold_state(true - np.nan_to_num(low))
            signals |= {"true": true, "low_error": low - true, "high_error": high - true}
            signals["square"] = ((low + high) / 2 - true) ** 2
            if "sigma" in signals:
                square = signals["square"]
                signals["relative_square"] = np.where(
                    square == 0, 0, square / signals["sigma"] ** 2
                )
            if has_boxes:
                in_range = np.abs(true) <= np.finfo(self.design.spec.type).max
                signals["escaped"] = in_range & ~((low <= true) & (true <= high))
        return signals

    def _flags(self, samples: Samples, outputs: Records, absences: Absences) -> _Signals:
        design, status, fields = self.design, outputs["status"][:, None], outputs.dtype.names or ()
        signals: _Signals = {name: status & flag.value != 0 for name, flag in _FLAGS.items()}
        signals |= {"lost": absences.lost, "silent": absences.silent}
        if design.sensors or design.idle_pattern is not None:
            signals["idle"] = ~np.isfinite(samples.y) & ~absences.silent
        if "rejected" in fields:
            signals["rejections"] = (
                outputs["rejected"][:, None] >> np.arange(samples.y.shape[1]) & 1
            )
        if samples.mode is not None and len(design.modes) > 1:
            signals["mode"] = samples.mode[:, None] == 1 + np.arange(len(design.modes))
        if flag_title(1) in fields:
            flags = [flag_title(mode + 1) for mode in range(len(design.modes))]
            signals["fits"] = _stack_fields(outputs, flags)
        return signals


def _stack_fields(outputs: Records, fields: list[str]) -> Array:
    return np.column_stack([outputs[field] for field in fields]).astype(np.float64)
