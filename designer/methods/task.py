"""A spec with lost samples, resolved into what the dropout and renewal designers work from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swobs.designer.analysis.estimation import (
    FAR_TOO_SLOW,
    EstimationProblem,
    ensure_fading_memory,
    scaled_problem,
    steady_filter,
)
from swobs.designer.analysis.precision import TypicalError, augmented_error, stalling_states
from swobs.designer.analysis.rounding import Arithmetic
from swobs.designer.arrays import Array, Flags, Matrix, round_for_target, spectral_radius
from swobs.designer.errors import InputError
from swobs.designer.model.disturbance import AugmentedModel, augmented_model
from swobs.designer.model.losses import Losses, resolve_losses
from swobs.designer.model.noise import Noise, resolve_noise, state_weights
from swobs.designer.model.plant import Plant, sampled_plant
from swobs.designer.model.ranges import signal_sizes
from swobs.designer.numerics.scaling import state_scales
from swobs.designer.spec.schema import Spec

_FASTEST_DEFAULT = 0.9999
"""No faster decay is sought unless the spec asks for it."""
_WORST_CASE_SHARE = 0.01
"""The share of the Kalman filter's decay rate that the worst case aims for."""
_LONGEST_MEMORY = 3600.0
"""In seconds. A filter is made to forget sooner, unless the plant itself is about as slow."""
_SLOWEST_RATE = 1e-9
"""Per sample. A slower decay is beyond what the float64 of the search can resolve."""
_MAX_BURSTY_CHAIN = 1e7
"""Past this size of their chain, bursty losses are tuned for as if they were independent."""


