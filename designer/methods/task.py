"""A spec with lost samples, resolved into what the dropout and renewal designers work from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swobs.designer.analysis.estimation import (
    EstimationProblem,
    ensure_fading_memory,
    scaled_problem,
)
from swobs.designer.arrays import Array, Flags, round_for_target
from swobs.designer.errors import InputError
from swobs.designer.model.disturbance import AugmentedModel, augmented_model
from swobs.designer.model.losses import Losses, resolve_losses
from swobs.designer.model.noise import Noise, resolve_noise, state_weights
from swobs.designer.model.plant import Plant, sampled_plant
from swobs.designer.numerics.scaling import state_scales
from swobs.designer.spec.schema import Spec

_DEFAULT_DECAY = 0.9999
_MAX_BURSTY_CHAIN = 1e7
"""Past this size of their chain, bursty losses are tuned for as if they were independent."""


@dataclass(frozen=True, eq=False)
class LossTask:
    """A spec's sampled plant, noise and losses, and the model of z that one method estimates."""

    spec: Spec
    method: str
    plant: Plant
    noise: Noise
    losses: Losses
    model: AugmentedModel

    @property
    def required_decay(self) -> float:
        """The decay that a design must beat. If the spec asks for none, stability will do."""
        return self.spec.observer.decay or 1.0

    @property
    def target_decay(self) -> float:
        """The decay to aim for."""
        return self.spec.observer.decay or _DEFAULT_DECAY

    @cached_property
    def rounded_model(self) -> AugmentedModel:
        """The model, with Az and Cz as the target holds them."""
        Az, Cz = (
            self.for_target("plant.A", self.model.Az),
            self.for_target("plant.C", self.model.Cz),
        )
        return replace(self.model, Az=Az, Cz=Cz)

    @cached_property
    def scales(self) -> Array:
        """Per entry of z, a size that follows the unit that it is given in."""
        model = self.rounded_model
        return state_scales(model.Az, model.Q, model.Cz, self.noise.sensor**2)

    def for_target(self, name: str, values: Array) -> Array:
        """Return coefficients as the target holds them."""
        return round_for_target(name, values, self.spec.type)

    def with_changes(self, **tables: Mapping[str, object]) -> LossTask:
        """Return the task with some keys of the spec replaced."""
        return loss_task(with_changes(self.spec, **tables), self.method)

    def tuning_problem(
        self, decoupled: Flags | None = None, rate_factor: float = 1.0
    ) -> EstimationProblem:
        """Return the nominal problem, with a fading memory if its Kalman filter is far too slow."""
        problem = self.nominal_problem(decoupled, rate_factor)
        return ensure_fading_memory(problem, max(self.target_decay, _DEFAULT_DECAY))

    def nominal_problem(
        self, decoupled: Flags | None = None, rate_factor: float = 1.0
    ) -> EstimationProblem:
        """Return the problem for the rounded model, with the loss rates times `rate_factor`.

        `decoupled` flags the loss sets to decouple: by default none. Every loss set gets some
        probability, so that each has a best gain, and one that is to be certified gets enough for
        its gain to be sensible.
        """
        losses, model = self.losses, self.rounded_model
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


def loss_task(spec: Spec, method: str) -> LossTask:
    """Return what a spec asks of this method."""
    plant = sampled_plant(spec)
    if method != "luenberger" and not plant.disturbances:
        raise InputError(
            f'The method "{method}" needs plant.Bd, which says where the disturbance enters. '
            'Add it, or set observer.method = "luenberger".'
        )
    noise, losses = resolve_noise(spec.noise, plant), resolve_losses(spec.loss, plant.outputs)
    return LossTask(
        spec, method, plant, noise, losses, augmented_model(plant, noise, method, spec.observer)
    )


def with_changes(spec: Spec, **tables: Mapping[str, object]) -> Spec:
    """Return the spec with some keys of some of its tables replaced."""
    changed = {name: getattr(spec, name).model_copy(update=keys) for name, keys in tables.items()}
    return spec.model_copy(update=changed)
