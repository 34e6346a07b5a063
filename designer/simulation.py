"""Simulate a plant under its typical noise and losses, in stretches of bounded length."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.linalg import solve_discrete_are

from swobs.designer.arrays import Array, Flags, Indices, Matrix, spectral_radius
from swobs.designer.disturbance import DisturbanceModel
from swobs.designer.mode_sequences import ModeSource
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
    return _simulate((plant,), noise, disturbance, lost, None, steps, seed)


def simulate_switched(
    plants: Sequence[Plant],
    noise: Noise,
    disturbance: Source,
    modes: ModeSource,
    steps: int,
    seed: int,
) -> Iterator[Samples]:
    """Do as `simulate` for a plant that switches between modes, and loses nothing."""
    return _simulate(plants, noise, disturbance, None, modes, steps, seed)


def _simulate(
    plants: Sequence[Plant],
    noise: Noise,
    disturbance: Source,
    lost: LossSource | None,
    modes: ModeSource | None,
    steps: int,
    seed: int,
) -> Iterator[Samples]:
    random, first = np.random.default_rng(seed), plants[0]
    spread = np.max([_spread(plant, noise) for plant in plants], axis=0)
    gains = [stabilising_gain(plant, spread) for plant in plants]
    closed = [plant.A - plant.B @ gain for plant, gain in zip(plants, gains, strict=True)]
    amplitude = np.min(
        [_input_amplitude(plant, A, noise) for plant, A in zip(plants, closed, strict=True)], axis=0
    )
    runs_away = len(plants) > 1 or spectral_radius(closed[0]) > 1  # switching alone can do it
    state = np.zeros(len(spread))
    for start in range(0, steps, STRETCH):
        levels = random.uniform(-amplitude, amplitude, (STRETCH // _HOLD, len(amplitude)))
        u = np.repeat(levels, _HOLD, axis=0)
        d = disturbance(random, STRETCH)
        active = modes(random, STRETCH) - 1 if modes else np.zeros(STRETCH, dtype=np.int64)
        x = _by_mode(active, [u @ plant.B.T + d @ plant.Bd.T for plant in plants])
        x += random.normal(0, noise.state, x.shape)
        # Each row holds what drives the state, until it is replaced by the state.
        for row, mode in zip(x, active.tolist(), strict=True):
            row[:], state = state, closed[mode] @ state + row
            if runs_away and (np.abs(state) > _RUNAWAY * spread).any():
                state[:] = 0
        u -= _by_mode(active, [x @ gain.T for gain in gains])
        y = _by_mode(active, [x @ plant.C.T + u @ plant.D.T for plant in plants])
        y += random.normal(0, noise.sensor, y.shape)
        if lost:
            y[lost(random, STRETCH)] = np.nan
        kept = slice(steps - start)
        truth, known = {"x": x[kept], "d": d[kept]}, active[kept] + 1 if modes else None
        yield Samples(u[kept] + first.u_offset, y[kept] + first.y_offset, truth, known)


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


def _spread(plant: Plant, noise: Noise) -> Array:
    """Return how far the noise moves each state in a few samples: a unit for that state."""
    covariance = step = np.diag(noise.state**2) + plant.Bd * noise.disturbance**2 @ plant.Bd.T
    for _ in plant.states:
        covariance = plant.A @ covariance @ plant.A.T + step
    return np.where(covariance.diagonal() > 0, np.sqrt(np.abs(covariance.diagonal())), 1.0)


def stabilising_gain(plant: Plant, spread: Array) -> Matrix:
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
