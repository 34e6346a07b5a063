"""A simulated plant that keeps to its bounds, and is at their extremes half of the time.

It switches at random and, unless the scenario gives x0, starts anywhere in the first box. A mode
that is not stable gets feedback from the true state. A state that no input can stabilise runs
away: to reset it would break the bounds.
"""

from collections.abc import Sequence

import numpy as np

from swobs.designer.methods.interval.gains import typical_magnitudes
from swobs.designer.methods.interval.model import BoundedPlant
from swobs.designer.model.losses import Losses
from swobs.designer.model.plant import Plant
from swobs.designer.numerics.exact import nearest_floats
from swobs.designer.simulation.conditions import (
    Conditions,
    Sources,
    bounded_noise,
    random_modes,
    random_steps,
)
from swobs.designer.simulation.regulator import holding_gain
from swobs.designer.simulation.scenario import Scenario
from swobs.designer.simulation.simulator import SimulatedPlant, Trajectory


class SimulatedBoundedPlant(SimulatedPlant):
    """Each mode has bounds of its own, so w and the model error are drawn as shares of them."""

    def __init__(self, plants: Sequence[Plant], model: BoundedPlant, losses: Losses) -> None:
        super().__init__(plants)
        self._model, self._losses = model, losses
        self._AB = np.array([nearest_floats(mode.AB) for mode in model.modes])
        self._AB_radius = np.array([nearest_floats(mode.AB_radius) for mode in model.modes])
        self._w_radius = np.array([nearest_floats(mode.w_radius) for mode in model.modes])
        self._CD = np.array([nearest_floats(mode.CD) for mode in model.modes])

    def start(self, scenario: Scenario, random: np.random.Generator) -> Sources:
        model, (state_size, input_size) = self._model, typical_magnitudes(self._model)
        self._gains = np.array([holding_gain(plant, state_size, scenario) for plant in self.plants])
        drawn = random.uniform(nearest_floats(model.x0_low), nearest_floats(model.x0_high))
        self._state = drawn if scenario.x0 is None else scenario.x0
        return {
            "mode": random_modes(len(self.plants)),
            "u": random_steps(input_size),
            "model_error": bounded_noise(np.ones_like(self._AB[0])),
            "w": bounded_noise(np.ones_like(state_size)),
            "v": bounded_noise(nearest_floats(model.v_radius)),
            "lost": self._losses.traffic(),
        }

    @np.errstate(all="ignore")
    def advance(self, given: Conditions, count: int) -> Trajectory:
        active, state, n = given.mode_index, self._state, len(self._state)
        xu = np.hstack([np.zeros_like(given.w), given.u])
        ABs = self._AB[active] + self._AB_radius[active] * given.model_error
        ws = self._w_radius[active] * given.w
        for row, AB, w, K in zip(xu[:count], ABs, ws, self._gains[active], strict=False):
            row[:n] = state
            row[n:] -= K @ state
            state = AB @ row + w
        self._state = state
        return Trajectory(
            xu[:, n:], np.einsum("kij,kj->ki", self._CD[active], xu), {"x": xu[:, :n]}
        )
