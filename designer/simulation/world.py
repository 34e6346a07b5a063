"""All that acts on a simulated plant and does not depend on its state, drawn ahead of it.

MERGED: Random sequences of modes, counted from 1, that keep to what a certificate allows.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.model.noise import Noise
from swobs.designer.model.plant import Plant
from swobs.designer.simulation.scenario import LossSource, Scenario

ModeSource = Callable[[np.random.Generator, int], Indices]
"""Draws the modes of the next so many samples."""


def random_modes(
    count: int,
    dwell: int = 1,
    successors: Sequence[Sequence[int]] | None = None,
    mean_extra: float = 50.0,
) -> ModeSource:
    """Return a source that keeps each mode for `dwell` samples, and on average `mean_extra` more.

    `successors[i]` lists the modes that may follow mode i + 1 at the next sample: by default all.
    A mode that is not its own successor lasts one sample, and one with no other lasts for ever.
    """
    every = range(1, count + 1)
    allowed = [every] * count if successors is None else successors
    mode = left = 0

    def draw(random: np.random.Generator, rows: int) -> Indices:
        nonlocal mode, left
        modes = np.empty(rows, dtype=np.int64)
        done = 0
        while done < rows:
            if not left:
                others = [new for new in allowed[mode - 1] if new != mode] if mode else every
                mode = int(random.choice(others or [mode]))
                extra = int(random.geometric(1 / (1 + mean_extra))) - 1
                left = dwell + extra if mode in allowed[mode - 1] else 1
            taken = min(left, rows - done)
            modes[done : done + taken] = mode
            done, left = done + taken, left - taken
        return modes

    return draw


STRETCH = 2000
HOLD = 50
"""Samples for which the input keeps each random level."""

Source = Callable[[np.random.Generator, int], Array]
"""Draws the next so many rows of a signal."""


@dataclass(frozen=True, eq=False)
class Conditions:
    """`STRETCH` rows of each signal. u is less its offset, and before any feedback."""

    u: Array
    d: Array
    w: Array
    v: Array
    active: Indices
    """The mode, from 0."""
    idle: Flags
    lost: Flags


@dataclass(frozen=True, eq=False)
class World:
    """A linear plant and what is typical around it. The sources keep state, so it serves once."""

    plants: Sequence[Plant]
    noise: Noise
    disturbance: Source
    lost: LossSource | None = None
    modes: ModeSource | None = None
    idle: Flags | None = None
    """Over one period of a schedule, the channels that are not due."""

    @property
    def spread(self) -> Array:
        """How far the noise moves each state in a few samples: a unit for that state."""
        return np.asarray(np.max([_spread(plant, self.noise) for plant in self.plants], axis=0))

    def conditions(self, scenario: Scenario, amplitude: Array, seed: int) -> Iterator[Conditions]:
        """Yield stretches without end. Unless scripted, u is random steps up to `amplitude`."""
        random, (m, n) = np.random.default_rng(seed), self.plants[0].C.shape
        lost = scenario.losses(self.lost, m)
        idle = np.zeros((1, m), dtype=bool) if self.idle is None else self.idle
        for start in count(0, STRETCH):
            u = staircase(random, amplitude, scenario, start)
            d = self.disturbance(random, STRETCH)
            active = self.modes(random, STRETCH) - 1 if self.modes else np.zeros(STRETCH, np.int64)
            yield Conditions(
                u=u,
                d=scenario.disturbance.rows(start, STRETCH) if scenario.disturbance else d,
                w=random.normal(0, self.noise.state, (STRETCH, n)),
                v=random.normal(0, self.noise.sensor, (STRETCH, m)),
                active=active,
                idle=idle[np.arange(start, start + STRETCH) % len(idle)],
                lost=lost(random, STRETCH),
            )


def staircase(
    random: np.random.Generator, amplitude: Array, scenario: Scenario, start: int
) -> Array:
    """Return a stretch of the scenario's input or, if it has none, of random steps."""
    levels = random.uniform(-amplitude, amplitude, (STRETCH // HOLD, len(amplitude)))
    return scenario.input.rows(start, STRETCH) if scenario.input else np.repeat(levels, HOLD, 0)


def _spread(plant: Plant, noise: Noise) -> Array:
    covariance = step = np.diag(noise.state**2) + plant.Bd * noise.disturbance**2 @ plant.Bd.T
    for _ in plant.states:
        covariance = plant.A @ covariance @ plant.A.T + step
    return np.where(covariance.diagonal() > 0, np.sqrt(np.abs(covariance.diagonal())), 1.0)
