"""The plant with the disturbance's model appended: what the observer estimates."""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Matrix
from swobs.designer.disturbance import disturbance_model
from swobs.designer.errors import InputError
from swobs.designer.noise import Noise
from swobs.designer.plant import Plant
from swobs.designer.spec.schema import ObserverSpec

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
