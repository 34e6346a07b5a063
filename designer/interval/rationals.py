"""Arrays of exact fractions, and the ways between them and floats."""

from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import ArrayLike, NDArray

from swobs.designer.arrays import Array, NumberType, rounded
from swobs.designer.numerics import exact

Fractions = NDArray[Any]
"""An array of python-flint's `fmpq`, on which NumPy's arithmetic does not round."""


def typed(values: ArrayLike) -> Fractions:
    """Return the decimal numbers of a spec."""
    return np.vectorize(exact.number, otypes=[object])(values)  # type: ignore[no-any-return]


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
