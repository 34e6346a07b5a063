"""A spec's lists as arrays, or the reason why their sizes do not fit."""

from collections.abc import Sequence

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.errors import InputError
from swobs.designer.spec.schema import Rows

_Axis = tuple[int | None, str]
"""How many rows or columns are needed, or None for any, and what each stands for."""


def shaped_matrix(key: str, given: Rows | None, rows: _Axis, columns: _Axis) -> Matrix:
    """Return a matrix of the spec, or zeros if it is absent."""
    if given is None or (not given and rows[0]):
        return np.zeros((rows[0] or 0, columns[0] or 0))
    width = len(given[0]) if given else columns[0] or 0
    for number, row in enumerate(given, 1):
        if len(row) != width:
            raise InputError(
                f"{key} has {width} entries in row 1 but {len(row)} in row {number}. "
                "Give every row the same length."
            )
    shape = (len(given), width)

    def fits(height: int, length: int) -> bool:
        return rows[0] in (None, height) and columns[0] in (None, length)

    if not fits(*shape):
        needs = describe_shape(rows, columns)
        hint = " It looks transposed." if fits(*shape[::-1]) else ""
        raise InputError(f"{key} is {shape[0]} x {shape[1]}, but needs {needs}.{hint}")
    return np.array(given, dtype=np.float64).reshape(shape)


def describe_shape(rows: _Axis, columns: _Axis) -> str:
    """Return for example `one row per state (2) and one column per input`."""
    return " and ".join(
        f"one {line} per {meaning}" + ("" if size is None else f" ({size})")
        for line, (size, meaning) in (("row", rows), ("column", columns))
    )


def per_entry(key: str, given: Sequence[float], size: int, meaning: str) -> Array:
    """Return `size` numbers, from one number for all or one for each."""
    if len(given) not in (1, size):
        raise InputError(
            f"{key} has {len(given)} entries. Give one number, or one per {meaning} ({size})."
        )
    return np.resize(np.array(given, dtype=np.float64), size)
