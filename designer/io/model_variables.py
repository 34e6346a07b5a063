"""What a model file holds, in one plain form for every format."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_MAX_ENTRIES = 4096
"""More than any plant's matrix has. A workspace may also hold long logs, which are passed over."""


@dataclass(frozen=True)
class ModelVariable:
    """A value as a spec could hold it or else, in `flaw`, what it is instead."""

    value: Any = None
    shape: tuple[int, ...] = ()
    flaw: str | None = None
    matlab_class: str | None = None
    """Set for an object, which only MATLAB can read."""


ModelVariables = dict[str, ModelVariable]
"""By name. A field of a struct is named `struct.field`."""


def array_variable(shape: tuple[int, ...], load: Callable[[], ArrayLike]) -> ModelVariable:
    """Return an array as nested lists, or as a number if it has one entry. A huge one is unread."""
    shape = tuple(map(int, shape))
    if len(shape) > 2:
        return ModelVariable(flaw=f"an array of {len(shape)} dimensions")
    if 0 in shape:
        return ModelVariable([])
    if prod(shape) > _MAX_ENTRIES:
        return ModelVariable(shape=shape, flaw="too large")
    array = np.asarray(load())
    if array.dtype.kind == "U":
        return ModelVariable(array.tolist())
    if array.dtype.kind == "c" and array.imag.any():
        return ModelVariable(flaw="complex")
    if array.dtype.kind not in "biufc":
        return ModelVariable(flaw="not an array of numbers")
    with np.errstate(all="ignore"):
        array = array.real.astype(np.float64)
    return ModelVariable(array.item() if array.size == 1 else array.tolist(), shape)


def to_dense(sparse: Any) -> Any:
    """Return a SciPy sparse matrix as a full one, or raise ValueError if it is damaged."""
    columns = sparse.tocsc()
    columns.check_format(full_check=True)  # toarray trusts the indices
    return columns.toarray()


def object_variable(matlab_class: str) -> ModelVariable:
    """Return what stands for a MATLAB object."""
    return ModelVariable(flaw=f"a MATLAB {matlab_class} object", matlab_class=matlab_class)
