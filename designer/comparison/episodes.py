"""The Monte Carlo runs of a comparison: the same disturbances, noise and losses for every method.

A linear observer's error does not depend on where the plant is. So each observer is run in error
coordinates: on a twin of the plant that has an input for every state, with which it is held at x =
0. The estimate of x is then the error itself, and no digit is lost however unstable the plant or
long the run. Each observer's twin is in that observer's own coordinates.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import ceil

import numpy as np

from swobs.designer.analysis.coordinates import whitening_basis
from swobs.designer.arrays import Array, spectral_radius
from swobs.designer.design import Design, LinearDesign
from swobs.designer.methods.task import LossTask, loss_task
from swobs.designer.model.disturbance import disturbance_model
from swobs.designer.model.plant import Plant, to_basis
from swobs.designer.model.samples import concatenate_samples
from swobs.designer.numerics.recursion import run_recursion
from swobs.designer.simulation.conditions import (
    STRETCH,
    draw_conditions,
    modelled_disturbance,
    periodic,
    random_walk,
)
from swobs.designer.simulation.linear import SimulatedLinearPlant
from swobs.designer.simulation.regulator import holding_gain
from swobs.designer.simulation.scenario import TYPICAL
from swobs.designer.simulation.simulator import simulate

MODELLED = "modelled"
WARM_UP = 500
"""Samples at the start of each episode that are not scored."""
_MAX_EPISODE = 5000
_SIZE = 3
"""Of the constant, the steps and the sinusoid, in standard deviations of d: large, yet in range."""
_PERIOD = 200


@dataclass(frozen=True)
class DisturbanceCase:
    """A scenario of the comparison. `draw` returns so many rows of d, from sample 0."""

    name: str
    description: str
    draw: Callable[[np.random.Generator, int], Array]


@dataclass(frozen=True, eq=False)
class Episode:
    """A run from rest, of bounded length. `v` is the sensor noise, and NaN where it is lost."""

    task: LossTask
    seed: int
    w: Array
    """The process noise, in the spec's coordinates."""
    v: Array
    model_error: tuple[Array, Array] | None = None
    """What a wrong model adds to w and to v, indexed by sample, entry and run."""

    def twin_data(self, plant: Plant, runs: Sequence[Array]) -> tuple[Array, Array]:
        """Return u and y of the twin x[k+1] = A x + u + Bd d + w and y = C x + v, with x = 0.

        They are indexed by sample, entry and run, and each run has its own d. The twin is in the
        coordinates of `plant`.
        """
        u = np.stack([-(to_basis(plant, self.w) + d @ plant.Bd.T) for d in runs], axis=-1)
        v = np.broadcast_to(self.v[:, :, None], (*self.v.shape, len(runs)))
        if self.model_error is None:
            return u, v
        return u - plant.inverse_basis @ self.model_error[0], v + self.model_error[1]

    def true_signals(self, d: Array) -> tuple[Array, Array]:
        """Return x and u of the plant itself, under the same noise and its simulated input."""
        run = concatenate_samples(simulate(_world_with(self.task, d), len(d), self.seed))
        assert run.truth is not None
        return run.truth["x"], run.u - self.task.plant.u_offset

    def true_outputs(self, runs: Sequence[Array]) -> Array:
        """Return C x + D u of the plant itself, under the same noise and its simulated input.

        If feedback stabilises the plant, only the first run is simulated, and superposition gives
        the others.
        """
        plant = self.task.plant
        gain = holding_gain(plant, _world_with(self.task, runs[0]).noise_scale, TYPICAL)
        A, C = plant.A - plant.B @ gain, plant.C - plant.D @ gain
        if spectral_radius(A) > 1:
            return np.stack([self._outputs(d) for d in runs], axis=-1)
        changes = run_recursion(
            lambda _, x, d: (C @ x, A @ x + plant.Bd @ d),
            np.zeros((len(A), len(runs))),
            np.stack([d - runs[0] for d in runs], axis=-1),
        )
        return self._outputs(runs[0])[:, :, None] + changes

    def _outputs(self, d: Array) -> Array:
        plant, (x, u) = self.task.in_own_coordinates.plant, self.true_signals(d)
        return x @ plant.C.T + u @ plant.D.T


