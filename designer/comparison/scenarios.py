"""The disturbances on which methods are compared. Their sizes follow the spec's noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.disturbance import disturbance_model
from swobs.designer.dropout.task import Task
from swobs.designer.simulation.open_loop import modelled, random_walk

MODELLED = "modelled"
_SIZE = 3
"""Of the constant, the steps and the sinusoid, in standard deviations of d: large, yet in range."""
_PERIOD = 200


@dataclass(frozen=True)
class Scenario:
    """A disturbance. `draw` returns so many rows of d, from sample 0."""

    name: str
    description: str
    draw: Callable[[np.random.Generator, int], Array]


def scenarios_for(task: Task) -> list[Scenario]:
    """Return the scenarios for a plant. The last is the one that the spec itself describes."""
    q = len(task.plant.disturbances)
    if q == 0:
        return [Scenario("noise alone", "the plant has no Bd", lambda _, rows: np.zeros((rows, 0)))]
    size, step = _SIZE * task.noise.disturbance, task.noise.disturbance_step
    sized = f"{_SIZE} times noise.disturbance"

    def phase(rows: int) -> Array:
        """Return the share of a period, staggered so that the entries of d do not move as one."""
        return (np.arange(rows)[:, None] + np.arange(q) * _PERIOD // (2 * q)) % _PERIOD / _PERIOD

    scenarios = [
        Scenario("constant", f"d stays at {sized}", lambda _, rows: np.tile(size, (rows, 1))),
        Scenario(
            "stepwise",
            f"d jumps between plus and minus {sized} every {_PERIOD // 2} samples",
            lambda _, rows: np.where(phase(rows) < 0.5, size, -size),
        ),
        Scenario(
            "sinusoidal",
            f"d swings by {sized} each way, with a period of {_PERIOD} samples",
            lambda _, rows: size * np.sin(2 * np.pi * phase(rows)),
        ),
        Scenario(
            "random walk",
            "d moves by noise.disturbance_step each sample",
            lambda *draw: random_walk(step)(*draw),
        ),
    ]
    if set(task.spec.observer.disturbance_model or ()) - {"constant"}:
        described = "d follows observer.disturbance_model, driven by its noise"
        model = disturbance_model(task.spec.observer, task.plant, step)
        scenarios.append(Scenario(MODELLED, described, lambda *draw: modelled(model, q)(*draw)))
    return scenarios
