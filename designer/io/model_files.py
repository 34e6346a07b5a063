"""Fill in [plant] from a model file: .mat, .npz or .json. Nothing is unpickled or evaluated.

Every format is first read into the same plain variables, among which the model is then found.
"""

import io
import json
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np

from swobs.designer.errors import InputError
from swobs.designer.io.files import read_bytes, read_text
from swobs.designer.io.model_variables import ModelVariable, ModelVariables, array_variable
from swobs.designer.io.state_space import is_finite_number, require_same_timing
from swobs.designer.model.plant import MAX_STATES, require_size
from swobs.designer.spec.schema import Matrices

_TIMEOUT_SECONDS = 120
_MATRIX_KEYS = tuple(Matrices.model_fields)
_TEXT_KEYS = ("time", "states", "inputs", "outputs", "disturbances")
_MAX_LISTED = 10


def read_variables(path: Path) -> ModelVariables:
    """Return all that a model file holds."""
    readers = {".mat": _read_matlab, ".npz": _read_npz, ".json": _read_json}
    if path.suffix.lower() not in readers:
        raise InputError(
            f"{path} is of no kind that swobs reads. Save the matrices as .mat, .npz or .json."
        )
    return readers[path.suffix.lower()](path)


def keys_from_file(
    variables: ModelVariables, path: Path, given: Mapping[str, Any], has_modes: bool
) -> dict[str, Any]:
    """Return the keys of [plant] that the file has, and that are not `given` already."""
    scope, keys = _model_prefix(variables, path), {}
    for key in (*_MATRIX_KEYS, "u_offset", "y_offset"):
        if key not in given and (name := _find_variable(key, scope, variables, path)):
            keys[key] = _numeric_value(key, name, variables, path)
    if "E" in keys and _is_identity(keys["E"]):  # as dssdata gives for an ordinary plant
        del keys["E"]
    missing = [letter for letter in "AC" if letter not in keys and letter not in given]
    if not keys or (missing and not has_modes):
        _refuse_object(variables, path)
    if missing and not has_modes:
        raise InputError(
            f"{path} has no {' and no '.join(missing)}. It holds {_list_variables(variables)}. "
            f"Add plant.{missing[0]} to the spec, or save it in the file."
        )
    for key in _TEXT_KEYS:
        name = next((name for name in (scope + key, key) if name in variables), None)
        if name and _is_text(value := variables[name].value):
            keys[key] = [value] if isinstance(value, str) and key != "time" else value
    keys |= _sample_time(variables, scope, path, given, keys.get("time"))
    return {key: value for key, value in keys.items() if key not in given}


def _read_matlab(path: Path) -> ModelVariables:
    """Read in a child process, since a damaged file can crash SciPy's reader."""
    read_bytes(path, 1)
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", "swobs.designer.io.matlab", path.absolute()],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_TIMEOUT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        cause = f"no end after {_TIMEOUT_SECONDS} s"
    else:
        if not child.returncode:
            return {name: ModelVariable(**each) for name, each in json.loads(child.stdout).items()}
        complaint = child.stderr.decode(errors="replace").strip().splitlines()
        cause = complaint[-1][:200] if complaint else "the reader crashed"
    raise InputError(
        f"{path} is damaged, or not in MATLAB's format ({cause}). Save it again, in MATLAB or "
        "Octave, with: save('-v7', 'model.mat', 'A', 'B', 'C', 'D')"
    )


def _read_npz(path: Path) -> ModelVariables:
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


def _numpy_variable(member: IO[bytes]) -> ModelVariable:
    npy = np.lib.format
    first = npy.read_magic(member) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(member)
    if dtype.hasobject:
        return ModelVariable(flaw="a pickled Python object, which swobs never loads")
    member.seek(0)
    return array_variable(shape, lambda: npy.read_array(member, allow_pickle=False))


def _read_json(path: Path) -> ModelVariables:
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
        variables[name] = ModelVariable([] if value is None else value)
        if isinstance(value, dict):
            variables[name] = ModelVariable(flaw="a struct")
            variables |= {f"{name}.{field}": ModelVariable(each) for field, each in value.items()}
    return variables


