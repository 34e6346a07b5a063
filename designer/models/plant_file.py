"""Choose among a model file's variables those that fill in [plant]."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from swobs.designer.errors import InputError
from swobs.designer.models.timing import is_finite_number, require_same_timing
from swobs.designer.models.variables import Variables
from swobs.designer.plant import MAX_STATES, require_size
from swobs.designer.spec.schema import Matrices

_LETTERS = tuple(Matrices.model_fields)
_TEXTS = ("time", "states", "inputs", "outputs", "disturbances")
_MOST_LISTED = 10


def keys_from_file(
    variables: Variables, path: Path, given: Mapping[str, Any], has_modes: bool
) -> dict[str, Any]:
    """Return the keys of [plant] that the file has, and that are not `given` already."""
    scope, keys = _model_scope(variables, path), {}
    for key in (*_LETTERS, "u_offset", "y_offset"):
        if key not in given and (name := _name_of(key, scope, variables, path)):
            keys[key] = _numbers(key, name, variables, path)
    if "E" in keys and _is_identity(keys["E"]):  # as dssdata gives for an ordinary plant
        del keys["E"]
    missing = [letter for letter in "AC" if letter not in keys and letter not in given]
    if not keys or (missing and not has_modes):
        _refuse_object(variables, path)
    if missing and not has_modes:
        raise InputError(
            f"{path} has no {' and no '.join(missing)}. It holds {_listed(variables)}. "
            f"Add plant.{missing[0]} to the spec, or save it in the file."
        )
    for key in _TEXTS:
        name = next((name for name in (scope + key, key) if name in variables), None)
        if name and _is_text(value := variables[name].value):
            keys[key] = [value] if isinstance(value, str) and key != "time" else value
    keys |= _timing(variables, scope, path, given, keys.get("time"))
    return {key: value for key, value in keys.items() if key not in given}


def _model_scope(variables: Variables, path: Path) -> str:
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


def _name_of(key: str, scope: str, variables: Variables, path: Path) -> str | None:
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


def _numbers(key: str, name: str, variables: Variables, path: Path) -> Any:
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


def _timing(
    variables: Variables, scope: str, path: Path, given: Mapping[str, Any], time: Any
) -> dict[str, float]:
    """Return `dt` if the file has one. As in MATLAB, 0 is continuous and -1 of unknown rate."""
    time, found = time if isinstance(time, str) else None, dict[str, float]()
    require_same_timing(given, time, None, f'{path} has time = "{time}"')
    for name in filter(None, (_name_of(key, scope, variables, path) for key in ("Ts", "dt"))):
        value = variables[name].value
        if not is_finite_number(value) or (value < 0 and value != -1):
            raise InputError(f"{name} in {path} is no sample time. Correct it, or remove it.")
        dt = value if value > 0 else None
        implied = time or ("discrete" if value else "continuous")
        require_same_timing(found | dict(given), implied, dt, f"{path} has {name} = {value:g}")
        found |= {"dt": dt} if dt else {}
    return found


def _refuse_object(variables: Variables, path: Path) -> None:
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


def _listed(variables: Variables) -> str:
    names = [f"{name} ({each.flaw})" if each.flaw else name for name, each in variables.items()]
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more or "nothing"
