"""Follow which samples arrive in a run, and tell those that are lost from those that are not due.

A log does not say when a `Sensor` was due. So a sensor counts as *silent* once the time since its
last sample was taken passes the longest gap that its period and jitter allow, and as having lost
one sample then, and one more with each further period.
"""

import math
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Flags, Indices
from swobs.designer.design import Design
from swobs.designer.model.ages import ages_of, has_arrived, is_in_range
from swobs.designer.model.samples import Samples
from swobs.designer.model.sensors import Sensor

_OFTEN, _SELDOM = 1.25, 0.75
"""The multiples of its stated rate beyond which a sensor's rate in a log is worth a warning."""
_FEWEST = 20
"""The samples that it takes to judge a rate."""


@dataclass(frozen=True, eq=False)
class Absences:
    """Per sample and channel. The two differ only for a sensor whose period is above one sample."""

    lost: Flags
    """Set once for each value that was due and did not arrive."""
    silent: Flags
    """Set from then until the next value."""

    def part(self, rows: slice) -> "Absences":
        """Return those of some consecutive samples."""
        return Absences(self.lost[rows], self.silent[rows])


class SensorTally:
    """The arrivals of one sensor so far."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor = sensor
        self.arrived = self.lost = self.wrong_ages = self.longest_gap = 0
        self.first_wrong_age: int | None = None
        """The number of the first sample whose age was beyond the stated delay."""
        self._in_part = self._too_soon = self._steps = self._since = 0
        self._waiting: Flags = np.zeros(sensor.ages[1], dtype=bool)
        """For each of the last samples of the plant, whether one taken then has arrived."""

    def add(self, samples: Samples) -> tuple[Flags, Flags]:
        """Take in the next samples, and return where one counts as lost, and where as silent.

        Each row judges the sample that was taken the greatest age before it, since only that one
        is sure to have come, in whatever order they arrive.
        """
        sensor, count, most = self.sensor, len(samples), self.sensor.ages[1]
        arrived, ages = has_arrived(sensor, samples.y), ages_of(sensor, samples)
        (wrong,) = np.nonzero(arrived & ~is_in_range(sensor, ages))
        if len(wrong) and self.first_wrong_age is None:
            self.first_wrong_age = self._steps + int(wrong[0])
        taken, rows = np.append(self._waiting, np.zeros(count, dtype=bool)), np.arange(count)
        judged_at = np.where(arrived, rows + most - ages.clip(*sensor.ages), -1)
        newest = np.maximum.accumulate(judged_at).clip(np.flatnonzero(taken).max(initial=-1))
        taken[judged_at[arrived]] = True
        taken, self._waiting = taken[:count], taken[count:]
        is_before_start = self._steps + rows < most
        last = np.maximum.accumulate(np.where(taken | is_before_start, rows, -1 - self._since))
        since = rows - last
        gaps = np.append(self._since, since[:-1]) + 1
        lost = self._losses(since) > self._losses(since - 1)
        self.arrived += int(arrived.sum())
        self._in_part += int((arrived & ~np.isfinite(samples.y[:, sensor.channels]).all(1)).sum())
        self.lost += int(lost.sum())
        self.wrong_ages += len(wrong)
        self.longest_gap = max(self.longest_gap, int(gaps.max()))
        self._too_soon += int((gaps[taken] < sensor.shortest_gap).sum())
        self._steps, self._since = self._steps + count, int(since[-1])
        return lost, lost | (since >= sensor.gap_after(0)) & (newest < rows)

    def _losses(self, since: Indices) -> Indices:
        """Return how many samples must be lost, if none was taken for so long."""
        overdue = since - self.sensor.gap_after(0)
        return np.asarray(np.floor(overdue / self.sensor.period).clip(-1) + 1, np.int64)

    def warnings(self, dt: float) -> list[str]:
        """Return where the samples contradict what the spec says of the sensor."""
        sensor, found = self.sensor, []
        subject, stated = f'The sensor "{sensor.name}"', f"its period is {sensor.period * dt:g} s"
        if self.first_wrong_age is not None:
            least, most = (age * dt for age in sensor.ages)
            found.append(
                f"{subject} has {self.wrong_ages:,} of {self.arrived:,} samples whose age is "
                f"missing or outside its delay of {least:g} to {most:g} s, the first at sample "
                f"{self.first_wrong_age:,}. The observer rejects those (status 4). Check that "
                f'"{sensor.age_name}" is in seconds, or widen the delay.'
            )
        if self._in_part:
            found.append(
                f"{subject} has {self._in_part:,} of {self.arrived:,} samples with only some of "
                "its outputs. The observer uses none of those. If its outputs can arrive apart, "
                "give each a [[sensor]] of its own."
            )
        expected, every = self._steps / sensor.period, dt * self._steps / max(self.arrived, 1)
        if self._too_soon >= _FEWEST and self.arrived > _OFTEN * expected:
            found.append(
                f"{subject} has a value every {every:.3g} s, but {stated}. The observer takes "
                "each as a new measurement. If its last value is held, leave those cells empty. "
                "If not, correct its period."
            )
        spell = min(self.longest_gap, self._steps) / sensor.period  # which an outage explains
        typical = (expected - spell) * (1 - sensor.loss)
        if typical >= _FEWEST and self.arrived < _SELDOM * typical - 3 * math.sqrt(typical):
            found.append(
                f"{subject} has a value only every {every:.3g} s on average, but {stated}, with "
                f"loss = {sensor.loss:g}. The gains are tuned for those. Unless outages are the "
                "cause, correct its period or its loss."
            )
        return [f"Warning: {warning}" for warning in found]


class ArrivalMonitor:
    """Takes a run's samples in batches of any length, which do not affect it."""

    def __init__(self, design: Design) -> None:
        self._idle, self._dt, self._steps = design.idle_pattern, design.plant.dt, 0
        self.tallies = [SensorTally(sensor) for sensor in design.sensors]

    def add(self, samples: Samples) -> Absences:
        """Take in the next samples, and return what is missing from them."""
        lost, first = ~np.isfinite(samples.y), self._steps
        self._steps += len(samples)
        if self._idle is not None:
            lost &= ~self._idle[np.arange(first, self._steps) % len(self._idle)]
        if not self.tallies:
            return Absences(lost, lost)
        absences = Absences(np.zeros_like(lost), np.zeros_like(lost))
        for tally in self.tallies:
            own, arrived = tally.sensor.channels, has_arrived(tally.sensor, samples.y)
            in_part = lost[:, own] & arrived[:, None]
            for flags, rows in zip(vars(absences).values(), tally.add(samples), strict=True):
                flags[:, own] = rows[:, None] | in_part
        return absences

    def warnings(self) -> tuple[str, ...]:
        """Return where the samples so far contradict the spec's sensors."""
        return tuple(warning for tally in self.tallies for warning in tally.warnings(self._dt))
