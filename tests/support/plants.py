"""Seeded random plants, as specs. The benchmarks use them too."""

from typing import Any

import numpy as np

from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validate_as


def random_spec(
    seed: int,
    states: int = 4,
    outputs: int = 2,
    method: str = "do",
    radius: float = 1.02,
    **loss: object,
) -> Spec:
    """Return a plant with oscillating and real modes up to `radius`, and uneven noise."""
    random = np.random.default_rng(seed)
    A = (
        np.eye(states)
        + random.normal(size=(states, states)) * random.uniform(0.1, 0.5) / states**0.5
    )
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    plant = {
        "time": "discrete",
        "dt": 0.01,
        "A": A.tolist(),
        "B": random.normal(size=(states, 1)).tolist(),
        "Bd": random.normal(size=(states, 1)).tolist(),
        "C": random.normal(size=(outputs, states)).tolist(),
    }
    noise = {
        "state": (0.01 * 10 ** random.uniform(-1, 0, states)).tolist(),
        "sensor": (0.1 * 10 ** random.uniform(-1.5, 0, outputs)).tolist(),
        "disturbance_step": 0.01,
    }
    loss = {"rate": 0.1, "max_lost": 0, "max_burst": 3} | loss
    observer = {"method": method, "decay": 0.9995}
    data = {"name": "random", "plant": plant, "noise": noise, "loss": loss, "observer": observer}
    return validate_as(Spec, data)


def plain_spec(
    method: str, plant: dict[str, Any], observer: dict[str, Any] | None = None, **tables: object
) -> Spec:
    """Return a spec of these matrices, which are discrete unless `plant` says otherwise."""
    plant, observer = {"time": "discrete", "dt": 1} | plant, {"method": method} | (observer or {})
    return validate_as(Spec, {"name": "plain", "plant": plant, "observer": observer, **tables})
