"""A spec with sensors, resolved into the model and the filtering problem that the design needs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swobs.designer.analysis.estimation import floor_noise
from swobs.designer.analysis.precision import TypicalError, augmented_error
from swobs.designer.arrays import Array, Matrix
from swobs.designer.methods.sensors.filtering import Channel, FilterProblem
from swobs.designer.methods.sensors.retrodiction import fast_projector, retrodictions
from swobs.designer.methods.sensors.table import sensors_in_order
from swobs.designer.methods.sensors.tabulation import Priors
from swobs.designer.model.disturbance import AugmentedModel, augmented_model
from swobs.designer.model.noise import Noise, resolve_noise
from swobs.designer.model.plant import Plant, sampled_plant
from swobs.designer.model.sensors import Sensor
from swobs.designer.model.start import start_sigma
from swobs.designer.numerics.scaling import state_scales
from swobs.designer.spec.schema import Spec

_UNCERTAINTY = 300.0
"""Of a cold start, in steady sigmas."""
_OFFSET_UNCERTAINTY = 1e4
_MEASURED_UNCERTAINTY = 100.0
"""In sigmas of its sensor, the least for a state that is measured: if it moves no other state, as a
position does not, and if it does. What the first sample leaves of an error is 1 over the square."""
_MOST_UNCERTAINTY = 1e5
_LEAST_UNCERTAINTY = 1e-3
_LONGEST_MEMORY = 3600.0
"""In seconds. A filter is made to forget sooner, unless the plant itself is about as slow."""
_SLOWEST_RATE = 1e-8
_MAX_AGES = 24
_MAX_AGE_REALS = 512
"""Each age at which a sample can be used takes two matrices."""


@dataclass(frozen=True, eq=False)
class SensorTask:
    """`plant` and `model` are in the observer's coordinates, the spec's if `basis` is None."""

    spec: Spec
    method: str
    basis: Matrix | None = None

    @cached_property
    def plant(self) -> Plant:
        return sampled_plant(self.spec, self.basis)

    @cached_property
    def named_plant(self) -> Plant:
        """The plant in the spec's coordinates."""
        return sampled_plant(self.spec)

    @cached_property
    def noise(self) -> Noise:
        return resolve_noise(self.spec.noise, self.plant)

    @cached_property
    def model(self) -> AugmentedModel:
        return augmented_model(self.plant, self.noise, self.method, self.spec.observer)

    @cached_property
    def sensors(self) -> tuple[Sensor, ...]:
        return sensors_in_order(self.spec, self.named_plant, self.method)

    @cached_property
    def scales(self) -> Array:
        """Per entry of z, a size that follows the unit that it is given in."""
        return state_scales(self.model.Az, self.model.Q, self.model.Cz, self.noise.sensor**2)

    @cached_property
    def to_named(self) -> Matrix:
        """From z to the same with x in the spec's coordinates."""
        matrix = np.eye(len(self.model.Az))
        matrix[self.model.state, self.model.state] = self.plant.basis
        return matrix

    def channels(self, A: Matrix, C: Matrix) -> tuple[Channel, ...]:
        """Return each sensor's part of the problem for this model of z, in its coordinates."""
        _, R = floor_noise(self.model, self.noise.sensor**2, self.scales**2)
        found = []
        for sensor in self.sensors:
            own, hold = list(sensor.channels), _hold(sensor, len(A))
            fast = fast_projector(A, sensor.ages[1], self.scales)
            M = retrodictions(A, C[own], fast, range(hold, sensor.ages[1] + 1))
            fast = 0 * A if fast is None else fast
            found.append(Channel(sensor, C[own], np.diag(R[own]), M, fast, hold))
        if self.method in ("uio", "hybrid"):
            rows = np.diag(np.arange(len(A)) < len(self.plant.A)).astype(np.float64)
            found[0] = replace(
                found[0],
                decoupled=rows[:, : len(self.plant.A)] @ self.plant.Bd,
                decoupled_rows=rows,
            )
        return tuple(found)

    def problem(
        self,
        A: Matrix,
        C: Matrix,
        haste: float = 0.6,
        softness: float = 1.0,
        may_follow: bool = False,
    ) -> FilterProblem | None:
        """Return the whitened problem for this model of z, or None if it has no steady filter.

        Noise is added where the filter would be slower than the decay asks, or would hardly ever
        forget. That gives the fading-memory filter. `haste` multiplies the rate that is asked.
        """
        Q, _ = floor_noise(self.model, self.noise.sensor**2, self.scales**2)
        channels = tuple(replace(each, R=softness * each.R) for each in self.channels(A, C))
        given = FilterProblem(A, Q, channels, np.eye(len(A)))
        problem, decay = given.whitened(np.diag(self.scales**2)), self.spec.observer.decay
        rate = -math.log(decay) * haste if decay else self._least_rate
        if problem.slowest_rate < rate:
            if (P := problem.steady_covariance(math.exp(-rate))) is None:
                return None
            problem = replace(problem, Q=problem.Q - math.expm1(-2 * rate) * P, is_fading=True)
        P = problem.steady_covariance()
        return None if P is None else problem.whitened(P).with_delays(may_follow)

    @property
    def _least_rate(self) -> float:
        rates = 1 - np.abs(np.linalg.eigvals(self.plant.A))
        slowest_mode = rates[rates > _SLOWEST_RATE].min(initial=1.0)
        return max(min(self.plant.dt / _LONGEST_MEMORY, slowest_mode / 10), _SLOWEST_RATE)

    def typical_error(self, problem: FilterProblem) -> TypicalError:
        """Return the error of the problem's steady filter, which decides what to compensate."""
        identity, L = np.eye(len(problem.A)), problem.basis
        F = problem.A @ np.linalg.inv(identity + problem.flow(problem.everyone)[1].S)
        noise = L @ (identity - F @ F.T) @ L.T
        return augmented_error(self.model, self.named_plant, L @ F @ np.linalg.inv(L), noise)

    def priors(self, problem: FilterProblem, boldness: float = 1.0) -> Priors:
        """Return the covariance of a cold start, and that of [start] if the spec gives one.

        `boldness` scales what exceeds the steady sigma, but for a state that one sample settles.
        """
        named, plant = self.to_named @ problem.basis, self.named_plant
        steady, back = np.linalg.norm(named, axis=1), np.linalg.inv(named)
        padding = (0, len(named) - len(plant.A))
        noise = self.noise.sensor[:, None] * (plant.C != 0)
        resolved = np.pad((noise / np.where(plant.C, abs(plant.C), 1)).max(axis=0), padding)
        moves_others = np.pad((plant.A - np.diag(plant.A.diagonal())).any(axis=0), padding)
        is_offset = (resolved > 0) & ~moves_others
        least = np.where(is_offset, _OFFSET_UNCERTAINTY, _MEASURED_UNCERTAINTY) * resolved
        large = np.maximum(_UNCERTAINTY * steady, least)

        def covariance(sigma: Array) -> Matrix:
            sigma = sigma.clip(_LEAST_UNCERTAINTY * steady, _MOST_UNCERTAINTY * steady)
            sigma = np.where(
                is_offset, sigma, sigma.clip(max=steady + boldness * abs(sigma - steady))
            )
            return np.asarray(back * sigma**2 @ back.T)

        cold = covariance(large)
        if self.basis is not None:  # the spec's states are too alike to be uncertain one by one
            cold = (1 + boldness * _UNCERTAINTY) ** 2 * np.eye(len(named))
        seen = (np.pad(plant.C[list(each.channels)].any(axis=0), padding) for each in self.sensors)
        anchors = [np.eye(len(named)) + back * (large * each) ** 2 @ back.T for each in seen]
        if self.basis is not None:
            anchors = [cold] * len(anchors)
        given = start_sigma(self.spec, plant)[: self.model.disturbance.stop]
        given = np.pad(given, (0, len(named) - len(given)), constant_values=np.nan)
        if np.isnan(given).all():
            return Priors(cold, anchors, None)
        return Priors(cold, anchors, covariance(np.where(np.isnan(given), large, given)))


def _hold(sensor: Sensor, size: int) -> int:
    """Return the age until which a sample waits: so that none overtakes, and the ages are few."""
    least, most = sensor.ages
    ages = max(min(_MAX_AGES, _MAX_AGE_REALS // (size * (size + len(sensor.channels)))), 1)
    if most - least <= min(sensor.shortest_gap, ages - 1):
        return least
    return most - min(sensor.shortest_gap, ages) + 1
