"""Which entries of a Sum are worth a loop over a table, in place of a statement each."""

from collections import defaultdict

import numpy as np

from swobs.codegen.ir import Pick, Sum
from swobs.designer.arrays import Flags, Matrix

_FEWEST_PRODUCTS = 200
"""Below this, straight code is small enough, and some 10 % faster on a Cortex-M4F."""


def looped_rows(total: Sum) -> list[int]:
    """Return the largest group of entries that differ only in their factors, if it is large."""
    if any(isinstance(term.matrix, Pick) or term.source is None for term in total.terms):
        return []
    groups = defaultdict(list)
    for index, row in enumerate(coefficients_of(total)):
        groups[tuple(np.where(is_factor(row), 2, row))].append(index)
    products = {shape: shape.count(2) * len(rows) for shape, rows in groups.items()}
    best = max(products, key=products.__getitem__, default=None)
    return [] if best is None or products[best] < _FEWEST_PRODUCTS else groups[best]


def coefficients_of(total: Sum) -> Matrix:
    """Return the matrices of a Sum with no Pick, side by side."""
    matrices = (np.asarray(term.matrix) for term in total.terms)
    return np.hstack([np.zeros((len(total.target), 0)), *matrices])


def is_factor(coefficients: Matrix) -> Flags:
    """Return which coefficients take a multiplication."""
    return ~np.isin(coefficients, (0, 1, -1))
