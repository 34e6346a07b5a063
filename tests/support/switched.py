"""Switched plants to test with, and their exact response."""

import numpy as np

from swobs.designer.model.samples import Samples

TWO_BD = {
    "mode": [
        {"A": [[-1, 0, 2, 0], [0, -3, 1, 0], [1, 0, -2, 0], [0, -3, 2, -5]]},
        {
            "A": [[-5, 1, 0, 0], [2, -3, 0, 5], [0, -2, -5, 1], [-6, 0, 1, -2]],
            "Bd": [[1], [1], [0], [0]],
            "D": [[0.5], [-2]],
        },
    ],
    "plant": {"u_offset": 3, "y_offset": [1, -4]},
}
"""Changes to the example "switched": the modes differ in Bd and D, and there are offsets."""


def response(design, mode, u, d, x0):
    """Return the samples of the plant with no noise. `u` is less its offset."""
    x, y, state = [], [], np.array(x0, dtype=float)
    for k, plant in enumerate(design.modes[i - 1] for i in mode):
        x.append(state)
        y.append(plant.C @ state + plant.D @ u[k] + plant.y_offset)
        state = plant.A @ state + plant.B @ u[k] + plant.Bd @ d[k]
    return Samples(u + design.plant.u_offset, np.array(y), {"x": np.array(x), "d": d}, mode)


def wild_response(design, steps, seed=0):
    """Return a response in which the mode, u and d change at random at every sample."""
    random, plant = np.random.default_rng(seed), design.plant
    mode = random.integers(1, len(design.modes) + 1, steps)
    u, d = (random.normal(size=(steps, len(names))) for names in (plant.inputs, plant.disturbances))
    return response(design, mode, u, d, random.normal(size=len(plant.states)))
