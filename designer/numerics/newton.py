"""Newton steps on a barrier, whose last unknown is the decay, and how far to take them."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.arrays import Array, Matrix

_Point = TypeVar("_Point")
_MOST_HALVINGS = 30


def newton_solver(H: Matrix, moves_decay: bool) -> Callable[[Array], Array]:
    """Return the function from a gradient to its Newton step. H is overwritten."""
    if not moves_decay:
        H[-1] = H[:, -1] = np.arange(len(H)) == len(H) - 1
    if not H.diagonal().all():
        raise np.linalg.LinAlgError("The Newton system is singular.")
    scale = 1 / np.sqrt(np.abs(H.diagonal()))
    H *= np.outer(scale, scale)
    scale[-1] *= moves_decay
    for damping in (1e-12, 1e-9, 1e-6):  # as much as the rounding errors in H require
        H[np.diag_indices_from(H)] += damping
        with suppress(np.linalg.LinAlgError):
            root = np.linalg.cholesky(H).T
            return lambda slope: (
                -scale * scipy.linalg.cho_solve((root, False), scale * slope, check_finite=False)
            )
    raise np.linalg.LinAlgError("The Newton system is not positive definite.")


def line_search(
    trial: Callable[[float], tuple[float, _Point] | None], value: float
) -> tuple[float, _Point] | None:
    """Return the lowest trial at the lengths 1, 1/2, 1/4..., if any is below `value`.

    Taking the first that is lower would end too near the boundary, where later steps are short.
    """
    best = None
    for halvings in range(_MOST_HALVINGS):
        result = trial(0.5**halvings)
        if result and result[0] < value:
            best, value = result, result[0]
        elif best:
            break
    return best
