"""Unknown-input decoupling: all gains that remove d from the error, in exact arithmetic.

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
from pydantic import BaseModel, ConfigDict

from swobs.designer.arrays import Array, Indices, Matrix, SavedArray, SavedIndices
from swobs.designer.errors import CheckError
from swobs.designer.methods.descriptor.problem import DescriptorProblem
from swobs.designer.model.plant import Plant
from swobs.designer.numerics import exact
from swobs.designer.numerics.exact import Rational


@dataclass(frozen=True, eq=False)
class Decoupling:
    """The general solution X = particular + Z directions, where Z is X's columns `free`."""

    plant: Plant
    """The mode that the step starts from."""
    order: Indices
    """The columns of X, by preference for being solved for."""
    free: list[int]
    particular: Rational
    directions: Rational

    @cached_property
    def to_Pi(self) -> Matrix:
        """The matrix that takes X to Pi = T A - K C."""
        return np.vstack([self.plant.A, np.zeros_like(self.plant.C), -self.plant.C])

    def to_T_times(self, matrix: Matrix) -> Matrix:
        """Return the matrix that takes X to T `matrix`."""
        return np.pad(matrix, ((0, 2 * len(self.plant.C)), (0, 0)))

    def gains(self, X: Matrix) -> Rational:
        """Return the exact [T N K] that has the free columns of X."""
        return self.particular + exact.decimal_matrix(X[:, self.free]) * self.directions

    def coefficients(self, X: Matrix) -> dict[str, Matrix]:
        """Return the step's matrices for the free columns of X, each entry rounded once."""
        gains = self.gains(X)
        factors = {
            "Pi": self.to_Pi,
            "TB": self.to_T_times(self.plant.B),
            "TH": self.to_T_times(self.plant.H),
        }
        N, K = np.hsplit(exact.nearest_floats(gains)[:, len(self.plant.A) :], 2)
        products = {
            name: exact.nearest_floats(gains * exact.decimal_matrix(f))
            for name, f in factors.items()
        }
        return {**products, "N": N, "K": K}


Coefficients = dict[str, Array]
"""Pi, K, TB, TH and N, each with one matrix per pair of modes."""


class DecoupledGains(BaseModel):
    """Gains as a design file holds them, with their certificate."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    cancels_phi: bool
    order: SavedIndices
    """Per pair of modes, that of its `Decoupling`."""
    free: SavedArray
    """Per pair, [T N K] with zeros in the columns that follow from the others."""
    factors: SavedArray
    """Per mode, the L of the Lyapunov function |L e|^2."""


def pair_decouplings(problem: DescriptorProblem, *, cancels_phi: bool) -> list[Decoupling | None]:
    """Return the decoupling gains of each pair of modes, or None for a pair that has none."""
    modes, scale = problem.modes, problem.signal_scale
    return [_pivoted_decoupling(modes[i], modes[j], cancels_phi, scale) for i, j in problem.pairs]


def step_coefficients(decouplings: list[Decoupling], free: Array) -> Coefficients:
    """Return the unrounded coefficients of every pair."""
    each = [found.coefficients(X) for found, X in zip(decouplings, free, strict=True)]
    return {name: np.array([pair[name] for pair in each]) for name in each[0]}


def rebuild_coefficients(problem: DescriptorProblem, gains: DecoupledGains) -> Coefficients:
    """Return the unrounded coefficients from the spec's plant, or raise CheckError."""
    try:
        return step_coefficients(_rebuild_decouplings(problem, gains), gains.free)
    except OverflowError:
        raise CheckError("The gains overflow.") from None


def equation_gains(problem: DescriptorProblem, gains: DecoupledGains) -> Array:
    """Return per pair of modes the T through which the state noise reaches the error."""
    each = zip(_rebuild_decouplings(problem, gains), gains.free, strict=True)
    return np.array(
        [exact.nearest_floats(found.gains(X))[:, : len(found.plant.A)] for found, X in each]
    )


def _rebuild_decouplings(problem: DescriptorProblem, gains: DecoupledGains) -> list[Decoupling]:
    (p, n), m = problem.modes[0].A.shape, len(problem.modes[0].C)
    pairs, width = len(problem.pairs), p + 2 * m
    shapes = gains.free.shape, gains.order.shape, gains.factors.shape
    if shapes != ((pairs, n, width), (pairs, width), (len(problem.modes), n, n)):
        raise CheckError("The gains or their certificate do not have the shapes the spec needs.")
    if (np.sort(gains.order) != np.arange(width)).any():
        raise CheckError("The order of the gains does not list each column once.")
    decouplings = []
    for (i, j), order, X in zip(problem.pairs, gains.order, gains.free, strict=True):
        found = _solve_decoupling(problem.modes[i], problem.modes[j], gains.cancels_phi, order)
        if found is None or np.delete(X, found.free, axis=1).any():
            raise CheckError(f"The gains do not remove the unknown input{problem.locate(i, j)}.")
        decouplings.append(found)
    return decouplings


def _solve_decoupling(now: Plant, then: Plant, cancels: bool, order: Indices) -> Decoupling | None:
    """Solve the identities by Gauss-Jordan elimination in `order`. None proves no solution."""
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
    rows = exact.row_space(exact.decimal_matrix(system)).tolist()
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


def _pivoted_decoupling(now: Plant, then: Plant, cancels: bool, scale: Array) -> Decoupling | None:
    """Return the decoupling with well-conditioned free columns, chosen by QR with pivoting.

    `scale` holds the size of what each column of X multiplies.
    """
    found = _solve_decoupling(now, then, cancels, np.arange(len(scale)))
    for _ in range(2):  # the first basis may be too skewed for floats to judge all of it
        if found is None or not found.free:
            break
        directions = exact.nearest_floats(found.directions) * scale / scale[found.free, None]
        freest = scipy.linalg.qr(directions, mode="r", pivoting=True)[1]
        found = _solve_decoupling(now, then, cancels, freest[::-1].astype(np.int64))
    return found
