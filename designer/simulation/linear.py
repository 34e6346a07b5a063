"""A simulated linear plant, which may switch between modes, under Gaussian noise.

    x[k+1] = A x + B u + Bd d + w,    y = C x + D u + v

Unless the scenario says otherwise, it starts at rest, and u takes random steps that move the
outputs well above their noise. A plant that is not stable gets feedback from its true state.

The plant may be given in an observer's own coordinates, as even float64 can be too short for the
spec's. What goes in and comes out (x0, w and x) is in the spec's all the same.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices, Matrix, spectral_radius
from swobs.designer.model.noise import Noise
from swobs.designer.model.plant import Plant, from_basis, has_basis, to_basis
from swobs.designer.model.sensors import Sensor
from swobs.designer.simulation.conditions import (
    HOLD,
    Conditions,
    Source,
    Sources,
    draw_conditions,
    periodic,
    random_steps,
    white_noise,
)
from swobs.designer.simulation.regulator import MARGINAL_RADIUS, holding_gain
from swobs.designer.simulation.scenario import Scenario
from swobs.designer.simulation.simulator import SimulatedPlant, Trajectory

_SIGNAL_TO_NOISE = 30
_MAX_SIGNAL_TO_NOISE = 1e3
"""Of the RMS that the steps build up in a slow plant, so that float32 still resolves the noise."""
_DOUBLINGS = 9
"""That RMS is taken after 2 to this power of steps."""
_RUNAWAY = 1e6
"""A state that no input can stabilise is reset to zero at this multiple of what drives it."""


class SimulatedLinearPlant(SimulatedPlant):
    """A linear plant with its typical noise, disturbance, losses and modes.

    `idle` holds, for each sample of a schedule's period, the channels that are not due. `sensors`
    take the place of `lost` and `idle`. Only `start` adds the feedback and the reset: a caller with
    a controller of its own leaves it out.
    """

    def __init__(
        self,
        plants: Sequence[Plant],
        noise: Noise,
        disturbance: Source,
        lost: Source | None = None,
        modes: Source | None = None,
        idle: Flags | None = None,
        *,
        sensors: Sequence[Sensor] = (),
    ) -> None:
        super().__init__(plants, sensors)
        self.noise = noise
        self._state: Array = np.zeros(len(plants[0].states))
        self._gains: list[Matrix] = [np.zeros(plant.B.T.shape) for plant in plants]
        self._closed_loops: Sequence[Matrix] = [plant.A for plant in plants]
        self._reset_limit: Array | None = None
        self._sources = {
            "d": disturbance,
            "mode": modes,
            "w": white_noise(noise.state),
            "v": white_noise(noise.sensor),
            "idle": None if idle is None else periodic(idle),
            "lost": lost,
        }

    @property
    def state(self) -> Array:
        """X at the next sample."""
        return from_basis(self.plants[0], self._state)

    @state.setter
    def state(self, x: Array) -> None:
        self._state = to_basis(self.plants[0], x)

    @cached_property
    def noise_scale(self) -> Array:
        """The `noise_scale` of `plants`, in their own coordinates."""
        return noise_scale(self.plants, self.noise)

    def conditions(self, scenario: Scenario, amplitude: Array, seed: int) -> Iterator[Conditions]:
        """Yield the conditions that `simulate` draws, but with input steps up to `amplitude`."""
        sources = {"u": random_steps(amplitude), **self._sources}
        return draw_conditions(sources, scenario, np.random.default_rng(seed), sensors=self.sensors)

    def start(self, scenario: Scenario, random: np.random.Generator) -> Sources:
        plants = self.plants
        self.state = np.zeros(len(self.state)) if scenario.x0 is None else scenario.x0
        self._gains = [holding_gain(plant, self.noise_scale, scenario) for plant in plants]
        closed = [plant.A - plant.B @ K for plant, K in zip(plants, self._gains, strict=True)]
        self._closed_loops = closed
        # Switching alone can make a state run away.
        radius = MARGINAL_RADIUS if scenario.input else 1
        if len(plants) > 1 or spectral_radius(closed[0]) > radius:
            self._reset_limit = _RUNAWAY * self.noise_scale * _scripted_size(scenario, self)
        steps = [_input_amplitude(*mode, self.noise) for mode in zip(plants, closed, strict=True)]
        return {"u": random_steps(np.min(steps, axis=0)), **self._sources}

    def advance(self, given: Conditions, count: int) -> Trajectory:
        plants, active, u, d = self.plants, given.mode_index, given.u, given.d
        state, closed, limit = self._state, self._closed_loops, self._reset_limit
        x = _by_mode(active, [u @ plant.B.T + d @ plant.Bd.T for plant in plants])
        x = x + to_basis(plants[0], given.w)
        # Each row holds what drives the state, until it is replaced by the state.
        for row, mode in zip(x[:count], active.tolist(), strict=False):
            row[:], state = state, closed[mode] @ state + row
            if limit is not None and (np.abs(state) > limit).any():
                state[:] = 0
        self._state = state
        u = u - _by_mode(active, [x @ K.T for K in self._gains])
        y = _by_mode(active, [x @ plant.C.T + u @ plant.D.T for plant in plants])
        own = {"xi": x} if has_basis(plants[0]) else {}  # with digits that the spec's x can lack
        return Trajectory(u, y, {"x": from_basis(plants[0], x), "d": d, **own})


def noise_scale(plants: Sequence[Plant], noise: Noise) -> Array:
    """Return per state the standard deviation that the noise builds up in n + 1 samples."""
    return np.asarray(np.max([_noise_response(plant, noise) for plant in plants], axis=0))


def _by_mode(active: Indices, signals: Sequence[Array]) -> Array:
    """Return each row from the signal of the mode that is active there."""
    if len(signals) == 1:
        return signals[0]
    return np.asarray(np.array(signals)[active, np.arange(len(active))])


def _noise_response(plant: Plant, noise: Noise) -> Array:
    """Return sqrt(diag(P)) after n steps of P = A P A' + Q from P = Q, with 1 in place of 0."""
    G = plant.inverse_basis * noise.state
    P = Q = G @ G.T + plant.Bd * noise.disturbance**2 @ plant.Bd.T
    for _ in plant.states:
        P = plant.A @ P @ plant.A.T + Q
    return np.where(P.diagonal() > 0, np.sqrt(np.abs(P.diagonal())), 1.0)


