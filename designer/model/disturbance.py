"""How the disturbance moves, and the plant augmented with that model.

Each disturbance is a constant, a ramp or a sinusoid, with a random drift. An observer that tracks
d estimates the augmented state z, in which the states of this internal model follow the plant's.
"""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.errors import InputError
from swobs.designer.model.noise import Noise
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Estimates
from swobs.designer.spec.schema import ObserverSpec
from swobs.designer.spec.shapes import per_entry

TRACKS_DISTURBANCE = ("do", "hybrid")
"""The methods that estimate d. The others take it as white noise."""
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


@dataclass(frozen=True, eq=False)
class AugmentedModel:
    """z[k+1] = Az z + Bz u + w and y = Cz z + D u + v, where w has the covariance Q.

    z has three blocks, each given as its slice. The last two are empty unless d is tracked.
    """

    Az: Matrix
    Bz: Matrix
    Cz: Matrix
    noise_input: Matrix
    """w is this matrix times white noise of unit variance."""
    basis: Matrix
    """The spec's x is this matrix times the block `state`."""
    names: tuple[str, ...]
    """Of the entries of z."""
    state: slice
    """The plant's state x."""
    disturbance: slice
    """The disturbance d."""
    auxiliary: slice
    """The rest of d's model: the slope of each ramp, and the quadrature of each sinusoid."""

    @property
    def Q(self) -> Matrix:
        return self.noise_input @ self.noise_input.T

    @property
    def tracks_disturbance(self) -> bool:
        """Whether z holds d."""
        return bool(self.names[self.disturbance])

    def split(self, z: Array) -> Estimates:
        """Return `x`, and `d` if it is tracked, from values of z along the last axis."""
        x = z[..., self.state]
        if not np.array_equal(self.basis, np.eye(len(self.basis))):  # which would spread a NaN
            x = x @ self.basis.T
        return {"x": x, "d": z[..., self.disturbance]} if self.tracks_disturbance else {"x": x}


def augmented_model(
    plant: Plant, noise: Noise, method: str, observer: ObserverSpec
) -> AugmentedModel:
    """Return the plant augmented with d's model if the method tracks d, or else with d as noise."""
    if method == observer.method and method not in TRACKS_DISTURBANCE:
        _refuse_a_disturbance_model(observer)
    internal = disturbance_model(observer, plant, noise.disturbance_step)
    (n, q), added = plant.Bd.shape, len(internal.A)
    state, state_noise = slice(0, n), plant.inverse_basis * noise.state
    if method not in TRACKS_DISTURBANCE:
        G, empty = np.hstack([state_noise, plant.Bd * noise.disturbance]), slice(n, n)
        return AugmentedModel(
            plant.A, plant.B, plant.C, G, plant.basis, plant.states, state, empty, empty
        )
    disturbance = slice(n, n + q)
    Az = np.pad(plant.A, (0, added))
    Az[state, disturbance], Az[n:, n:] = plant.Bd, internal.A
    G = np.diag(np.append(np.zeros(n), internal.step))
    G[state, state] = state_noise
    return AugmentedModel(
        Az=Az,
        Bz=np.pad(plant.B, ((0, added), (0, 0))),
        Cz=np.pad(plant.C, ((0, 0), (0, added))),
        noise_input=G,
        basis=plant.basis,
        names=plant.states + internal.names,
        state=state,
        disturbance=disturbance,
        auxiliary=slice(n + q, n + added),
    )


def disturbance_model(observer: ObserverSpec, plant: Plant, step: Array) -> DisturbanceModel:
    """Return the model that a spec asks for. `step` is the drift of each disturbance."""
    kinds, angles = (
        _model_kinds(observer, plant),
        2 * np.pi * plant.dt * disturbance_frequencies(observer, plant),
    )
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


def disturbance_frequencies(observer: ObserverSpec, plant: Plant) -> Array:
    """Return per disturbance its frequency in Hz, which is 0 unless it is a sinusoid."""
    periodic = np.array([kind == "sinusoid" for kind in _model_kinds(observer, plant)], dtype=bool)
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


def _model_kinds(observer: ObserverSpec, plant: Plant) -> list[str]:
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


def _refuse_a_disturbance_model(observer: ObserverSpec) -> None:
    for key in ("disturbance_model", "frequency"):
        if getattr(observer, key) is not None:
            raise InputError(
                f'observer.{key} is given, but the method "{observer.method}" takes no model of '
                'the disturbance. Remove it, or set observer.method = "do" or "hybrid".'
            )
