"""Read a MATLAB file. Run as a program, this writes its variables as JSON."""

import json
import sys
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

from scipy.io import loadmat
from scipy.io.matlab import MatlabObject, MatlabOpaque
from scipy.sparse import issparse

from swobs.designer.models.variables import (
    Variable,
    Variables,
    array_variable,
    densified,
    object_variable,
)

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEADER_BYTES = 512


def matlab_variables(path: Path) -> Variables:
    """Return the variables of a file of version 4 to 7.3, and the fields of its structs."""
    with path.open("rb") as file:
        if file.read(_HEADER_BYTES + len(_HDF5_SIGNATURE)).endswith(_HDF5_SIGNATURE):
            from swobs.designer.models.matlab_hdf5 import hdf5_variables

            return hdf5_variables(path)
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
        variables[name] = _variable(value)
        if _is_struct(value):
            fields = value.dtype.names
            variables |= {f"{name}.{field}": _variable(value[field].item()) for field in fields}
    return variables


def _is_struct(value: Any) -> bool:
    is_object = isinstance(value, MatlabObject | MatlabOpaque)
    return bool(not is_object and _has_fields(value) and value.size == 1)


def _has_fields(value: Any) -> bool:
    return bool(getattr(getattr(value, "dtype", None), "names", None))


def _variable(value: Any) -> Variable:
    if isinstance(value, MatlabOpaque):
        field = "s2" if "s2" in value.dtype.names else "_Class"  # SciPy 1.18 renames it
        kind = value[0][field]
        return object_variable(kind.decode() if isinstance(kind, bytes) else str(kind))
    if isinstance(value, MatlabObject):
        return object_variable(value.classname)
    if issparse(value):
        return array_variable(value.shape, lambda: densified(value))
    if _has_fields(value):
        return Variable(flaw="a struct" if value.size == 1 else "an array of structs")
    if isinstance(value, str):  # SciPy's word for a variable that it could not read
        raise ValueError(value)
    if value.dtype.kind == "U":
        return Variable(flaw="text")
    return array_variable(value.shape, lambda: value)


if __name__ == "__main__":
    found = matlab_variables(Path(sys.argv[1]))
    json.dump({name: asdict(variable) for name, variable in found.items()}, sys.stdout)
