"""Random descriptor plants, with inputs, feedthrough and offsets."""

from functools import cache

import numpy as np

from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validate_as


def random_descriptor_spec(seed, rows, unit=1.0, number_type="float64"):
    """Return three modes of 3 states and `rows` equations, with the second state in `unit`."""
    random = np.random.default_rng(seed)

    def drawn(*shape, size=1.0):
        return np.round(size * random.normal(size=shape), 2)

    scale = np.array([1, unit, 1])
    modes = [
        {
            "A": (drawn(rows, 3, size=0.5) * scale).tolist(),
            "B": drawn(rows, 1).tolist(),
            "Bd": drawn(rows, 1).tolist(),
            "C": (drawn(3, 3) * scale).tolist(),
            "D": drawn(3, 1).tolist(),
            "next": successors,
        }
        for successors in ([1, 2], [3], [1, 3])
    ]
    plant = {
        "time": "discrete",
        "dt": 0.1,
        "E": (np.eye(rows, 3) * scale).tolist(),
        "H": drawn(rows, 1, size=0.2).tolist(),
        "Dd": [[1.0], [0.0], [0.0]],
        "u_offset": 2.0,
        "y_offset": [1.0, -3.0, 0.5],
    }
    nonlinearity = {"phi": "0.1 * sin(x1 + u1) + cos(t)", "lipschitz": 0.1}
    data = {"name": "random", "type": number_type, "plant": plant, "mode": modes}
    return validate_as(Spec, {**data, "nonlinearity": nonlinearity})


@cache
def random_descriptor(*arguments):
    return design_observer(random_descriptor_spec(*arguments))
