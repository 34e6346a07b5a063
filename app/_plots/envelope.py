"""Signals of any length in bounded memory, with every extreme kept."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs.designer.arrays import Array

MOST_BINS = 1600


class Envelope:
    """The least, the greatest and the sum of each column, over bins of `width` samples.

    When the bins run out, neighbours are merged. So a spike or a loss of one sample shows in a
    run of any length. The extremes pass over NaN, and are NaN only where a bin has nothing else.
    """

    def __init__(self, columns: int) -> None:
        self.count, self.width = 0, 1
        self._low, self._high = np.full((2, MOST_BINS, columns), np.nan)
        self._sum = np.zeros((MOST_BINS, columns))

    def add(self, rows: NDArray[Any]) -> None:
        """Take in the next samples, one per row."""
        while self.count + len(rows) > MOST_BINS * self.width:
            self._merge_neighbours()
        bins = np.arange(self.count, self.count + len(rows)) // self.width
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        at, rows = bins[starts], rows.astype(np.float64)
        with np.errstate(all="ignore"):
            for kept, combine, _ in self._parts():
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
            for kept, combine, empty in self._parts():
                kept[: MOST_BINS // 2] = combine(kept[::2], kept[1::2])
                kept[MOST_BINS // 2 :] = empty
        self.width *= 2

    def _parts(self) -> list[tuple[Array, np.ufunc, float]]:
        return [(self._low, np.fmin, np.nan), (self._high, np.fmax, np.nan), (self._sum, np.add, 0)]
