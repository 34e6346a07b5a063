"""The plant with the disturbance's model appended: what the observer estimates."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from swobs.designer.arrays import Matrix
from swobs.designer.noise import Noise
from swobs.designer.plant import Plant
from swobs.designer.spec import ObserverSpec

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
    """Return the model of z = (x, d) if the method tracks d, else of z = x."""
    Q = np.diag(noise.state**2)
    if method not in TRACKS_DISTURBANCE:
        Q += plant.Bd * noise.disturbance**2 @ plant.Bd.T
        return Model(plant.A, plant.B, plant.C, Q, plant.states)
    n, q = plant.Bd.shape
    return Model(
        Az=np.block([[plant.A, plant.Bd], [np.zeros((q, n)), np.eye(q)]]),
        Bz=np.pad(plant.B, ((0, q), (0, 0))),
        Cz=np.pad(plant.C, ((0, 0), (0, q))),
        Q=block_diag(Q, np.diag(noise.disturbance_step**2)),
        names=plant.states + plant.disturbances,
    )
