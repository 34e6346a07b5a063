"""Read a MATLAB file. Run as a program, this writes its variables as JSON.

SciPy reads versions 4 to 7. Version 7.3 is HDF5, with every array stored transposed.
"""

import json
import sys
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabObject, MatlabOpaque
from scipy.sparse import csc_array, issparse

from swobs.designer.io.model_variables import (
    ModelVariable,
    ModelVariables,
    array_variable,
    object_variable,
    to_dense,
)

_NON_NUMERIC_CLASSES = {"char": "text", "cell": "a cell array", "struct": "a struct"}
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEADER_BYTES = 512


def matlab_variables(path: Path) -> ModelVariables:
    """Return the variables of a file of version 4 to 7.3, and the fields of its structs."""
    with path.open("rb") as file:
        if file.read(_HEADER_BYTES + len(_HDF5_SIGNATURE)).endswith(_HDF5_SIGNATURE):
            return _hdf5_variables(path)
        file.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # such as that every object is named "None"
            content = loadmat(file)
    variables = {}
    for name, value in content.items():
        if name.startswith("__"):
            continue
        if isinstance(value, MatlabOpaque):
            name = value[0]["s0"].decode() if "s0" in (value.dtype.names or ()) else name
        variables[name] = _loadmat_variable(value)
        if _is_struct(value):
            fields = value.dtype.names
            variables |= {
                f"{name}.{field}": _loadmat_variable(value[field].item()) for field in fields
            }
    return variables


def _loadmat_variable(value: Any) -> ModelVariable:
    if isinstance(value, MatlabOpaque):
        field = "s2" if "s2" in value.dtype.names else "_Class"  # SciPy 1.18 renames it
        kind = value[0][field]
        return object_variable(kind.decode() if isinstance(kind, bytes) else str(kind))
    if isinstance(value, MatlabObject):
        return object_variable(value.classname)
    if issparse(value):
        return array_variable(value.shape, lambda: to_dense(value))
    if _has_fields(value):
        return ModelVariable(flaw="a struct" if value.size == 1 else "an array of structs")
    if isinstance(value, str):  # SciPy's word for a variable that it could not read
        raise ValueError(value)
    if value.dtype.kind == "U":
        return ModelVariable(flaw="text")
    return array_variable(value.shape, lambda: value)


def _is_struct(value: Any) -> bool:
    is_object = isinstance(value, MatlabObject | MatlabOpaque)
    return bool(not is_object and _has_fields(value) and value.size == 1)


def _has_fields(value: Any) -> bool:
    return bool(getattr(getattr(value, "dtype", None), "names", None))


def _hdf5_variables(path: Path) -> ModelVariables:
    """Return the variables, and the fields of the structs among them."""
    variables = {}
    with h5py.File(path, "r", locking=False) as file:
        for name, node in _hdf5_members(file):
            variables[name] = _hdf5_variable(node)
            if _matlab_class(node) == "struct" and isinstance(node, h5py.Group):
                variables |= {
                    f"{name}.{field}": _hdf5_variable(each) for field, each in _hdf5_members(node)
                }
    return variables


def _hdf5_members(group: Any) -> Iterator[tuple[str, Any]]:
    """Yield what is stored in this very file, apart from MATLAB's bookkeeping."""
    for name in group:
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            node = group[name]
            if isinstance(node, h5py.Group) or not (node.external or node.is_virtual):
                yield name, node


def _matlab_class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "struct" if isinstance(node, h5py.Group) else "double")
    return name.decode() if isinstance(name, bytes) else str(name)


def _hdf5_variable(node: Any) -> ModelVariable:
    kind = _matlab_class(node)
    if "MATLAB_sparse" in node.attrs:
        return _hdf5_sparse(int(node.attrs["MATLAB_sparse"]), dict(_hdf5_members(node)))
    if kind in _NON_NUMERIC_CLASSES:
        return ModelVariable(flaw=_NON_NUMERIC_CLASSES[kind])
    if "MATLAB_object_decode" in node.attrs or isinstance(node, h5py.Group):
        return object_variable(kind)
    if node.attrs.get("MATLAB_empty"):  # it then holds its sizes, and no entries
        return ModelVariable([])
    return array_variable(node.shape[::-1], lambda: _hdf5_numbers(node).T)


def _hdf5_sparse(rows: int, parts: dict[str, Any]) -> ModelVariable:
    shape = (rows, len(parts["jc"]) - 1)

    def load() -> Any:
        if "data" not in parts:
            return np.zeros(shape)
        indices, starts = (parts[name][()].astype(np.int64) for name in ("ir", "jc"))
        return to_dense(csc_array((_hdf5_numbers(parts["data"]), indices, starts), shape))

    return array_variable(shape, load)


def _hdf5_numbers(dataset: Any) -> Any:
    array = np.asarray(dataset[()])
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array


if __name__ == "__main__":
    found = matlab_variables(Path(sys.argv[1]))
    json.dump({name: asdict(variable) for name, variable in found.items()}, sys.stdout)
