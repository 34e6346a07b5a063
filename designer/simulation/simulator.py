"""Simulate a plant under its typical noise and losses, in stretches of bounded length."""

from collections.abc import Iterator, Sequence

import numpy as np

from swobs.designer.arrays import Array, Indices, Matrix, spectral_radius
from swobs.designer.model.disturbance import DisturbanceModel
from swobs.designer.model.noise import Noise
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Samples
from swobs.designer.simulation.regulator import stabilising_gain
from swobs.designer.simulation.scenario import TYPICAL, Scenario
from swobs.designer.simulation.world import HOLD, STRETCH, Source, World

_SIGNAL_TO_NOISE = 30
_RUNAWAY = 1e6
"""In units of what drives it, where a state that no input can hold is put back to zero."""
_GROWS = 1 + 1e-6
"""Rounding can move the poles of a chain of integrators this far from 1."""
_LEAK = 0.999
"""Per sample, what a simulated ramp or sinusoid keeps, so that long runs stay in range."""


def simulate(
    world: World, steps: int, seed: int, scenario: Scenario = TYPICAL
) -> Iterator[Samples]:
    """Yield `steps` samples. A shorter run is the start of a longer one.

    Unless the scenario says otherwise, the plant starts at rest, and the input is a random
    staircase that moves the outputs well above their noise. Feedback from the true state is added
    if the plant needs that to stay bounded.
    """
    plants, first, spread = world.plants, world.plants[0], world.spread
    gains = [holding_gain(plant, spread, scenario) for plant in plants]
    closed = [plant.A - plant.B @ gain for plant, gain in zip(plants, gains, strict=True)]
    amplitudes = [_input_amplitude(p, A, world.noise) for p, A in zip(plants, closed, strict=True)]
    # Switching alone can make a state run away.
    runs_away = len(plants) > 1 or spectral_radius(closed[0]) > (_GROWS if scenario.input else 1)
    limit = _RUNAWAY * spread * _scripted_size(scenario, plants, spread)
    state = np.zeros(len(spread)) if scenario.x0 is None else scenario.x0
    stretches = world.conditions(scenario, np.min(amplitudes, axis=0), seed)
    for start, given in zip(range(0, steps, STRETCH), stretches, strict=False):
        u, d, active = given.u, given.d, given.active
        x = _by_mode(active, [u @ plant.B.T + d @ plant.Bd.T for plant in plants]) + given.w
        # Each row holds what drives the state, until it is replaced by the state.
        for row, mode in zip(x, active.tolist(), strict=True):
            row[:], state = state, closed[mode] @ state + row
            if runs_away and (np.abs(state) > limit).any():
                state[:] = 0
        u = u - _by_mode(active, [x @ gain.T for gain in gains])
        y = _by_mode(active, [x @ plant.C.T + u @ plant.D.T for plant in plants]) + given.v
        y[given.idle | given.lost] = np.nan
        kept = slice(steps - start)
        truth, known = {"x": x[kept], "d": d[kept]}, active[kept] + 1 if world.modes else None
        yield Samples(u[kept] + first.u_offset, y[kept] + first.y_offset, truth, known)


def holding_gain(plant: Plant, spread: Array, scenario: Scenario) -> Matrix:
    """Return the feedback that keeps a plant in range. A scripted input gets none if it can do."""
    if scenario.input and spectral_radius(plant.A) <= _GROWS:
        return np.zeros(plant.B.T.shape)
    return stabilising_gain(plant, spread)


def _scripted_size(scenario: Scenario, plants: Sequence[Plant], spread: Array) -> float:
    """Return how many times as far as the noise the scenario moves a state at once, at least 1."""
    moves = [spread] if scenario.x0 is None else [spread, scenario.x0]
    for plant in plants:
        for signal, effect in ((scenario.input, plant.B), (scenario.disturbance, plant.Bd)):
            moves += list(signal.levels @ effect.T) if signal else []
    return float((np.abs(moves) / spread).max())


def _by_mode(active: Indices, signals: Sequence[Array]) -> Array:
    """Return each row from the signal of the mode that is active there."""
    return np.asarray(np.array(signals)[active, np.arange(len(active))])


def random_walk(step: Array) -> Source:
    """Return a source that starts near zero and moves by `step` (a standard deviation) a row."""
    last = np.zeros(len(step))

    def draw(random: np.random.Generator, rows: int) -> Array:
        walk = last + np.cumsum(random.normal(0, step, (rows, len(step))), axis=0)
        last[:] = walk[-1]
        return walk

    return draw


def modelled(model: DisturbanceModel, count: int) -> Source:
    """Return a source of `count` disturbances that start at zero and drift as their model says."""
    if len(model.A) == count:
        return random_walk(model.step)
    moving = np.count_nonzero(model.A, axis=0) + np.count_nonzero(model.A, axis=1) > 2
    A, state = model.A * np.where(moving, _LEAK, 1.0), np.zeros(len(model.A))

    def draw(random: np.random.Generator, rows: int) -> Array:
        values = random.normal(0, model.step, (rows, len(A)))
        for row in values:
            row += A @ state
            state[:] = row
        return values[:, :count]

    return draw


def white_noise(deviation: Array) -> Source:
    """Return a source of independent rows."""
    return lambda random, rows: random.normal(0, deviation, (rows, len(deviation)))


def _input_amplitude(plant: Plant, closed: Matrix, noise: Noise) -> Array:
    """Return per input the step that moves some output by `_SIGNAL_TO_NOISE` times its noise."""
    resolution = np.where(noise.sensor > 0, noise.sensor, 1 / _SIGNAL_TO_NOISE)[:, None]
    response, peak = np.zeros_like(plant.B), np.zeros(len(plant.inputs))
    for _ in range(HOLD):
        response = closed @ response + plant.B
        peak = np.maximum(peak, np.abs((plant.C @ response + plant.D) / resolution).max(axis=0))
    return _SIGNAL_TO_NOISE / np.where(peak > 0, peak, _SIGNAL_TO_NOISE)
