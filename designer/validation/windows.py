"""Keep a bounded sample of a run's windows, in which its innovations are then examined.

A short run is kept whole. A long one is sampled in two strata: ordinary windows evenly, and those
with unusually large innovations by priority sampling, so that the largest are sure to be kept.
Each window has a weight that makes a sum over the sample an estimate of the sum over the run.
"""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from swobs.designer.arrays import Array

WINDOW = 2048
_UNUSUAL = 4.0
"""The multiple of the usual energy above which a window is of the second stratum."""
_GOLDEN_RATIO = (5**0.5 - 1) / 2
"""Its multiples, modulo 1, stand in for random numbers, and spread the windows evenly."""


@dataclass(frozen=True, eq=False)
class Segment:
    """Consecutive rows, from number `first` on. Each stands for `weight` rows of the run."""

    first: int
    rows: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class _Window:
    number: int
    rows: Array
    importance: float
    """1 for an ordinary window, and else its energy over the usual one."""

    @property
    def priority(self) -> float:
        return self.importance / (self.number * _GOLDEN_RATIO % 1)


class WindowSample:
    """At most `capacity` windows of a stream of rows, whose first `outputs` are innovations."""

    def __init__(self, outputs: int, capacity: int) -> None:
        self._outputs, self._capacity = outputs, capacity
        self._kept: list[_Window] = []
        self._pending: Array | None = None
        self._count = 0
        self._dropped = 0.0
        """The total importance of the unusual windows that were not kept."""
        self._log_sum, self._log_count = np.zeros((2, outputs))

    def add(self, rows: Array) -> None:
        """Take in the next rows."""
        if self._pending is not None:
            missing = WINDOW - len(self._pending)
            self._pending = np.vstack([self._pending, rows[:missing]])
            if len(self._pending) < WINDOW:
                return
            self._offer(self._pending)
            rows = rows[missing:]
        whole = len(rows) // WINDOW * WINDOW
        for start in range(0, whole, WINDOW):
            self._offer(rows[start : start + WINDOW])
        self._pending = rows[whole:]

    def finish(self) -> list[Segment]:
        """Return the sample, in order, with neighbouring windows joined."""
        if self._pending is not None and len(self._pending):
            self._offer(self._pending)
        self._pending, segments, weights = None, [], self._weights()
        for _, group in groupby(enumerate(self._kept), lambda pair: pair[1].number - pair[0]):
            windows = [window for _, window in group]
            weight = np.concatenate([np.full(len(w.rows), weights[w]) for w in windows])
            rows = np.vstack([window.rows for window in windows])
            segments.append(Segment(windows[0].number * WINDOW, rows, weight))
        return segments

    def _strata(self) -> tuple[list[_Window], list[_Window]]:
        """Return the ordinary and the unusual windows. The run's first stands only for itself."""
        later = self._kept[1:]
        return [w for w in later if w.importance == 1], [w for w in later if w.importance > 1]

    def _weights(self) -> dict[_Window, float]:
        """Weigh the unusual windows to make up their stratum's energy, and the rest the length."""
        ordinary, unusual = self._strata()
        weights = dict.fromkeys(self._kept, 1.0)
        for window in unusual:
            weights[window] += self._dropped / len(unusual) / window.importance
        missing = max(0.0, self._count - sum(weights.values()))
        for window in ordinary:
            weights[window] += missing / len(ordinary)
        return weights

    def _offer(self, rows: Array) -> None:
        rows = rows.copy(order="F")
        self._kept.append(_Window(self._count, rows, self._importance(rows[:, : self._outputs])))
        self._count += 1
        if len(self._kept) > self._capacity:
            ordinary, unusual = self._strata()
            larger = ordinary if len(ordinary) >= len(unusual) else unusual
            least = min(larger, key=lambda window: window.priority)
            self._kept.remove(least)
            if least.importance > 1:
                self._dropped += least.importance

    def _importance(self, innovations: Array) -> float:
        """Return the most by which an output's energy passes its geometric mean, if unusual."""
        with np.errstate(all="ignore"):
            energy = np.log(np.fmax(np.square(innovations.T, order="C"), 0).sum(axis=1))
        known = np.isfinite(energy)
        if self._count:  # the first window holds the cold start
            self._log_sum[known] += energy[known]
            self._log_count += known
        excess = energy - self._log_sum / np.maximum(self._log_count, 1)
        ratio = float(np.exp(min(excess[known].max(initial=0.0), 100.0)))
        return ratio if ratio > _UNUSUAL else 1.0