def _scripted_size(scenario: Scenario, linear: SimulatedLinearPlant) -> float:
    """Return the scenario's largest move of a state in one sample over the noise's, at least 1."""
    moves = [linear.noise_scale]
    if scenario.x0 is not None:
        moves.append(to_basis(linear.plants[0], scenario.x0))
    for plant in linear.plants:
        for signal, effect in ((scenario.input, plant.B), (scenario.disturbance, plant.Bd)):
            moves += list(signal.levels @ effect.T) if signal else []
    return float((np.abs(moves) / linear.noise_scale).max())


def _input_amplitude(plant: Plant, closed_loop: Matrix, noise: Noise) -> Array:
    """Return per input the step whose response peaks at a ratio of `_SIGNAL_TO_NOISE`.

    It is smaller if a long run of such steps would pass `_MAX_SIGNAL_TO_NOISE`.
    """
    resolution = np.where(noise.sensor > 0, noise.sensor, 1 / _SIGNAL_TO_NOISE)[:, None]
    response, peak = np.zeros_like(plant.B), np.zeros(len(plant.inputs))
    for _ in range(HOLD):
        response = closed_loop @ response + plant.B
        peak = np.maximum(peak, np.abs((plant.C @ response + plant.D) / resolution).max(axis=0))
    if spectral_radius(closed_loop) <= MARGINAL_RADIUS:
        lasting = _lasting_response(closed_loop, response, plant.C / resolution)
        peak = np.maximum(peak, lasting * _SIGNAL_TO_NOISE / _MAX_SIGNAL_TO_NOISE)
    return _SIGNAL_TO_NOISE / np.where(peak > 0, peak, _SIGNAL_TO_NOISE)


@np.errstate(all="ignore")
def _lasting_response(A: Matrix, moves: Matrix, C: Matrix) -> Array:
    """Return per input the largest RMS of C x under random steps, or 0 if rounding hides it.

    The steps have unit variance, and one of them moves x by that input's column of `moves`.
    """
    power, P = np.linalg.matrix_power(A, HOLD), np.einsum("ik,jk->kij", moves, moves)
    for _ in range(_DOUBLINGS):
        P, power = P + power @ P @ power.T, power @ power
    variance = np.einsum("oi,kij,oj->ko", C, P, C).max(axis=1)
    return np.asarray(np.nan_to_num(np.sqrt(variance), posinf=0.0))
