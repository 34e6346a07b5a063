"""Units in which a plant's coefficients are all of about one size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.plant import Plant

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
