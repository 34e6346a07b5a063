"""A size for each state that follows the unit it is given in, so that the design need not."""

import numpy as np

from swobs.designer.arrays import Array, spectral_radius
from swobs.designer.plant_matrices import mode_matrices
from swobs.designer.spec.schema import Spec

_PASSES = 4


def state_units(spec: Spec) -> Array:
    """Return the sizes in which the couplings of all modes are most nearly alike.

    That is a least-squares fit to their logarithms, with a free scale for each output and
    disturbance. Couplings that stay tiny, such as rounding in a typed matrix, lose their weight.
    """
    modes = mode_matrices(spec)
    (m, n), q = modes[0]["C"].shape, modes[0]["Bd"].shape[1]
    continuous = spec.plant.time == "continuous"
    changes = [mode["A"] if continuous else mode["A"] - np.eye(n) for mode in modes]
    speed = max(map(spectral_radius, changes)) or 1.0
    couplings = np.zeros((n + m + q, n + m + q))
    couplings[:n, :n] = np.abs(changes).max(axis=0) / speed * (1 - np.eye(n))
    couplings[n : n + m, :n] = np.abs(modes[0]["C"])
    couplings[:n, n + m :] = np.abs([mode["Bd"] for mode in modes]).max(axis=0)
    to, source = np.nonzero(couplings)
    each = np.eye(len(couplings))
    fitted, logs = each[to] - each[source], np.log(couplings[to, source])
    weights = np.ones(len(logs))
    for _ in range(_PASSES):
        sizes = np.linalg.lstsq(fitted * weights[:, None], logs * weights)[0]
        weights = 1 / np.maximum(fitted @ sizes - logs, 1)
    return np.asarray(np.exp(sizes[:n]))
