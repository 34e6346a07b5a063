"""Whether a number type is fine enough for an observer's signals: stalls, and coarse steps.

A step rounds each state by up to u times its size, where u is the unit roundoff. That is noise at
best, and at worst a constant: a state that should move by less than half its last digit stands
still. Both are passed through the error's mean dynamics, and set against the error from noise.
These are estimates, which choose the states to compensate and warn. They prove nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swobs.designer.analysis.rounding import Arithmetic
from swobs.designer.arrays import Array, Matrix
from swobs.designer.model.disturbance import AugmentedModel
from swobs.designer.model.plant import Plant
from swobs.designer.wording import quote_names

_DOUBLINGS = 45
_SLOW = 0.05
"""How near to 1 a state's own coefficient must be for compensation to help."""
_MAX_STALL = 1e-4
"""The share of its own size by which rounding may hold a state back, unless it is compensated."""
_STALL_WORTH_A_WARNING = 1e-3
_MAX_SHARE_OF_ERROR = 0.3
"""The same for a state of known size, as a share of any state's error from noise."""


@dataclass(frozen=True, eq=False)
class TypicalError:
    """The error of an observer's own state z, averaged over typical traffic."""

    F: Matrix
    """The mean transition."""
    noise: Matrix
    """The covariance that noise adds in a step."""
    self_coefficients: Array
    """The diagonal of the model's A."""
    readout: Matrix
    """From z to the estimates that the caller reads."""
    names: tuple[str, ...]
    """Of those estimates."""

    @cached_property
    def _gramians(self) -> Array:
        """The error's covariance under unit noise on each entry of z, then under `noise`."""
        X = np.array([*(np.outer(row, row) for row in np.eye(len(self.F))), self.noise])
        power = self.F
        with np.errstate(all="ignore"):
            for _ in range(_DOUBLINGS):
                X, power = X + power @ X @ power.T, power @ power
                if not power.any():
                    break
        return X if np.isfinite(X).all() else np.zeros_like(X)

    @cached_property
    def sigma(self) -> Array:
        """The standard deviation of each estimate's error from noise."""
        return np.asarray(self._deviations(self.readout)[-1])

    def sensitivity(self, readout: Matrix) -> Matrix:
        """Return the effect on each output of a unit rounding error per step in each entry of z.

        It is the larger of that of a constant error, and that of uniform noise.
        """
        try:
            constant = np.abs(readout @ np.linalg.inv(np.eye(len(self.F)) - self.F))
        except np.linalg.LinAlgError:
            constant = np.zeros(readout.shape)
        return np.asarray(np.maximum(constant, self._deviations(readout)[:-1].T / np.sqrt(3)))

    @cached_property
    def memory(self) -> Array:
        """Per entry of z, for about how many samples an error in it stays there."""
        own = self.sensitivity(np.eye(len(self.F))).diagonal()
        lasting = np.maximum(own, 2 * np.einsum("iii->i", self._gramians[:-1]))
        return np.where(np.abs(self.self_coefficients - 1) < _SLOW, lasting, 0.0)

    def relative_bias(self, arithmetic: Arithmetic) -> float:
        """Return the share of the signals' size by which constant rounding could put them off.

        The signals are taken to be in the same proportions as their errors from noise.
        """
        identity = np.eye(len(self.F))
        sigma = self._deviations(identity)[-1]
        rounding = arithmetic.roundoff * np.abs(self.F - arithmetic.split_off(len(sigma))) @ sigma
        bias = self.sensitivity(identity) @ rounding
        return float((bias[sigma > 0] / sigma[sigma > 0]).max(initial=0.0))

    def state_sizes(self, sizes: Mapping[str, float]) -> Array:
        """Return the size of each entry of z from those of some estimates, or 0 if unknown.

        An entry that is no estimate itself is taken to be as many deviations large as the largest
        estimate that it is part of.
        """
        given = np.array([sizes.get(name, 0.0) for name in self.names])
        if np.array_equal(self.readout, np.eye(*self.readout.shape)):
            return np.asarray(given @ self.readout)
        deviations = np.divide(given, self.sigma, out=np.zeros_like(given), where=self.sigma > 0)
        largest = (deviations[:, None] * (self.readout != 0)).max(axis=0)
        return np.asarray(largest * self._deviations(np.eye(len(self.F)))[-1])

    def _deviations(self, readout: Matrix) -> Array:
        variances = np.einsum("ji,kil,jl->kj", readout, self._gramians, readout)
        return np.asarray(np.sqrt(np.abs(variances)))


