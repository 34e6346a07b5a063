"""The noise and losses that every method meets, in a frame that moves with the true state.

A linear observer's error does not depend on where the plant is. So each observer is run on a twin
of the plant that has an input for every state, with which it is held at x = 0. The estimate of x
is then the error itself, and no digit is lost however unstable the plant or long the run.

MERGED: The disturbances on which methods are compared. Their sizes follow the spec's noise.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import ceil

import numpy as np

from swobs.designer.arrays import Array, spectral_radius
from swobs.designer.methods.dropout.problem import Task
from swobs.designer.model.disturbance import disturbance_model
from swobs.designer.model.plant import Plant
from swobs.designer.numerics.recursion import responses
from swobs.designer.simulation.scenario import TYPICAL
from swobs.designer.simulation.simulator import holding_gain, modelled, random_walk, simulate
from swobs.designer.simulation.world import STRETCH, World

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


WARM_UP = 500
"""Samples at the start of each episode that are not scored."""
_LONGEST = 5000


@dataclass(frozen=True, eq=False)
class Episode:
    """A run from rest, of bounded length. `v` is the sensor noise, and NaN where it is lost."""

    task: Task
    seed: int
    w: Array
    v: Array

    def twin_data(self, runs: Sequence[Array]) -> tuple[Array, Array]:
        """Return u and y of the twin x[k+1] = A x + u + Bd d + w and y = C x + v, with x = 0.

        They are indexed by sample, entry and run, and each run has its own d.
        """
        u = np.stack([-(self.w + d @ self.task.plant.Bd.T) for d in runs], axis=-1)
        return u, np.broadcast_to(self.v[:, :, None], (*self.v.shape, len(runs)))

    def true_outputs(self, runs: Sequence[Array]) -> Array:
        """Return C x + D u of the plant itself, under the same noise and its simulated input.

        If feedback can hold the plant, the runs differ from the first by a linear response.
        """
        plant = self.task.plant
        gain = holding_gain(plant, _world(self.task, plant, runs[0]).spread, TYPICAL)
        A, C = plant.A - plant.B @ gain, plant.C - plant.D @ gain
        if spectral_radius(A) > 1:
            return np.stack([self._outputs(d) for d in runs], axis=-1)
        changes = responses(
            lambda _, x, d: (C @ x, A @ x + plant.Bd @ d),
            np.zeros((len(A), len(runs))),
            np.stack([d - runs[0] for d in runs], axis=-1),
        )
        return self._outputs(runs[0])[:, :, None] + changes

    def _outputs(self, d: Array) -> Array:
        plant = self.task.plant
        u, _, x = _simulated(self.task, plant, d, self.seed)
        return x @ plant.C.T + (u - plant.u_offset) @ plant.D.T


def episodes(task: Task, steps: int, seed: int) -> Iterator[Episode]:
    """Yield independent episodes, with `steps` samples in all after their warm-ups."""
    plant = task.plant
    still, amplitude = np.zeros((1, len(plant.disturbances))), np.zeros(len(plant.inputs))
    for start in range(0, steps, _LONGEST):
        rows = WARM_UP + min(_LONGEST, steps - start)
        own_seed = int(np.random.default_rng([seed, start]).integers(2**63))
        stretches = _world(task, plant, still).conditions(TYPICAL, amplitude, own_seed)
        drawn = list(islice(stretches, ceil(rows / STRETCH)))
        w = np.vstack([each.w for each in drawn])
        v = np.vstack([np.where(each.lost, np.nan, each.v) for each in drawn])
        yield Episode(task, own_seed, w[:rows], v[:rows])


def _world(task: Task, plant: Plant, d: Array) -> World:
    drawn = 0

    def replayed(_: np.random.Generator, rows: int) -> Array:
        nonlocal drawn
        drawn += rows
        return d.take(range(drawn - rows, drawn), axis=0, mode="clip")

    return World([plant], task.noise, replayed, task.losses.traffic())


def _simulated(task: Task, plant: Plant, d: Array, seed: int) -> tuple[Array, Array, Array]:
    """Return u, y and x under this d. The noise and losses depend on the seed alone."""
    run = list(simulate(_world(task, plant, d), len(d), seed))
    return (
        np.vstack([part.u for part in run]),
        np.vstack([part.y for part in run]),
        np.vstack([part.truth["x"] for part in run if part.truth]),
    )
