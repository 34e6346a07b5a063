"""The simulator: draw the conditions, advance the plant under them, and measure it.

A kind of plant supplies the sources of its conditions and its equations of motion. The scenario,
the sensors (their noise, losses and schedule) and the offsets are the same for every kind.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Estimates, Samples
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

    def __init__(self, plants: Sequence[Plant]) -> None:
        self.plants = plants
        """The plant in each of its modes."""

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
        y = moved.y[:count] + given.v[:count] + plant.y_offset
        y[given.idle[:count] | given.lost[:count]] = np.nan
        truth = {name: values[:count] for name, values in moved.truth.items()}
        mode = None if given.mode is None else given.mode[:count]
        return Samples(moved.u[:count] + plant.u_offset, y, truth, mode)


def simulate(
    plant: SimulatedPlant, steps: int, seed: int, scenario: Scenario = TYPICAL
) -> Iterator[Samples]:
    """Yield `steps` samples, a stretch at a time. A shorter run is the start of a longer one."""
    random = np.random.default_rng(seed)
    conditions = draw_conditions(plant.start(scenario, random), scenario, random, plant.stretch)
    for first in range(0, steps, plant.stretch):
        yield plant.run(next(conditions), min(plant.stretch, steps - first))
