"""The coefficients that follow from the spec alone, and the error system that they give."""

import math
from collections.abc import Sequence

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.errors import InputError
from swobs.designer.noise import noise_of
from swobs.designer.plant import Plant
from swobs.designer.spec.schema import Spec

_MOST_TRUST = 1e4
"""How much more an exact sensor counts than the best noisy one."""


def require_supported(modes: Sequence[Plant]) -> None:
    """Refuse a plant that the recursion, or its log, cannot describe."""
    first = modes[0]
    for number, plant in enumerate(modes, 1):
        if not np.array_equal(plant.C, first.C):
            raise InputError(
                f'Mode {number} has another C than mode 1. The method "switched-uio" finds the '
                "unknown input from y[k+1] - y[k], so y must mean the same in every mode. Give "
                'one C under [plant], or set observer.method = "descriptor".'
            )
    if "mode" in (name.strip() for name in first.inputs + first.outputs):
        raise InputError(
            'Two columns of a log would have the title "mode": a signal, and the mode in force. '
            "Rename the signal under [plant]."
        )


def coefficients(spec: Spec, modes: Sequence[Plant]) -> dict[str, Array]:
    """Return all that the observer holds but W, unrounded and by the Design's names."""
    first, sensor = modes[0], noise_of(spec.noise, modes[0]).sensor
    J = np.array([left_inverse(plant.C @ plant.Bd, sensor) for plant in modes])
    smoothing = spec.observer.smoothing
    return {
        "dA": np.array([plant.A - np.eye(len(plant.A)) for plant in modes]),
        "B": np.array([plant.B for plant in modes]),
        "C": first.C,
        "D": np.array([plant.D for plant in modes]),
        "J": J,
        "V": np.array([plant.Bd for plant in modes]) @ J,
        "blend": np.array([-math.expm1(-first.dt / smoothing) if smoothing else 1.0]),
        "u_offset": first.u_offset,
        "y_offset": first.y_offset,
    }


def left_inverse(G: Matrix, sensor: Array) -> Matrix:
    """Return the J with J G = I that passes the least sensor noise: pinv(G), if all are alike."""
    best = sensor[sensor > 0].min() if sensor.any() else 1.0
    trust = best / np.maximum(sensor, best / _MOST_TRUST)
    weighted = G * trust[:, None]
    size = np.abs(weighted).max(axis=0)
    size[size == 0] = 1
    inverse = np.linalg.pinv(weighted / size) / size[:, None] * trust
    return np.where(G.any(axis=1), inverse, 0.0)


def drift(dA: Array, V: Array, C: Matrix) -> Array:
    """Return per mode F = (I - V C) dA. The error obeys e[k+1] = (I + F - W C) e[k]."""
    return dA - V @ (C @ dA)
