"""Linear algebra with no rounding, on the decimal numbers of a spec.

MERGED: Arrays of exact fractions, and the ways between them and floats.
"""

from decimal import Decimal
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import ArrayLike, NDArray

from swobs.designer.arrays import Array, Matrix, NumberType, rounded

Rational = Any
"""A number, matrix or polynomial of python-flint, whose annotations are incomplete."""


def number(value: float) -> Rational:
    """Return the shortest decimal that reads as this float: the number as it was typed."""
    return fmpq(*Decimal(repr(float(value))).as_integer_ratio())


def rational(matrix: Matrix) -> Rational:
    """Return a matrix as it was typed."""
    rows, columns = matrix.shape
    return fmpq_mat(rows, columns, [number(value) for value in matrix.ravel().tolist()])


def floats(matrix: Rational) -> Matrix:
    """Return the nearest floats."""
    entries = [int(entry.p) / int(entry.q) for entry in matrix.entries()]
    return np.array(entries).reshape(matrix.nrows(), matrix.ncols())


def stacked(blocks: list[Rational], columns: int) -> Rational:
    """Return the blocks, one above the other."""
    entries = [entry for block in blocks for entry in block.entries()]
    return fmpq_mat(len(entries) // columns, columns, entries)


def row_space(matrix: Rational) -> Rational:
    """Return the rows of the reduced echelon form that are not zero."""
    reduced, rank = matrix.rref()
    return fmpq_mat(rank, matrix.ncols(), reduced.entries()[: rank * matrix.ncols()])


def null_space(matrix: Rational) -> Rational:
    """Return a basis of the null space, as columns."""
    whole, _ = matrix.numer_denom()
    basis, nullity = whole.nullspace()
    entries = basis.transpose().entries()[: nullity * matrix.ncols()]
    return row_space(fmpq_mat(nullity, matrix.ncols(), entries)).transpose()


def observed(A: Rational, C: Rational) -> Rational:
    """Return a basis of the rows of C, C A, C A^2 and so on: all that C ever shows of a state."""
    blocks = [C]
    for _ in range(A.nrows() - 1):
        blocks.append(blocks[-1] * A)
    return row_space(stacked(blocks, A.nrows()))


def restricted(A: Rational, basis: Rational) -> Rational:
    """Return the M with A basis = basis M, for a subspace that A keeps."""
    return (basis.transpose() * basis).solve(basis.transpose() * A * basis)


def precision_of(*matrices: Matrix) -> float:
    """Return the relative rounding of these numbers, judged by the one with the most digits.

    Numbers with few digits are taken as meant exactly.
    """
    values = np.unique(np.concatenate([matrix.ravel() for matrix in matrices])).tolist()
    digits = max(len(Decimal(repr(value)).normalize().as_tuple().digits) for value in values)
    return max(5 * 10.0**-digits if digits >= 9 else 0.0, 1e-13)


Fractions = NDArray[Any]
"""An array of python-flint's `fmpq`, on which NumPy's arithmetic does not round."""


def typed(values: ArrayLike) -> Fractions:
    """Return the decimal numbers of a spec."""
    return np.vectorize(number, otypes=[object])(values)  # type: ignore[no-any-return]


def held(values: ArrayLike) -> Fractions:
    """Return the very numbers that these floats are."""
    convert = np.vectorize(lambda value: fmpq(*float(value).as_integer_ratio()), otypes=[object])
    return convert(values)  # type: ignore[no-any-return]


def nearest(values: Fractions) -> Array:
    """Return the nearest floats, or raise OverflowError."""
    convert = np.vectorize(lambda value: int(value.numerator) / int(value.denominator), "d")
    return np.asarray(convert(values))


def upward(values: Fractions, number_type: NumberType) -> Array:
    """Return the least numbers of the type that are not below these, or raise OverflowError."""
    near = rounded(nearest(values), number_type)
    if (np.abs(near) >= np.finfo(number_type).max).any():
        raise OverflowError
    above = np.nextafter(near.astype(number_type), np.dtype(number_type).type(np.inf))
    return np.where(held(near) < values, above.astype(np.float64), near)
