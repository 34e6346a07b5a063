"""A spec, resolved into all that a dropout designer needs to know."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from swobs.designer.arrays import Array, Flags, for_target
from swobs.designer.dropout.fading import with_fading
from swobs.designer.dropout.model import Model, model_of
from swobs.designer.dropout.problem import Problem, problem_of
from swobs.designer.errors import InputError
from swobs.designer.losses.sets import Losses, losses_of
from swobs.designer.noise import Noise, noise_of
from swobs.designer.plant import Plant, sampled_plant
from swobs.designer.spec.schema import Spec
from swobs.designer.weights import state_weights

_DEFAULT_DECAY = 0.9999
_MOST_FOR_BURSTS = 1e7
"""Past this size of their chain, bursty losses are tuned for as if they were independent."""


@dataclass(frozen=True, eq=False)
class Task:
    """The spec's parts, for one method."""

    spec: Spec
    method: str
    plant: Plant
    noise: Noise
    losses: Losses
    model: Model

    @property
    def required_decay(self) -> float:
        """The decay that a design must beat. If the spec asks for none, stability will do."""
        return self.spec.observer.decay or 1.0

    @property
    def wanted_decay(self) -> float:
        """The decay to aim for."""
        return self.spec.observer.decay or _DEFAULT_DECAY

    @property
    def unit(self) -> Array:
        """Per entry of z, a size that follows the units that it is given in."""
        return self.problem_as_given(np.zeros(self.losses.count, dtype=bool)).basis.diagonal()

    def rounded(self, name: str, values: Array) -> Array:
        """Return coefficients as the target holds them."""
        return for_target(name, values, self.spec.type)

    def changed(self, **tables: Mapping[str, object]) -> "Task":
        """Return the task with some keys of the spec replaced."""
        return task_of(with_changes(self.spec, **tables), self.method)

    def problem(self, decoupled: Flags, easing: float = 1.0) -> Problem:
        """Return the problem to tune for: that as given, with more noise if it is far too slow."""
        problem = self.problem_as_given(decoupled, easing)
        return with_fading(problem, max(self.wanted_decay, _DEFAULT_DECAY))

    def problem_as_given(self, decoupled: Flags, easing: float = 1.0) -> Problem:
        """Return the optimisation problem, for the model as rounded and `easing` times the losses.

        Every loss set gets some chance, so that each has a best gain; one that is to be
        certified gets enough for its gain to be sensible.
        """
        losses, model = self.losses, self.model
        if easing < 1 or losses.count**2 * model.Az.size > _MOST_FOR_BURSTS:
            independent = self.spec.loss.model_copy(update={"mean_burst": None})
            losses = losses_of(independent, self.plant.outputs)
            losses = replace(losses, rates=easing * losses.rates)
        least_rate = 1e-3 if losses.max_lost or losses.max_burst else 1e-9
        losses = losses.with_least_rate(least_rate)
        Az, Cz = self.rounded("plant.A", model.Az), self.rounded("plant.C", model.Cz)
        weight = state_weights(self.spec.observer, len(self.plant.states))
        model = replace(model, Az=Az, Cz=Cz)
        return problem_of(model, self.plant.Bd, self.noise.sensor, weight, losses, decoupled)


def with_changes(spec: Spec, **tables: Mapping[str, object]) -> Spec:
    """Return the spec with some keys of some of its tables replaced."""
    changed = {name: getattr(spec, name).model_copy(update=keys) for name, keys in tables.items()}
    return spec.model_copy(update=changed)


def task_of(spec: Spec, method: str) -> Task:
    """Return what a spec asks of this method."""
    plant = sampled_plant(spec)
    if method != "luenberger" and not plant.disturbances:
        raise InputError(
            f'The method "{method}" needs plant.Bd, which says where the disturbance enters. '
            'Add it, or set observer.method = "luenberger".'
        )
    noise, losses = noise_of(spec.noise, plant), losses_of(spec.loss, plant.outputs)
    return Task(spec, method, plant, noise, losses, model_of(plant, noise, method, spec.observer))
