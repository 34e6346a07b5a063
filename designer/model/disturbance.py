"""Models of how the disturbance moves: as a constant, a ramp or a sinusoid, each drifting.

MERGED: The plant with the disturbance's model appended: what the observer estimates.
"""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.errors import InputError
from swobs.designer.model.noise import Noise
from swobs.designer.model.plant import Plant
from swobs.designer.spec.schema import ObserverSpec
from swobs.designer.spec.shapes import per_entry

_SLOPE_STEP = 0.02
"""How far a ramp's slope per sample drifts in a sample, in steps of the disturbance."""


@dataclass(frozen=True, eq=False)
class DisturbanceModel:
    """m[k+1] = A m + w, where w has the standard deviations `step`.

    m is d, then a second entry for each ramp (its change per sample) and for each sinusoid (its
    value a quarter of a period later).
    """

    A: Matrix
    step: Array
    names: tuple[str, ...]


def disturbance_model(observer: ObserverSpec, plant: Plant, step: Array) -> DisturbanceModel:
    """Return the model that a spec asks for. `step` is the drift of each disturbance."""
    kinds, angles = _kinds(observer, plant), 2 * np.pi * plant.dt * frequencies(observer, plant)
    moving = [i for i, kind in enumerate(kinds) if kind != "constant"]
    A, steps, names = np.eye(len(kinds) + len(moving)), list(step), list(plant.disturbances)
    for second, first in enumerate(moving, len(kinds)):
        if kinds[first] == "ramp":
            A[first, second] = 1
            steps.append(_SLOPE_STEP * step[first])
            names.append(f"{names[first]}_slope")
        else:
            cos, sin = np.cos(angles[first]), np.sin(angles[first])
            A[np.ix_([first, second], [first, second])] = [[cos, sin], [-sin, cos]]
            steps.append(step[first])
            names.append(f"{names[first]}_quadrature")
    return DisturbanceModel(A, np.array(steps), tuple(names))


def frequencies(observer: ObserverSpec, plant: Plant) -> Array:
    """Return per disturbance its frequency in Hz, which is 0 unless it is a sinusoid."""
    periodic = np.array([kind == "sinusoid" for kind in _kinds(observer, plant)], dtype=bool)
    if observer.frequency is not None and not periodic.any():
        raise InputError(
            "observer.frequency is given, but no disturbance is a sinusoid. Remove it, or set "
            'observer.disturbance_model = "sinusoid".'
        )
    given = [0.0] if observer.frequency is None else observer.frequency
    values = per_entry("observer.frequency", given, len(periodic), "disturbance")
    if len(given) == 1:
        values *= periodic
    nyquist = 0.5 / plant.dt
    for name, is_sinusoid, value in zip(plant.disturbances, periodic, values, strict=True):
        if is_sinusoid and not value:
            raise InputError(f'The sinusoid "{name}" needs observer.frequency, in Hz and above 0.')
        if value and not is_sinusoid:
            raise InputError(
                f'observer.frequency is {value:g} for "{name}", which is not a sinusoid. Give it 0.'
            )
        if value >= nyquist:
            raise InputError(
                f'observer.frequency is {value:g} Hz for "{name}", but must be below {nyquist:g} '
                "Hz, half the sampling rate. Check that it is not in rad/s, or lower plant.dt."
            )
    return values


def _kinds(observer: ObserverSpec, plant: Plant) -> list[str]:
    count = len(plant.disturbances)
    if observer.disturbance_model is None:
        return ["constant"] * count
    if not count:
        raise InputError(
            "observer.disturbance_model is given, but the plant has no disturbance. Remove it, "
            "or add plant.Bd."
        )
    kinds: list[str] = list(observer.disturbance_model)
    if len(kinds) not in (1, count):
        raise InputError(
            f"observer.disturbance_model has {len(kinds)} entries. Give one model, or one per "
            f"disturbance ({count})."
        )
    return kinds * (count // len(kinds))


TRACKS_DISTURBANCE = ("do", "hybrid")
"""The methods that estimate d. The others take it as white noise."""


@dataclass(frozen=True, eq=False)
class Model:
    """z[k+1] = Az z + Bz u + w and y = Cz z + D u + v, where w has the covariance Q."""

    Az: Matrix
    Bz: Matrix
    Cz: Matrix
    Q: Matrix
    names: tuple[str, ...]


def model_of(plant: Plant, noise: Noise, method: str, observer: ObserverSpec) -> Model:
    """Return the model of z = (x, d, the rest of d's model) if the method tracks d, else of x."""
    if method == observer.method and method not in TRACKS_DISTURBANCE:
        _refuse_a_disturbance_model(observer)
    disturbance = disturbance_model(observer, plant, noise.disturbance_step)
    if method not in TRACKS_DISTURBANCE:
        Q = np.diag(noise.state**2) + plant.Bd * noise.disturbance**2 @ plant.Bd.T
        return Model(plant.A, plant.B, plant.C, Q, plant.states)
    (n, q), added = plant.Bd.shape, len(disturbance.A)
    Az = np.pad(plant.A, (0, added))
    Az[:n, n : n + q], Az[n:, n:] = plant.Bd, disturbance.A
    return Model(
        Az=Az,
        Bz=np.pad(plant.B, ((0, added), (0, 0))),
        Cz=np.pad(plant.C, ((0, 0), (0, added))),
        Q=np.diag(np.append(noise.state, disturbance.step) ** 2),
        names=plant.states + disturbance.names,
    )


def _refuse_a_disturbance_model(observer: ObserverSpec) -> None:
    for key in ("disturbance_model", "frequency"):
        if getattr(observer, key) is not None:
            raise InputError(
                f'observer.{key} is given, but the method "{observer.method}" takes no model of '
                'the disturbance. Remove it, or set observer.method = "do" or "hybrid".'
            )
