"""Simulate a plant under its typical noise and losses, in stretches of bounded length."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import solve_discrete_are

from swobs.designer.arrays import Array, Flags, Matrix, spectral_radius
from swobs.designer.disturbance import DisturbanceModel
from swobs.designer.noise import Noise
from swobs.designer.plant import Plant
from swobs.designer.samples import Samples

STRETCH = 2000
_HOLD = 50
"""Samples for which the input keeps each random level."""
_SIGNAL_TO_NOISE = 30
_RUNAWAY = 1e6
"""In units of its own noise, where a state that no input can hold is put back to zero."""
_LEAK = 0.999
"""Per sample, what a simulated ramp or sinusoid keeps, so that long runs stay in range."""

Source = Callable[[np.random.Generator, int], Array]
"""Draws the next so many rows of a signal."""
LossSource = Callable[[np.random.Generator, int], Flags]


def simulate(
    plant: Plant, noise: Noise, disturbance: Source, lost: LossSource, steps: int, seed: int
) -> Iterator[Samples]:
    """Yield `steps` samples, starting at rest. A shorter run is the start of a longer one.

    The input is a random staircase that moves the outputs well above their noise, plus feedback
    from the true state if the plant needs that to stay bounded.
    """
    random = np.random.default_rng(seed)
    spread = _spread(plant, noise)
    gain = _stabilising_gain(plant, spread)
    closed = plant.A - plant.B @ gain
    amplitude = _input_amplitude(plant, closed, noise)
    runs_away = spectral_radius(closed) > 1
    state = np.zeros(len(closed))
    for start in range(0, steps, STRETCH):
        levels = random.uniform(-amplitude, amplitude, (STRETCH // _HOLD, len(amplitude)))
        u = np.repeat(levels, _HOLD, axis=0)
        d = disturbance(random, STRETCH)
        x = u @ plant.B.T + d @ plant.Bd.T + random.normal(0, noise.state, (STRETCH, len(state)))
        for row in x:  # each row holds what drives the state, until it is replaced by the state
            row[:], state = state, closed @ state + row
            if runs_away and (np.abs(state) > _RUNAWAY * spread).any():
                state[:] = 0
        u -= x @ gain.T
        y = x @ plant.C.T + u @ plant.D.T + random.normal(0, noise.sensor, (STRETCH, len(plant.C)))
        y[lost(random, STRETCH)] = np.nan
        kept = slice(steps - start)
        truth = {"x": x[kept], "d": d[kept]}
        yield Samples(u[kept] + plant.u_offset, y[kept] + plant.y_offset, truth)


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


def _spread(plant: Plant, noise: Noise) -> Array:
    """Return how far the noise moves each state in a few samples: a unit for that state."""
    covariance = step = np.diag(noise.state**2) + plant.Bd * noise.disturbance**2 @ plant.Bd.T
    for _ in plant.states:
        covariance = plant.A @ covariance @ plant.A.T + step
    return np.where(covariance.diagonal() > 0, np.sqrt(np.abs(covariance.diagonal())), 1.0)


def _stabilising_gain(plant: Plant, spread: Array) -> Matrix:
    """Return an LQR gain for a plant that is not stable, or zeros if it is or there is none."""
    n, p = plant.B.shape
    if p == 0 or spectral_radius(plant.A) < 1 - 1e-9:
        return np.zeros((p, n))
    A, B = plant.A * spread / spread[:, None], plant.B / spread[:, None]
    effect = np.linalg.norm(B, axis=0)
    effect[effect == 0] = 1
    B = B / effect
    try:
        cost = solve_discrete_are(A, B, np.eye(n), 100 * np.eye(p))
    except (np.linalg.LinAlgError, ValueError):
        return np.zeros((p, n))
    gain = np.linalg.solve(100 * np.eye(p) + B.T @ cost @ B, B.T @ cost @ A)
    return np.asarray(gain / effect[:, None] / spread)


def _input_amplitude(plant: Plant, closed: Matrix, noise: Noise) -> Array:
    """Return per input the step that moves some output by `_SIGNAL_TO_NOISE` times its noise."""
    resolution = np.where(noise.sensor > 0, noise.sensor, 1 / _SIGNAL_TO_NOISE)[:, None]
    response, peak = np.zeros_like(plant.B), np.zeros(len(plant.inputs))
    for _ in range(_HOLD):
        response = closed @ response + plant.B
        peak = np.maximum(peak, np.abs((plant.C @ response + plant.D) / resolution).max(axis=0))
    return _SIGNAL_TO_NOISE / np.where(peak > 0, peak, _SIGNAL_TO_NOISE)