def augmented_error(model: AugmentedModel, plant: Plant, F: Matrix, noise: Matrix) -> TypicalError:
    """Return the error of z with these mean dynamics, for the estimates that `plant` names."""
    estimates = model.split(np.eye(len(F)))
    names = plant.states + plant.disturbances * ("d" in estimates)
    return TypicalError(F, noise, model.Az.diagonal(), np.hstack([*estimates.values()]).T, names)


def stalling_states(error: TypicalError, roundoff: float, sizes: Mapping[str, float]) -> list[int]:
    """Return the entries of z that need compensation. `sizes` holds the known ones, by name."""
    effects = error.sensitivity(error.readout) * roundoff * error.state_sizes(sizes)
    noisy = error.sigma > 0
    matters = (effects[noisy] > _MAX_SHARE_OF_ERROR * error.sigma[noisy, None]).any(axis=0)
    needed = (roundoff * error.memory > _MAX_STALL) | (matters & (error.memory > 0))
    return [int(i) for i in np.flatnonzero(needed)]


def state_warnings(
    error: TypicalError, arithmetic: Arithmetic, sizes: Mapping[str, float]
) -> list[str]:
    """Return a sentence if rounding can outweigh the noise in an estimate, or stall it."""
    u, kind = arithmetic.roundoff, arithmetic.number_type
    plain = 1 - arithmetic.split_off(len(error.F)).diagonal()
    effects = error.sensitivity(error.readout) * u * error.state_sizes(sizes) * plain
    steps = np.array([_half_step(sizes.get(name, 0.0), arithmetic) for name in error.names])
    total = effects.sum(axis=1) + steps
    excess = np.divide(total, error.sigma, out=np.zeros_like(total), where=error.sigma > 0)
    if excess.max(initial=0.0) > 1:
        victim = culprit = int(excess.argmax())
        if effects[victim].max() > steps[victim]:
            shares = np.abs(error.readout[:, effects[victim].argmax()]) / np.maximum(
                error.sigma, np.finfo(float).tiny
            )
            culprit = int(np.where([name in sizes for name in error.names], shares, -1).argmax())
        name = error.names[culprit]
        return [
            f'{kind} is too coarse for "{name}", which reaches {sizes[name]:.3g}: rounding can put '
            f'the estimate of "{error.names[victim]}" off by {total[victim]:.2g}, where noise '
            f"puts it off by {error.sigma[victim]:.2g}."
        ]
    stalls = u * error.memory * plain
    if stalls.max() > _STALL_WORTH_A_WARNING:
        touched = error.readout[:, stalls > _STALL_WORTH_A_WARNING].any(axis=1)
        names = quote_names([error.names[i] for i in np.flatnonzero(touched)] or ["x"])
        return [
            f"{kind} is too coarse for {names}, which a sample changes so little that the "
            f"estimate can stall away from the truth, by {100 * stalls.max():.2g}% of its size or, "
            "through the other states, by far more."
        ]
    return []


def sensor_warnings(
    noise: Mapping[str, float], arithmetic: Arithmetic, sizes: Mapping[str, float]
) -> list[str]:
    """Return a sentence for each output whose rounding outweighs its noise."""
    return [
        f'{arithmetic.number_type} is too coarse for "{name}", which reaches {sizes[name]:.3g}: it '
        f"then moves in steps of {2 * half:.2g}, and its noise is {level:.2g}."
        for name, level in noise.items()
        if 0 < level < (half := _half_step(sizes.get(name, 0.0), arithmetic))
    ]


def _half_step(size: float, arithmetic: Arithmetic) -> float:
    """Return half the distance between two numbers of this size."""
    return float(2.0 ** np.floor(np.log2(size)) * arithmetic.roundoff) if size > 0 else 0.0
