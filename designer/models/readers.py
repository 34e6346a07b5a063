"""Read the variables of a .mat, .npz or .json file. Nothing is unpickled or evaluated."""

import io
import json
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np

from swobs.designer.errors import InputError
from swobs.designer.models.variables import Variable, Variables, array_variable
from swobs.designer.text.files import read_bytes, read_text

_PATIENCE_SECONDS = 120


def read_variables(path: Path) -> Variables:
    """Return all that a model file holds."""
    readers = {".mat": _matlab, ".npz": _numpy, ".json": _json}
    if path.suffix.lower() not in readers:
        raise InputError(
            f"{path} is of no kind that swobs reads. Save the matrices as .mat, .npz or .json."
        )
    return readers[path.suffix.lower()](path)


def _matlab(path: Path) -> Variables:
    """Read in a child process, since a damaged file can crash SciPy's reader."""
    read_bytes(path, 1)
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", "swobs.designer.models.matlab", path.absolute()],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        cause = f"no end after {_PATIENCE_SECONDS} s"
    else:
        if not child.returncode:
            return {name: Variable(**each) for name, each in json.loads(child.stdout).items()}
        complaint = child.stderr.decode(errors="replace").strip().splitlines()
        cause = complaint[-1][:200] if complaint else "the reader crashed"
    raise InputError(
        f"{path} is damaged, or not in MATLAB's format ({cause}). Save it again, in MATLAB or "
        "Octave, with: save('-v7', 'model.mat', 'A', 'B', 'C', 'D')"
    )


def _numpy(path: Path) -> Variables:
    content, variables = io.BytesIO(read_bytes(path)), {}
    try:
        with ZipFile(content) as archive:
            for name in archive.namelist():
                if name.endswith(".npy"):
                    with archive.open(name) as member:
                        variables[name.removesuffix(".npy")] = _numpy_variable(member)
    except Exception as error:  # zipfile, zlib and NumPy have a dozen kinds between them
        raise InputError(
            f"{path} is damaged, or not a NumPy archive ({str(error)[:200]}). "
            'Save it again with: numpy.savez("model.npz", A=A, B=B, C=C, D=D)'
        ) from None
    return variables


def _numpy_variable(member: IO[bytes]) -> Variable:
    npy = np.lib.format
    first = npy.read_magic(member) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(member)
    if dtype.hasobject:
        return Variable(flaw="a pickled Python object, which swobs never loads")
    member.seek(0)
    return array_variable(shape, lambda: npy.read_array(member, allow_pickle=False))


def _json(path: Path) -> Variables:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for name, count in Counter(name for name, _ in pairs).items():
            if count > 1:
                raise InputError(f'{path} has "{name}" {count} times. Keep one.')
        return dict(pairs)

    try:
        content = json.loads(read_text(path), object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(content, dict):
        raise InputError(f'{path} must hold matrices by name: {{"A": [[0, 1], [0, 0]], ...}}.')
    variables = {}
    for name, value in content.items():
        variables[name] = Variable([] if value is None else value)
        if isinstance(value, dict):
            variables[name] = Variable(flaw="a struct")
            variables |= {f"{name}.{field}": Variable(each) for field, each in value.items()}
    return variables
