"""Units in which a plant's coefficients are all of about one size.

MERGED: A size for each state that follows the unit it is given in, so that the design need not.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, spectral_radius
from swobs.designer.model.plant import Plant, mode_matrices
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


_REWEIGHTINGS = 8


@dataclass(frozen=True, eq=False)
class Units:
    """Powers of two, so that scaling by them is exact."""

    state: Array
    equation: Array
    output: Array


def balanced_units(modes: Sequence[Plant]) -> Units:
    """Return the units that bring the logarithms of the non-zero coefficients nearest to 0.

    Coefficients that stay far below the others, such as what rounding leaves, hardly count.
    """
    (p, n), m = modes[0].A.shape, len(modes[0].C)
    blocks = [
        np.block([[np.maximum(abs(mode.E), abs(mode.A)), mode.Bd], [mode.C, mode.Dd]])
        for mode in modes
    ]
    sizes = np.abs(blocks).max(axis=0)
    rows, columns = np.nonzero(sizes)
    logarithms = np.log2(sizes[rows, columns])
    incidence = np.hstack([np.eye(p + m)[rows], -np.eye(sizes.shape[1])[columns]])
    weights = np.ones(len(rows))
    for _ in range(_REWEIGHTINGS):
        exponents = np.linalg.lstsq(incidence * weights[:, None], logarithms * weights)[0]
        weights = 1 / (1 + np.maximum(incidence @ exponents - logarithms, 0))
    exponents -= np.median(exponents[p + m :][:n])
    units = 2.0 ** np.round(exponents).clip(-200, 200)
    return Units(state=units[p + m :][:n], equation=units[:p], output=units[p : p + m])