@dataclass(frozen=True, eq=False)
class LossTask:
    """A spec's sampled plant, noise and losses, and the model of z that one method estimates.

    `plant` and `model` are in the observer's coordinates, which are the spec's if `basis` is None.
    """

    spec: Spec
    method: str
    plant: Plant
    noise: Noise
    losses: Losses
    model: AugmentedModel
    basis: Matrix | None = None

    @property
    def required_decay(self) -> float:
        """The decay that a design must beat. If the spec asks for none, stability will do."""
        return self.spec.observer.decay or 1.0

    @property
    def target_decay(self) -> float:
        """The decay to aim for. By default it is so slow as to cost no accuracy."""
        default = max(self.typical_decay**_WORST_CASE_SHARE, _FASTEST_DEFAULT)
        return self.spec.observer.decay or default

    @cached_property
    def typical_decay(self) -> float:
        """The slowest pole of the Kalman filter that the gains are tuned like."""
        error = self._reference_error
        pole = spectral_radius(error.F) if error else 1.0
        return pole if pole < 1 else _FASTEST_DEFAULT

    @cached_property
    def sizes(self) -> dict[str, float]:
        """The largest magnitude of each signal, where the spec gives it."""
        return signal_sizes(self.spec, self.in_own_coordinates.plant)

    @cached_property
    def arithmetic(self) -> Arithmetic:
        """The type, and compensation for the states that would stall under that Kalman filter."""
        plain = Arithmetic(self.spec.type)
        if (error := self._reference_error) is None:
            return plain
        return replace(plain, compensated=tuple(stalling_states(error, plain.roundoff, self.sizes)))

    @cached_property
    def rounded_model(self) -> AugmentedModel:
        """The model, with Az and Cz as the target holds them."""
        Az = self.arithmetic.round_dynamics(self.model.Az)
        return replace(self.model, Az=Az, Cz=self.for_target("plant.C", self.model.Cz))

    @cached_property
    def scales(self) -> Array:
        """Per entry of z, a size that follows the unit that it is given in."""
        return state_scales(self.model.Az, self.model.Q, self.model.Cz, self.noise.sensor**2)

    @cached_property
    def in_own_coordinates(self) -> LossTask:
        """The same task in the spec's coordinates, in which messages name the states."""
        return self if self.basis is None else loss_task(self.spec, self.method)

    def for_target(self, name: str, values: Array) -> Array:
        """Return coefficients as the target holds them."""
        return round_for_target(name, values, self.spec.type)

    def with_changes(self, **tables: Mapping[str, object]) -> LossTask:
        """Return the task with some keys of the spec replaced."""
        return loss_task(with_changes(self.spec, **tables), self.method, self.basis)

    def tuning_problem(
        self, decoupled: Flags | None = None, rate_factor: float = 1.0
    ) -> EstimationProblem:
        """Return the nominal problem, with a fading memory if its Kalman filter is far too slow."""
        problem = self.nominal_problem(decoupled, rate_factor)
        return ensure_fading_memory(problem, self._fading_decay)

    def forgets_faster_than_kalman(self) -> bool:
        """Return whether the gains are tuned for a fading memory, and not for the spec's noise."""
        nominal, tuning = (
            np.einsum("ij,jk,ik->i", problem.basis, problem.Q, problem.basis)
            for problem in (self.nominal_problem(), self.tuning_problem())
        )
        return bool((tuning > 1.1 * nominal).any())

    def nominal_problem(
        self, decoupled: Flags | None = None, rate_factor: float = 1.0
    ) -> EstimationProblem:
        """Return the problem for the rounded model, with the loss rates times `rate_factor`.

        `decoupled` flags the loss sets to decouple: by default none. Every loss set gets some
        probability, so that each has a best gain, and one that is to be certified gets enough for
        its gain to be sensible.
        """
        return self._problem(self.rounded_model, decoupled, rate_factor)

    @cached_property
    def _fading_decay(self) -> float:
        """The decay of the fading memory that a Kalman filter gets if it is far slower still."""
        if self.spec.observer.decay:
            return max(self.spec.observer.decay, _FASTEST_DEFAULT)
        rates = 1 - np.abs(np.linalg.eigvals(self.plant.A))
        slowest_mode = rates[rates > _SLOWEST_RATE].min(initial=1.0)
        slowest = max(min(self.plant.dt / _LONGEST_MEMORY, slowest_mode / 10), _SLOWEST_RATE)
        return max(1 - slowest / FAR_TOO_SLOW, _FASTEST_DEFAULT)

    @cached_property
    def _reference_error(self) -> TypicalError | None:
        """The error of the steady Kalman filter for the unrounded model, if there is one."""
        self.for_target("plant.A", self.model.Az)  # which refuses a number that is too large
        self.for_target("plant.C", self.model.Cz)
        problem = ensure_fading_memory(self._problem(self.model), self._fading_decay)
        if (found := steady_filter(problem)) is None:
            return None
        (F, predicted), basis = found, problem.basis
        noise = basis @ (predicted - F @ predicted @ F.T) @ basis.T
        F = np.linalg.solve(basis.T, (basis @ F).T).T
        return augmented_error(self.model, self.in_own_coordinates.plant, F, noise)

    def _problem(
        self, model: AugmentedModel, decoupled: Flags | None = None, rate_factor: float = 1.0
    ) -> EstimationProblem:
        losses = self.losses
        if decoupled is None:
            decoupled = np.zeros(losses.count, dtype=bool)
        if rate_factor < 1 or losses.count**2 * model.Az.size > _MAX_BURSTY_CHAIN:
            independent = self.spec.loss.model_copy(update={"mean_burst": None})
            losses = resolve_losses(independent, self.plant.outputs)
            losses = replace(losses, rates=rate_factor * losses.rates)
        least_rate = 1e-3 if losses.max_lost or losses.max_burst else 1e-9
        losses = losses.with_least_rate(least_rate)
        weight = state_weights(self.spec.observer, len(self.plant.states))
        return scaled_problem(model, self.plant.Bd, self.noise.sensor, weight, losses, decoupled)


def loss_task(spec: Spec, method: str, basis: Matrix | None = None) -> LossTask:
    """Return what a spec asks of this method."""
    plant = sampled_plant(spec, basis)
    if method != "luenberger" and not plant.disturbances:
        raise InputError(
            f'The method "{method}" needs plant.Bd, which says where the disturbance enters. '
            'Add it, or set observer.method = "luenberger".'
        )
    noise, losses = resolve_noise(spec.noise, plant), resolve_losses(spec.loss, plant.outputs)
    model = augmented_model(plant, noise, method, spec.observer)
    return LossTask(spec, method, plant, noise, losses, model, basis)


def with_changes(spec: Spec, **tables: Mapping[str, object]) -> Spec:
    """Return the spec with some keys of some of its tables replaced."""
    changed = {name: getattr(spec, name).model_copy(update=keys) for name, keys in tables.items()}
    return spec.model_copy(update=changed)
