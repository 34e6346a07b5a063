"""Write model files as MATLAB lays them out."""

import struct

import h5py
import numpy as np
from scipy.sparse import issparse


def save_v73(path, variables):
    """A str value stands for an object of that class."""
    with h5py.File(path, "w", userblock_size=512) as file:
        _store(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _store(group, variables):
    for name, value in variables.items():
        kind = "double"
        if isinstance(value, dict):
            kind, node = "struct", group.create_group(name)
            _store(node, value)
        elif isinstance(value, str):
            kind, node = value, group.create_dataset(name, data=np.ones((1, 6), "u4"))
            node.attrs["MATLAB_object_decode"] = 3
        elif issparse(value):
            columns, node = value.tocsc(), group.create_group(name)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = columns.indptr.astype("u8")
            if columns.nnz:
                node["data"], node["ir"] = columns.data, columns.indices.astype("u8")
        elif not np.size(value):
            node = group.create_dataset(name, data=np.zeros(2, "u8"))
            node.attrs["MATLAB_empty"] = 1
        else:
            array = np.ascontiguousarray(np.atleast_2d(value).T)
            if array.dtype.kind == "c":
                array = array.view([("real", "f8"), ("imag", "f8")])
            node = group.create_dataset(name, data=array)
        node.attrs["MATLAB_class"] = np.bytes_(kind)


def append_v5_object(path, name, kind):
    """Add an opaque object: its flags, name, type system and class, and then a matrix."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    def flags(matlab_class):
        return element(6, struct.pack("<II", matlab_class, 0))

    sizes = element(5, struct.pack("<ii", 1, 1))
    reference = element(14, flags(13) + sizes + element(1, b"") + element(6, bytes(4)))
    texts = b"".join(element(1, text.encode()) for text in (name, "MCOS", kind))
    with path.open("ab") as file:
        file.write(element(14, flags(17) + texts + reference))
