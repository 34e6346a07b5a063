"""The peer on the host: a time-varying Kalman filter as a NumPy loop."""

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.model.samples import Samples


def kalman_loop(design: DropoutDesign, samples: Samples) -> Array:
    """Return x[k|k] from the loop that users write: one NumPy step per sample, with no files."""
    plant, model = design.plant, design.model
    A, B, C, Q, R = model.Az, model.Bz, model.Cz, model.Q, design.noise.sensor**2
    inputs = samples.u - plant.u_offset
    outputs = samples.y - plant.y_offset - inputs @ plant.D.T
    z, P, estimates = np.zeros(len(A)), Q, np.empty((len(samples), len(A)))
    for k, (u, y, arrived) in enumerate(zip(inputs, outputs, np.isfinite(outputs), strict=True)):
        H = C[arrived]
        HP = H @ P
        K = np.linalg.solve(HP @ H.T + np.diag(R[arrived]), HP).T
        estimates[k] = z = z + K @ (y[arrived] - H @ z)
        P = A @ (P - K @ HP) @ A.T + Q
        z, P = A @ z + B @ u, (P + P.T) / 2
    return estimates[:, : len(plant.states)]
