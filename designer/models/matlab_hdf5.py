"""Read a MATLAB file of version 7.3, which is HDF5 with every array stored transposed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.sparse import csc_array

from swobs.designer.models.variables import (
    Variable,
    Variables,
    array_variable,
    densified,
    object_variable,
)

_FLAWS = {"char": "text", "cell": "a cell array", "struct": "a struct"}


def hdf5_variables(path: Path) -> Variables:
    """Return the variables, and the fields of the structs among them."""
    variables = {}
    with h5py.File(path, "r", locking=False) as file:
        for name, node in _members(file):
            variables[name] = _variable(node)
            if _class_of(node) == "struct" and isinstance(node, h5py.Group):
                variables |= {f"{name}.{field}": _variable(each) for field, each in _members(node)}
    return variables


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    """Yield what is stored in this very file, apart from MATLAB's bookkeeping."""
    for name in group:
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            node = group[name]
            if isinstance(node, h5py.Group) or not (node.external or node.is_virtual):
                yield name, node


def _class_of(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "struct" if isinstance(node, h5py.Group) else "double")
    return name.decode() if isinstance(name, bytes) else str(name)


def _variable(node: Any) -> Variable:
    kind = _class_of(node)
    if "MATLAB_sparse" in node.attrs:
        return _sparse(int(node.attrs["MATLAB_sparse"]), dict(_members(node)))
    if kind in _FLAWS:
        return Variable(flaw=_FLAWS[kind])
    if "MATLAB_object_decode" in node.attrs or isinstance(node, h5py.Group):
        return object_variable(kind)
    if node.attrs.get("MATLAB_empty"):  # it then holds its sizes, and no entries
        return Variable([])
    return array_variable(node.shape[::-1], lambda: _numbers(node).T)


def _sparse(rows: int, parts: dict[str, Any]) -> Variable:
    shape = (rows, len(parts["jc"]) - 1)

    def load() -> Any:
        if "data" not in parts:
            return np.zeros(shape)
        indices, starts = (parts[name][()].astype(np.int64) for name in ("ir", "jc"))
        return densified(csc_array((_numbers(parts["data"]), indices, starts), shape))

    return array_variable(shape, load)


def _numbers(dataset: Any) -> Any:
    array = np.asarray(dataset[()])
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array