def _model_prefix(variables: ModelVariables, path: Path) -> str:
    """Return "struct." for the struct that holds the model, or "" if it is in none."""
    for letters in (["a"], ["b", "c"]):
        places = [name for name in variables if name.rpartition(".")[2].lower() in letters]
        scopes = {name[:-1] for name in places}
        if len(scopes) > 1:
            raise InputError(
                f"{path} holds several models: {', '.join(places)}. Save one alone; from a "
                "MATLAB struct, with: save('model.mat', '-struct', 'NAME')"
            )
        if scopes:
            return scopes.pop()
    return ""


def _find_variable(key: str, scope: str, variables: ModelVariables, path: Path) -> str | None:
    """Return the variable that stands for a key: in the model's struct, or else beside it."""
    for wanted in (scope + key, key):
        names = [name for name in variables if name.lower() == wanted.lower()]
        if any(variables[name] != variables[names[0]] for name in names[1:]):
            raise InputError(
                f"{path} has both {' and '.join(names)}, and they differ. "
                "Save only the one that belongs to the model."
            )
        if names:
            return names[0]
    return None


def _numeric_value(key: str, name: str, variables: ModelVariables, path: Path) -> Any:
    variable, way_out = variables[name], f"give plant.{key} in the spec ([] for none)"
    if key == "A":
        require_size(f"{name} in {path}", "states", min(variable.shape, default=0), MAX_STATES)
    if variable.flaw:
        size = f" ({' x '.join(map(str, variable.shape))})" if variable.shape else ""
        raise InputError(
            f"{name} in {path} is {variable.flaw}{size}. Save a real matrix that fits the plant "
            f"under that name, or {way_out}."
        )
    sampled = f"{name[: -len(key)]}Ad"
    if key in ("Bd", "Dd") and sampled.lower() in map(str.lower, variables):
        raise InputError(
            f"{path} has Ad, so its {name} may be a sampled {key[0]}, and not where the "
            f"disturbances enter. Save the model alone, or {way_out}."
        )
    if key.endswith("_offset") and len(variable.shape) == 2 and 1 in variable.shape:
        rows = variable.value if isinstance(variable.value, list) else [[variable.value]]
        return [entry for row in rows for entry in row]
    return variable.value


def _sample_time(
    variables: ModelVariables, scope: str, path: Path, given: Mapping[str, Any], time: Any
) -> dict[str, float]:
    """Return `dt` if the file has one. As in MATLAB, 0 is continuous and -1 of unknown rate."""
    time, found = time if isinstance(time, str) else None, dict[str, float]()
    require_same_timing(given, time, None, f'{path} has time = "{time}"')
    for name in filter(None, (_find_variable(key, scope, variables, path) for key in ("Ts", "dt"))):
        value = variables[name].value
        if not is_finite_number(value) or (value < 0 and value != -1):
            raise InputError(f"{name} in {path} is no sample time. Correct it, or remove it.")
        dt = value if value > 0 else None
        implied = time or ("discrete" if value else "continuous")
        require_same_timing(found | dict(given), implied, dt, f"{path} has {name} = {value:g}")
        found |= {"dt": dt} if dt else {}
    return found


def _refuse_object(variables: ModelVariables, path: Path) -> None:
    objects = {name: each.matlab_class for name, each in variables.items() if each.matlab_class}
    for name, kind in objects.items():
        if kind in ("ss", "tf", "zpk", "idss", "idtf", "genss", "uss"):
            raise InputError(
                f"{name} in {path} is a MATLAB {kind} object, which only MATLAB can read. "
                f"Export its matrices there with: [A, B, C, D, Ts] = ssdata({name}); "
                "save('model.mat', 'A', 'B', 'C', 'D', 'Ts')"
            )


def _is_identity(value: Any) -> bool:
    size = len(value) if isinstance(value, list) else 0
    return value in (1, [[float(i == j) for j in range(size)] for i in range(size)])


def _is_text(value: Any) -> bool:
    entries = value if isinstance(value, list) else [value]
    return bool(entries) and all(isinstance(entry, str) for entry in entries)


def _list_variables(variables: ModelVariables) -> str:
    names = [f"{name} ({each.flaw})" if each.flaw else name for name, each in variables.items()]
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more or "nothing"
