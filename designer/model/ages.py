"""The ages of late samples: users give them in seconds, and an observer takes them in samples."""

from collections.abc import Mapping, Sequence

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.model.samples import Samples
from swobs.designer.model.sensors import Sensor

UNKNOWN_AGE = 2**32 - 1
"""Stands for an age that is negative or no number. It is beyond every sensor's delay."""


def aged_sensors(sensors: Sequence[Sensor]) -> list[Sensor]:
    """Return the sensors whose samples each come with an age."""
    return [sensor for sensor in sensors if sensor.takes_age]


def has_arrived(sensor: Sensor, y: Array) -> Flags:
    """Return per row of y whether it holds any value of this sensor."""
    return np.asarray(np.isfinite(y[:, sensor.channels]).any(axis=1))


@np.errstate(all="ignore")
def ages_in_samples(
    sensors: Sequence[Sensor], seconds: Mapping[str, Array], y: Array, dt: float
) -> dict[str, Indices] | None:
    """Return `Samples.age` for the rows of y, from the seconds under each sensor's name."""
    ages = {}
    for sensor in aged_sensors(sensors):
        rounded = np.rint(seconds[sensor.name] / dt)
        known = np.where((rounded >= 0) & (rounded < UNKNOWN_AGE), rounded, UNKNOWN_AGE)
        ages[sensor.age_name] = np.where(has_arrived(sensor, y), known, 0).astype(np.int64)
    return ages or None


def ages_in_seconds(sensors: Sequence[Sensor], samples: Samples, dt: float) -> dict[str, Array]:
    """Return by the name of each of the `aged_sensors` its ages, with NaN where it is absent."""
    return {
        sensor.name: np.where(has_arrived(sensor, samples.y), ages_of(sensor, samples) * dt, np.nan)
        for sensor in aged_sensors(sensors)
    }


def ages_of(sensor: Sensor, samples: Samples) -> Indices:
    """Return per sample the age of this sensor's y, in samples, whether it is fixed or not."""
    if sensor.takes_age:
        return (samples.age or {})[sensor.age_name]
    return np.full(len(samples), sensor.ages[0])


def is_in_range(sensor: Sensor, ages: Indices) -> Flags:
    """Return which ages are within the sensor's stated delay."""
    return (sensor.ages[0] <= ages) & (ages <= sensor.ages[1])
