"""All gains that remove the unknown input from the error, in exact arithmetic.

From mode i to mode j, X = [T N K] must satisfy

    T E_j + N C_j = I,    T Bd_i = K Dd_i,    N Dd_j = 0,    and, to cancel phi too, T H_i = 0.

Some columns of X are free, and the others follow from them. A design keeps the free ones, so its
identities hold by construction and no tolerance decides them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its slow sub-packages only when they are used
from flint import fmpq_mat

from swobs.designer.arrays import Array, Indices, Matrix
from swobs.designer.numerics import exact
from swobs.designer.numerics.exact import Rational
from swobs.designer.plant import Plant


@dataclass(frozen=True, eq=False)
class Decoupling:
    """X = particular + Z directions, where Z holds the columns `free` of X."""

    plant: Plant
    """The mode that the step starts from."""
    order: Indices
    """The columns of X, by preference for being solved for."""
    free: list[int]
    particular: Rational
    directions: Rational

    @cached_property
    def dynamics(self) -> Matrix:
        """The matrix that takes X to Pi = T A - K C."""
        return np.vstack([self.plant.A, np.zeros_like(self.plant.C), -self.plant.C])

    def padded(self, matrix: Matrix) -> Matrix:
        """Return the matrix that takes X to T `matrix`."""
        return np.pad(matrix, ((0, 2 * len(self.plant.C)), (0, 0)))

    def coefficients(self, X: Matrix) -> dict[str, Matrix]:
        """Return the step's matrices for the free columns of X, each entry rounded once."""
        gains = self.particular + exact.rational(X[:, self.free]) * self.directions
        factors = {
            "Pi": self.dynamics,
            "TB": self.padded(self.plant.B),
            "TH": self.padded(self.plant.H),
        }
        N, K = np.hsplit(exact.floats(gains)[:, len(self.plant.A) :], 2)
        products = {name: exact.floats(gains * exact.rational(f)) for name, f in factors.items()}
        return {**products, "N": N, "K": K}


def decoupling(now: Plant, then: Plant, cancels: bool, order: Indices) -> Decoupling | None:
    """Return the gains from one mode to the next, or None if there are provably none."""
    (m, n), width = now.C.shape, len(order)
    identities = np.hstack(
        [
            np.vstack([then.E, then.C, np.zeros((m, n))]),
            np.vstack([now.Bd, np.zeros_like(now.Dd), -now.Dd]),
            np.vstack([np.zeros_like(now.Bd), then.Dd, np.zeros_like(now.Dd)]),
            np.pad(now.H, ((0, 2 * m), (0, 0)))[:, : None if cancels else 0],
        ]
    )
    system = np.hstack([identities[order].T, np.eye(identities.shape[1], n)])
    rows = exact.row_space(exact.rational(system)).tolist()
    pivots = [next(column for column, entry in enumerate(row) if entry) for row in rows]
    if pivots[-1] >= width:
        return None
    columns: list[int] = order.tolist()
    spare = [place for place in range(width) if place not in pivots]
    particular, directions = fmpq_mat(n, width), fmpq_mat(len(spare), width)
    for row, pivot in zip(rows, pivots, strict=True):
        for state in range(n):
            particular[state, columns[pivot]] = row[width + state]
        for direction, place in enumerate(spare):
            directions[direction, columns[pivot]] = -row[place]
    for direction, place in enumerate(spare):
        directions[direction, columns[place]] = 1
    return Decoupling(now, order, [columns[place] for place in spare], particular, directions)


def well_posed_decoupling(now: Plant, then: Plant, cancels: bool, unit: Array) -> Decoupling | None:
    """Return `decoupling`, with free columns on which the others depend only mildly.

    `unit` holds the unit of what each column of X multiplies.
    """
    found = decoupling(now, then, cancels, np.arange(len(unit)))
    for _ in range(2):  # the first basis may be too skewed for floats to judge all of it
        if found is None or not found.free:
            break
        directions = exact.floats(found.directions) * unit / unit[found.free, None]
        freest = scipy.linalg.qr(directions, mode="r", pivoting=True)[1]
        found = decoupling(now, then, cancels, freest[::-1].astype(np.int64))
    return found
