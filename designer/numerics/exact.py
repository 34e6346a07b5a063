"""Exact rational arithmetic, for the ranks and bounds that no tolerance may decide.

A float has two exact readings. A number in a spec means the decimal that was typed, so 0.1 is
1/10. A stored coefficient means its binary value, which is what the target computes with.

Elimination is done on python-flint's matrices (`Rational`), and entrywise work on NumPy arrays of
its fractions (`Fractions`).
"""

from decimal import Decimal
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import ArrayLike, NDArray

from swobs.designer.arrays import Array, Matrix, NumberType, round_to_type

Rational = Any
"""A number, matrix or polynomial of python-flint, whose annotations are incomplete."""
Fractions = NDArray[Any]
"""An array of python-flint's `fmpq`, on which NumPy's arithmetic does not round."""


def decimal_fraction(value: float) -> Rational:
    """Return the shortest decimal that reads as this float: the number as it was typed."""
    return fmpq(*Decimal(repr(float(value))).as_integer_ratio())


def decimal_matrix(matrix: Matrix) -> Rational:
    """Return a matrix of the decimals that were typed."""
    rows, columns = matrix.shape
    return fmpq_mat(rows, columns, [decimal_fraction(value) for value in matrix.ravel().tolist()])


def decimal_fractions(values: ArrayLike) -> Fractions:
    """Return an array of the decimals that were typed."""
    return np.asarray(np.vectorize(decimal_fraction, otypes=[object])(values))


def binary_fractions(values: ArrayLike) -> Fractions:
    """Return an array of the very numbers that these floats are."""
    convert = np.vectorize(lambda value: fmpq(*float(value).as_integer_ratio()), otypes=[object])
    return np.asarray(convert(values))


def nearest_floats(values: Rational | Fractions) -> Array:
    """Return the float nearest to each entry of a matrix or an array, or raise OverflowError."""
    if isinstance(values, np.ndarray):
        entries, shape = values.ravel().tolist(), values.shape
    else:
        entries, shape = values.entries(), (values.nrows(), values.ncols())
    return np.reshape([int(entry.numerator) / int(entry.denominator) for entry in entries], shape)


def round_up(values: Fractions, number_type: NumberType) -> Array:
    """Return the least numbers of the type that are not below these, or raise OverflowError."""
    near = round_to_type(nearest_floats(values), number_type)
    if (np.abs(near) >= np.finfo(number_type).max).any():
        raise OverflowError
    above = np.nextafter(near.astype(number_type), np.dtype(number_type).type(np.inf))
    return np.where(binary_fractions(near) < values, above.astype(np.float64), near)


def typed_precision(*matrices: Matrix) -> float:
    """Return the relative rounding error of typed numbers, judged by the one with the most digits.

    Numbers with fewer than nine digits are taken as meant exactly.
    """
    values = np.unique(np.concatenate([matrix.ravel() for matrix in matrices])).tolist()
    digits = max(len(Decimal(repr(value)).normalize().as_tuple().digits) for value in values)
    return max(5 * 10.0**-digits if digits >= 9 else 0.0, 1e-13)


def stack_rows(blocks: list[Rational], columns: int) -> Rational:
    """Return the blocks, one above the other."""
    entries = [entry for block in blocks for entry in block.entries()]
    return fmpq_mat(len(entries) // columns, columns, entries)


def row_space(matrix: Rational) -> Rational:
    """Return a basis of the row space: the non-zero rows of the reduced echelon form."""
    reduced, rank = matrix.rref()
    return fmpq_mat(rank, matrix.ncols(), reduced.entries()[: rank * matrix.ncols()])


def null_space(matrix: Rational) -> Rational:
    """Return a basis of the null space, as columns."""
    integers, _ = matrix.numer_denom()
    basis, nullity = integers.nullspace()
    entries = basis.transpose().entries()[: nullity * matrix.ncols()]
    return row_space(fmpq_mat(nullity, matrix.ncols(), entries)).transpose()


def observability_rows(A: Rational, C: Rational) -> Rational:
    """Return a basis of the rows of the observability matrix [C; C A; ...; C A^(n-1)]."""
    blocks = [C]
    for _ in range(A.nrows() - 1):
        blocks.append(blocks[-1] * A)
    return row_space(stack_rows(blocks, A.nrows()))


def restrict_to_subspace(A: Rational, basis: Rational) -> Rational:
    """Return the restriction of A to an invariant subspace: the M with A basis = basis M."""
    return (basis.transpose() * basis).solve(basis.transpose() * A * basis)
