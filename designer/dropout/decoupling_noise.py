"""What decoupling costs in noise."""

import numpy as np

from swobs.designer.arrays import Flags
from swobs.designer.dropout.least_error import scaled_least_error
from swobs.designer.dropout.task import Task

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
    problem, best = found
    covariance = np.tensordot(problem.chain.entry_share, best.corrected, 1)
    variances = (problem.basis @ covariance @ problem.basis.T).diagonal()[: len(task.plant.A)]
    return float(np.sqrt((variances * np.square(task.spec.observer.weight or [1.0])).sum()))