def comparison_task(designs: Sequence[Design]) -> LossTask:
    """Return the task on which to compare designs of one spec, and to tune their baselines.

    If any design has other coordinates than the spec's, or is an older one that lacks them, the
    baselines get them.
    """
    first, bases = designs[0], [each.basis for each in designs if isinstance(each, LinearDesign)]
    basis = next((basis for basis in bases if basis is not None), None)
    if basis is None and any(each.rounding_warning for each in designs):
        basis = whitening_basis(first.spec)
    return loss_task(first.spec, "do" if first.plant.disturbances else "luenberger", basis)


def disturbance_cases(task: LossTask) -> list[DisturbanceCase]:
    """Return the scenarios for a plant. The last is the one that the spec itself describes."""
    q = len(task.plant.disturbances)
    if q == 0:
        return [
            DisturbanceCase(
                "noise alone", "the plant has no Bd", lambda _, rows: np.zeros((rows, 0))
            )
        ]
    size, step = _SIZE * task.noise.disturbance, task.noise.disturbance_step
    sized = f"{_SIZE} times noise.disturbance"

    def phase(rows: int) -> Array:
        """Return the share of a period, staggered so that the entries of d do not move as one."""
        return (np.arange(rows)[:, None] + np.arange(q) * _PERIOD // (2 * q)) % _PERIOD / _PERIOD

    scenarios = [
        DisturbanceCase(
            "constant", f"d stays at {sized}", lambda _, rows: np.tile(size, (rows, 1))
        ),
        DisturbanceCase(
            "stepwise",
            f"d jumps between plus and minus {sized} every {_PERIOD // 2} samples",
            lambda _, rows: np.where(phase(rows) < 0.5, size, -size),
        ),
        DisturbanceCase(
            "sinusoidal",
            f"d swings by {sized} each way, with a period of {_PERIOD} samples",
            lambda _, rows: size * np.sin(2 * np.pi * phase(rows)),
        ),
        DisturbanceCase(
            "random walk",
            "d moves by noise.disturbance_step each sample",
            lambda *draw: random_walk(step)(*draw),
        ),
    ]
    if set(task.spec.observer.disturbance_model or ()) - {"constant"}:
        described = "d follows observer.disturbance_model, driven by its noise"
        model = disturbance_model(task.spec.observer, task.plant, step)
        scenarios.append(
            DisturbanceCase(
                MODELLED, described, lambda *draw: modelled_disturbance(model, q)(*draw)
            )
        )
    return scenarios


def draw_episodes(task: LossTask, steps: int, seed: int) -> Iterator[Episode]:
    """Yield independent episodes, with `steps` samples in all after their warm-ups."""
    no_disturbance = np.zeros((1, len(task.plant.disturbances)))
    for _, rows, episode_seed in plan_episodes(steps, seed):
        random = np.random.default_rng(episode_seed)
        sources = _world_with(task, no_disturbance).start(TYPICAL, random)
        drawn = list(islice(draw_conditions(sources, TYPICAL, random), ceil(rows / STRETCH)))
        w = np.vstack([each.w for each in drawn])
        v = np.vstack([np.where(each.lost, np.nan, each.v) for each in drawn])
        yield Episode(task, episode_seed, w[:rows], v[:rows])


def plan_episodes(steps: int, seed: int) -> Iterator[tuple[int, int, int]]:
    """Yield per episode the samples scored before it, its length with the warm-up, and its seed."""
    for done in range(0, steps, _MAX_EPISODE):
        episode_seed = int(np.random.default_rng([seed, done]).integers(2**63))
        yield done, WARM_UP + min(_MAX_EPISODE, steps - done), episode_seed


def _world_with(task: LossTask, d: Array) -> SimulatedLinearPlant:
    """Return the plant under these rows of d. Its noise and losses depend on the seed alone."""
    return SimulatedLinearPlant([task.plant], task.noise, periodic(d), task.losses.traffic())
