"""Array types, and the form that arrays take in a design file."""

from typing import Annotated, Any, Literal

import numpy as np
import scipy  # loads its slow sub-packages only when they are used
from numpy.typing import ArrayLike, NDArray
from pydantic import PlainSerializer, PlainValidator

from swobs.designer.errors import InputError

Array = NDArray[np.floating[Any]]
"""Always float64 in the designer, though NumPy's own annotations often cannot tell."""
Matrix = Array
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
Complex = NDArray[np.complex128]
NumberType = Literal["float32", "float64"]


def round_to_type(values: ArrayLike, number_type: NumberType) -> Array:
    """Return the nearest values that `number_type` can hold, as float64, with no -0."""
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(values, dtype=np.float64).astype(number_type).astype(np.float64) + 0.0


def round_for_target(name: str, values: Array, number_type: NumberType) -> Array:
    """Return coefficients as the target holds them, or raise InputError if it cannot."""
    result = round_to_type(values, number_type)
    if not np.isfinite(result).all():
        wider = ', or set type = "float64"' * (number_type != "float64")
        raise InputError(
            f"{name} holds {np.abs(values).max():.3g}, too large for {number_type}. "
            f"Change the units{wider}."
        )
    return result


def transpose_each(matrices: Array) -> Array:
    """Transpose each matrix of a stack."""
    return matrices.swapaxes(-1, -2)


def sum_by_group(group: Indices, values: Array, groups: int) -> Array:
    """Return per group the sum of its values."""
    members = scipy.sparse.csc_array(
        (np.ones(len(group)), group, np.arange(len(group) + 1)), (groups, len(group))
    )
    return np.asarray(members @ values.reshape(len(group), -1)).reshape(groups, *values.shape[1:])


def spectral_radius(matrix: Matrix) -> float:
    """Return the largest magnitude of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def _to_json(array: NDArray[Any]) -> object:
    # Nested lists cannot hold a shape such as (0, 3).
    return array.tolist() if array.size else {"empty": list(array.shape)}


def _from_json(value: object, dtype: type[np.generic], kinds: str) -> NDArray[Any]:
    if isinstance(value, dict):
        shape = value.get("empty")
        if not isinstance(shape, list) or 0 not in shape or {type(n) for n in shape} != {int}:
            raise ValueError("must be an array of numbers")
        value = np.zeros(shape, dtype)
    array = np.array(value)
    if array.dtype.kind not in kinds or not np.isfinite(array).all():
        raise ValueError("must be an array of finite numbers")
    array = array.astype(dtype)
    array.flags.writeable = False
    return array


SavedArray = Annotated[
    Array,
    PlainValidator(lambda value: _from_json(value, np.float64, "fiu")),
    PlainSerializer(_to_json),
]
"""A field of a Design: finite, read-only, and saved without loss."""

SavedIndices = Annotated[
    Indices,
    PlainValidator(lambda value: _from_json(value, np.int64, "iu")),
    PlainSerializer(_to_json),
]
