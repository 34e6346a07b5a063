"""The simulator: draw the conditions, advance the plant under them, and measure it.

A kind of plant supplies the sources of its conditions and its equations of motion. The scenario,
the sensors (their noise, timing and losses) and the offsets are the same for every kind.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Indices
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Estimates, Samples
from swobs.designer.model.sensors import Sensor
from swobs.designer.simulation.conditions import STRETCH, Conditions, Sources, draw_conditions
from swobs.designer.simulation.scenario import TYPICAL, Scenario


@dataclass(frozen=True, eq=False)
class Trajectory:
    """What a plant does over a stretch, with a row per sample. u and y are less their offsets."""

    u: Array
    """The input as applied, with any feedback."""
    y: Array
    """The outputs before the sensors add noise or lose any."""
    truth: Estimates
    """x, and whatever else only a simulation knows."""


class SimulatedPlant(ABC):
    """A kind of plant. It and its sources keep state, so an instance serves one run."""

    stretch = STRETCH

    def __init__(self, plants: Sequence[Plant], sensors: Sequence[Sensor] = ()) -> None:
        self.plants = plants
        """The plant in each of its modes."""
        self.sensors = sensors
        """If there are any, they alone say which outputs arrive, and when."""
        delay = max((sensor.ages[1] for sensor in sensors), default=0)
        self._past_outputs: Array = np.zeros((delay, len(plants[0].outputs)))

    @abstractmethod
    def start(self, scenario: Scenario, random: np.random.Generator) -> Sources:
        """Take the initial state, and return the sources of the typical conditions."""

    @abstractmethod
    def advance(self, given: Conditions, count: int) -> Trajectory:
        """Move on by the first `count` samples of a stretch. Further rows are ignored.

        No row may depend on `count`, even in its last bit.
        """

    def run(self, given: Conditions, count: int) -> Samples:
        """Move on by `count` samples, and return them as an observer gets them."""
        moved, plant = self.advance(given, count), self.plants[0]
        y = (
            moved.y[:count]
            if given.age is None
            else self._delay(moved.y[:count], given.age[:count])
        )
        y = y + given.v[:count] + plant.y_offset
        if given.fault is not None:
            y += given.fault[:count]
        y[given.idle[:count] | given.lost[:count]] = np.nan
        truth = {name: values[:count] for name, values in moved.truth.items()}
        mode = None if given.mode is None else given.mode[:count]
        return Samples(moved.u[:count] + plant.u_offset, y, truth, mode, self._ages(given, y))

    def _delay(self, y: Array, age: Indices) -> Array:
        """Return for each entry of y the one from `age` samples before."""
        known = np.vstack([self._past_outputs, y])
        rows = np.arange(len(self._past_outputs), len(known))[:, None] - age
        self._past_outputs = known[len(y) :]
        return np.take_along_axis(known, rows, axis=0)

    def _ages(self, given: Conditions, y: Array) -> dict[str, Indices] | None:
        """Return `Samples.age` for the samples y."""
        if given.age is None:
            return None
        age = np.where(np.isnan(y), 0, given.age[: len(y)])
        varying = [sensor for sensor in self.sensors if sensor.takes_age]
        return {sensor.age_name: age[:, sensor.channels].max(axis=1) for sensor in varying} or None


def simulate(
    plant: SimulatedPlant, steps: int, seed: int, scenario: Scenario = TYPICAL
) -> Iterator[Samples]:
    """Yield `steps` samples, a stretch at a time. A shorter run is the start of a longer one."""
    random = np.random.default_rng(seed)
    sources = plant.start(scenario, random)
    conditions = draw_conditions(sources, scenario, random, plant.stretch, plant.sensors)
    for first in range(0, steps, plant.stretch):
        yield plant.run(next(conditions), min(plant.stretch, steps - first))
