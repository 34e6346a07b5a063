"""When the samples of each `Sensor` are taken, when they arrive, and which are lost."""

import math
from collections.abc import Sequence

import numpy as np

from swobs.designer.arrays import Flags, Indices
from swobs.designer.model.losses import gilbert_sampler
from swobs.designer.model.sensors import Sensor


class Traffic:
    """The arrivals of some sensors, a stretch at a time. A channel of no sensor is always idle."""

    def __init__(self, sensors: Sequence[Sensor], random: np.random.Generator) -> None:
        self._streams = [
            _Arrivals(sensor, own)
            for sensor, own in zip(sensors, random.spawn(len(sensors)), strict=True)
        ]

    def draw(self, rows: int, channels: int) -> tuple[Flags, Flags, Indices]:
        """Return per sample and channel: whether nothing is due, whether it is lost, and its age.

        A sample that is lost has the age that it would have had.
        """
        shape = rows, channels
        idle, lost, age = np.ones(shape, bool), np.zeros(shape, bool), np.zeros(shape, np.int64)
        for stream in self._streams:
            at, ages, losses = stream.draw(rows)
            cells = at[:, None], stream.sensor.channels
            idle[cells], lost[cells], age[cells] = False, losses[:, None], ages[:, None]
        return idle, lost, age


class _Arrivals:
    """The samples of one sensor. Times count from the first sample of the run."""

    def __init__(self, sensor: Sensor, random: np.random.Generator) -> None:
        self.sensor, self._random = sensor, random
        self._phase = random.uniform(0, sensor.period) if sensor.phase is None else sensor.phase
        self._losses = gilbert_sampler(np.array([sensor.loss]), np.array([sensor.correlation]))
        self._now = self._drawn = 0
        self._last_taken = -1
        self._waiting: Indices = np.zeros((0, 3), np.int64)
        """A row for each sample that is drawn but has not arrived: arrival, age and loss."""

    def draw(self, rows: int) -> tuple[Indices, Indices, Flags]:
        """Return the row, the age and the loss of each sample due in the next so many rows."""
        first, self._now = self._now, self._now + rows
        while self._last_taken < self._now:
            self._take(math.ceil((self._now - self._last_taken) / self.sensor.period))
        is_due = self._waiting[:, 0] < self._now
        (arrival, age, lost), self._waiting = self._waiting[is_due].T, self._waiting[~is_due]
        return arrival - first, age, lost.astype(bool)

    def _take(self, count: int) -> None:
        """Draw the next so many samples."""
        sensor, number = self.sensor, np.arange(self._drawn, self._drawn + count)
        self._drawn += count
        jitter = self._random.uniform(-sensor.jitter, sensor.jitter, count)
        taken = np.floor(self._phase + number * sensor.period + jitter).astype(np.int64)
        if not len(taken := taken[taken >= 0]):
            return
        # Two that fall on one sample of the plant: the later moves on to the next.
        rank = np.arange(len(taken))
        taken = np.maximum.accumulate(np.maximum(taken - rank, self._last_taken + 1)) + rank
        self._last_taken = int(taken[-1])
        ages, lost = self._ages(taken), self._losses(self._random, len(taken))
        self._waiting = np.vstack([self._waiting, np.column_stack([taken + ages, ages, lost])])

    def _ages(self, taken: Indices) -> Indices:
        """Return ages uniform over the sensor's range, with no two arrivals at one step.

        A step can pass only one sample of a sensor, so one that finds its step in use waits for
        the next that is free. That of its greatest age is, as every other was taken earlier.
        """
        least, most = self.sensor.ages
        if least == most:
            return np.full(len(taken), least)
        arrivals = taken + self._random.integers(least, most + 1, len(taken))
        in_use = set(self._waiting[:, 0].tolist())
        for i, arrival in enumerate(arrivals.tolist()):
            while arrival in in_use:
                arrivals[i] = arrival = arrival + 1
            in_use.add(arrival)
        return np.asarray(arrivals - taken)
