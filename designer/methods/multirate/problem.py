"""The signals between which gamma is measured, and the error system that gains leave."""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Matrix, spectral_radius
from swobs.designer.errors import InputError
from swobs.designer.model.noise import Noise, noise_of, state_weights
from swobs.designer.model.plant import Plant
from swobs.designer.spec.schema import NoiseSpec, Spec

_RANGE = 1e40
"""Products of a few squares of numbers within this range still fit a float64."""


@dataclass(frozen=True, eq=False)
class Errors:
    """e[k+1] = a[k] e[k] + b[k] n[k] and z = W e, with a and b per phase of the frame."""

    a: Array
    b: Array
    W: Matrix

    @property
    def decay(self) -> float:
        """The factor per sample by which the error shrinks in the long run. It proves nothing."""
        product, logarithm = np.eye(self.a.shape[-1]), 0.0
        for a in self.a:
            product = a @ product
            if not (size := np.abs(product).max()):
                return 0.0
            product, logarithm = product / size, logarithm + np.log(size)
        frame = len(self.a)
        return float(np.exp(logarithm / frame) * spectral_radius(product) ** (1 / frame))

    def in_units(self, unit: Array) -> "Errors":
        """Return the same system for the state e / unit."""
        return Errors(self.a * unit / unit[:, None], self.b / unit[:, None], self.W * unit)


@dataclass(frozen=True, eq=False)
class Problem:
    """x[k+1] = A x + G n1, y = C x + diag(sensor) n2 and z = W (x - xh), for noises n of size 1."""

    A: Matrix
    C: Matrix
    G: Matrix
    sensor: Array
    W: Matrix

    def errors(self, L: Array) -> Errors:
        """Return the error system under a gain per phase, with zeros for sensors not due."""
        G = np.broadcast_to(self.G, (len(L), *self.G.shape))
        return Errors(self.A - L @ self.C, np.concatenate([G, -L * self.sensor], axis=2), self.W)

    def in_units(self, unit: Array) -> "Problem":
        """Return the same problem for the state x / unit."""
        A, G = self.A * unit / unit[:, None], self.G / unit[:, None]
        return Problem(A, self.C * unit, G, self.sensor, self.W * unit)

    def natural_units(self) -> Array:
        """Return per state how far the noise moves it in a few samples.

        For a state that it does not reach, return the change that a sensor could notice.
        """
        A = self.A / max(spectral_radius(self.A), 1.0)
        moved, shown = np.zeros(len(A)), np.zeros_like(self.C)
        G, C = self.G, self.C
        with np.errstate(all="ignore"):
            for _ in A:
                moved, shown = moved + (G**2).sum(axis=1), shown + C**2
                G, C = A @ G, C @ A
            resolution = self.sensor**2 + self.C**2 @ moved
            noticed = (shown[resolution > 0] / resolution[resolution > 0, None]).sum(axis=0)
            unit = np.sqrt(np.where(moved > 0, moved, 1 / noticed))
        return np.where(np.isfinite(unit), unit, 1.0).clip(1 / _RANGE, _RANGE)


def problem_of(spec: Spec, plant: Plant, A: Matrix, C: Matrix) -> Problem:
    """Return the spec's problem, for A and C as the target holds them."""
    noise = levels_of(spec.noise, plant)
    G = np.hstack([plant.Bd * noise.disturbance, np.diag(noise.state)])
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
    return Problem(A, C, G[:, G.any(axis=0)], noise.sensor, np.diag(weight)[weight > 0])


def levels_of(given: NoiseSpec, plant: Plant) -> Noise:
    """Return the noise levels. With a disturbance, there is no w unless the spec gives one.

    Gamma is a claim about these very inputs, so an input that nobody asked for would change it.
    """
    if given.state is None and plant.disturbances:
        given = given.model_copy(update={"state": [0.0]})
    return noise_of(given, plant)


def gamma_assumptions(given: NoiseSpec, plant: Plant) -> list[str]:
    """Return a note on the levels that gamma rests on and the spec leaves out, if any."""
    levels = levels_of(given, plant)
    keys = ("disturbance" if plant.disturbances else "state", "sensor")
    assumed = ", ".join(
        f"noise.{key} = {getattr(levels, key)[0]:g}" for key in keys if getattr(given, key) is None
    )
    return [f"Assumed {assumed}. Gamma depends on these levels: give your own."] if assumed else []
