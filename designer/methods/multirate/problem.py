"""The H-infinity problem of a multi-rate observer: its noise, its output and its error system.

Gamma bounds the l2 gain from n = (d, w, v), each entry divided by its level under [noise], to the
weighted estimation error z = W e.
"""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Matrix, spectral_radius
from swobs.designer.errors import InputError
from swobs.designer.model.noise import Noise, resolve_noise, state_weights
from swobs.designer.model.plant import Plant
from swobs.designer.numerics.scaling import state_scales
from swobs.designer.spec.schema import NoiseSpec, Spec

_RANGE = 1e40
"""Products of a few squares of numbers within this range still fit a float64."""


@dataclass(frozen=True, eq=False)
class PeriodicErrorSystem:
    """e[k+1] = a[k] e[k] + b[k] n[k] and z = W e, with a and b per phase of the frame."""

    a: Array
    b: Array
    W: Matrix

    @property
    def decay(self) -> float:
        """The largest Floquet multiplier, per sample: how fast the error shrinks in the long run.

        It is an estimate in floats, and proves nothing.
        """
        product, logarithm = np.eye(self.a.shape[-1]), 0.0  # the monodromy matrix, kept at size 1
        for a in self.a:
            product = a @ product
            if not (size := np.abs(product).max()):
                return 0.0
            product, logarithm = product / size, logarithm + np.log(size)
        frame = len(self.a)
        return float(np.exp(logarithm / frame) * spectral_radius(product) ** (1 / frame))

    def scaled(self, scale: Array) -> "PeriodicErrorSystem":
        """Return the same system for the state e / scale."""
        return PeriodicErrorSystem(
            self.a * scale / scale[:, None], self.b / scale[:, None], self.W * scale
        )


@dataclass(frozen=True, eq=False)
class MultirateProblem:
    """x[k+1] = A x + G n1, y = C x + diag(sensor) n2 and z = W (x - xh), where n = (n1, n2)."""

    A: Matrix
    C: Matrix
    G: Matrix
    sensor: Array
    W: Matrix

    def error_system(self, L: Array) -> PeriodicErrorSystem:
        """Return the error system under a gain per phase, with zeros for sensors not due."""
        G = np.broadcast_to(self.G, (len(L), *self.G.shape))
        return PeriodicErrorSystem(
            self.A - L @ self.C, np.concatenate([G, -L * self.sensor], axis=2), self.W
        )

    def scaled(self, scale: Array) -> "MultirateProblem":
        """Return the same problem for the state x / scale."""
        A, G = self.A * scale / scale[:, None], self.G / scale[:, None]
        return MultirateProblem(A, self.C * scale, G, self.sensor, self.W * scale)

    @property
    def scale(self) -> Array:
        """A size for each state that follows its unit."""
        scale = state_scales(self.A, self.G @ self.G.T, self.C, self.sensor**2)
        return scale.clip(1 / _RANGE, _RANGE)


def multirate_problem(spec: Spec, plant: Plant, A: Matrix, C: Matrix) -> MultirateProblem:
    """Return the spec's problem, for A and C as the target holds them."""
    noise = noise_levels(spec.noise, plant)
    G = np.hstack([plant.Bd * noise.disturbance, plant.inverse_basis * noise.state])
    if not G.any():
        raise InputError(
            "Nothing disturbs the plant, so there is no gain to minimise. Give noise.state a "
            "level above 0, or plant.Bd and noise.disturbance."
        )
    weight = state_weights(spec.observer, len(A))
    sizes = np.array([np.abs(values).max() for values in (G, weight, A, C, noise.sensor)])
    if sizes.max() > _RANGE or sizes[:2].min() < 1 / _RANGE:
        raise InputError(
            f"The plant, its noise levels or observer.weight are beyond {1 / _RANGE:g} to "
            f"{_RANGE:g} in size, where gamma cannot be computed. Change the units."
        )
    return MultirateProblem(
        A, C, G[:, G.any(axis=0)], noise.sensor, (weight[:, None] * plant.basis)[weight > 0]
    )


def noise_levels(given: NoiseSpec, plant: Plant) -> Noise:
    """Return the noise levels. With a disturbance, there is no w unless the spec gives one.

    Gamma is a claim about these very inputs, so an input that nobody asked for would change it.
    """
    if given.state is None and plant.disturbances:
        given = given.model_copy(update={"state": [0.0]})
    return resolve_noise(given, plant)


def assumed_level_notes(given: NoiseSpec, plant: Plant) -> list[str]:
    """Return a note on the levels that gamma rests on and the spec leaves out, if any."""
    levels = noise_levels(given, plant)
    keys = ("disturbance" if plant.disturbances else "state", "sensor")
    assumed = ", ".join(
        f"noise.{key} = {getattr(levels, key)[0]:g}" for key in keys if getattr(given, key) is None
    )
    return [f"Assumed {assumed}. Gamma depends on these levels: give your own."] if assumed else []
