"""What decoupling costs in noise."""

import numpy as np

from swobs.designer.arrays import Flags
from swobs.designer.dropout.least_error import scaled_least_error, users_variances
from swobs.designer.dropout.task import Task
from swobs.designer.weights import state_weights

_WORTH_A_WARNING = 3


def noise_warning(task: Task, decoupled: Flags) -> list[str]:
    """Return a warning if decoupling these sets raises the least RMS state error by much."""
    if not decoupled.any():
        return []
    factor = _least_error(task, decoupled) / _least_error(task, np.zeros_like(decoupled))
    if np.isnan(factor) or factor < _WORTH_A_WARNING:
        return []
    return [
        f"Decoupling amplifies noise: the RMS state error is about {float(f'{factor:.2g}'):g} "
        'times that of the method "do". Prefer that, unless the disturbance moves much faster '
        "than noise.disturbance_step says."
    ]


def _least_error(task: Task, decoupled: Flags) -> float:
    found = scaled_least_error(task.problem(decoupled))
    if found is None:
        return np.nan
    weight = state_weights(task.spec.observer, len(task.plant.states))
    return float(np.sqrt((users_variances(*found)[: len(weight)] * weight**2).sum()))
