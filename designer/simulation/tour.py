"""The default run of a spec with sensors: normal traffic, and each sensor's outage in turn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swobs.designer.model.plant import Plant
from swobs.designer.model.sensors import Sensor
from swobs.designer.simulation.scenario import Outage
from swobs.designer.spec.schema import Spec
from swobs.designer.wording import join_words

_CALM_PERIODS, _CALM_RANGE, _LEAST_PERIODS = 50, (500, 5000), 3
"""Normal traffic lasts so many of the slowest period, within this range of samples, and at least
so many periods and delays."""
_SHARE = 0.8
"""Of a declared outage, so that random losses at its ends leave it within the guarantee."""


@dataclass(frozen=True, eq=False)
class Tour:
    """A run's length, and its outages by the name of the sensor."""

    steps: int
    outages: dict[str, Outage]

    def describe(self, dt: float) -> str:
        """Return for example `"gps" is silent from 20 s to 68 s`."""
        spans = (
            f'"{name}"{" is silent" * (i == 0)} from {out.first * dt:g} s to {out.end * dt:g} s'
            for i, (name, out) in enumerate(self.outages.items())
        )
        return join_words(list(spans))


def plan_tour(spec: Spec, plant: Plant, sensors: Sequence[Sensor], longest: int = 2) -> Tour:
    """Return a run with an outage of each sensor that declares one, and calm before and after.

    No outage lasts more than `longest` of those spells of calm.
    """
    slowest = math.ceil(max(sensor.period for sensor in sensors))
    calm = max(int(np.clip(_CALM_PERIODS * slowest, *_CALM_RANGE)), _LEAST_PERIODS * slowest)
    calm = max(calm, _LEAST_PERIODS * max(sensor.ages[1] for sensor in sensors))
    now, outages = calm, {}
    for table, sensor in zip(spec.sensor or (), sensors, strict=False):
        declared = _SHARE * float(table.outage or 0) / plant.dt
        if length := math.floor(min(declared + 1e-6, longest * calm)):
            channels = np.isin(np.arange(len(plant.outputs)), sensor.channels)
            outages[sensor.name] = Outage(now, now + length, channels)
            now += length + calm
    return Tour(max(now, 2 * calm), outages)
