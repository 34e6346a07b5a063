"""Take a plant from a state-space object of python-control or SciPy, without importing either."""

import sys
from collections.abc import Mapping, Sequence
from math import isclose
from numbers import Integral
from typing import Any, Protocol

import numpy as np

from swobs.designer.errors import InputError
from swobs.designer.spec.validation import suggestion

_SINGLE_PRECISION = 1e-6


class StateSpace(Protocol):
    """Any object with these attributes."""

    @property
    def A(self) -> Any: ...
    @property
    def B(self) -> Any: ...
    @property
    def C(self) -> Any: ...
    @property
    def D(self) -> Any: ...
    @property
    def dt(self) -> Any: ...


def with_systems(
    keys: dict[str, Any], systems: StateSpace | Sequence[StateSpace], unknown: Sequence[str | int]
) -> dict[str, Any]:
    """Return a spec's keys, filled in from one system, or from one per mode.

    The inputs that `unknown` lists, by name or by index, become the disturbances.
    """
    several: list[Any] = list(systems) if isinstance(systems, list | tuple) else []
    plant = keys.get("plant", {})
    matrices: list[dict[str, Any]] = []
    for system in several or [systems]:
        _require_state_space(system)
        own = _matrix_keys(system, unknown)
        names = _name_keys(system, unknown)
        if matrices and names != _name_keys(several[0], unknown):
            raise InputError("The systems name their signals differently. Give all the same names.")
        plant = names | _timing_keys(system, plant) | plant
        matrices.append({key: value for key, value in own.items() if key not in plant})
    if "file" in plant:
        raise InputError("plant.file and system both give the matrices. Leave one out.")
    if not several:
        return keys | {"plant": matrices[0] | plant}
    modes = keys.get("mode", [{}] * len(several))
    if len(modes) != len(several):
        raise InputError(
            f"mode has {len(modes)} tables, but there are {len(several)} systems. "
            "Give one for each, or none."
        )
    return keys | {"plant": plant, "mode": [a | b for a, b in zip(matrices, modes, strict=True)]}


def require_same_timing(
    given: Mapping[str, Any], time: str | None, dt: float | None, evidence: str
) -> None:
    """Refuse keys of [plant] under which a model's matrices would stand for another plant.

    `time` and `dt` are the model's where it tells them, and `evidence` says how it does.
    """
    if time and given.get("time") != time and given.get("time") in ("continuous", "discrete"):
        meaning = "give dx/dt" if time == "continuous" else "are sampled already"
        raise InputError(
            f'plant.time is "{given["time"]}", but {evidence}, so its matrices {meaning}. '
            f'Set plant.time = "{time}", or correct the sample time in the model: 0 is continuous.'
        )
    if time != "discrete" or not dt or not is_finite_number(given.get("dt")):
        return
    if not isclose(given["dt"], dt, rel_tol=_SINGLE_PRECISION):
        raise InputError(
            f"plant.dt is {given['dt']}, but {evidence}, and sampled matrices hold for that "
            "interval only. Leave plant.dt out, or sample the model again."
        )


def is_finite_number(value: Any) -> bool:
    """Tell whether a value is a number that a float can hold."""
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _require_state_space(system: object) -> None:
    if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        raise InputError(
            f"system must be a state-space model, but is a {type(system).__name__}. Convert it "
            "with control.ss or to_ss, or give the matrices as plant={'A': A, ...}."
        )


def _matrix_keys(system: Any, unknown: Sequence[str | int]) -> dict[str, Any]:
    A, B, C, D = (np.atleast_2d(getattr(system, letter)) for letter in "ABCD")
    if B.shape[1] != D.shape[1]:
        raise InputError(f"system.B has {B.shape[1]} columns, but system.D has {D.shape[1]}.")
    u, d = _split_inputs(system, unknown)
    matrices = {"A": A, "B": B[:, u], "Bd": B[:, d], "C": C, "D": D[:, u]}
    if D[:, d].any():
        matrices["Dd"] = D[:, d]
    return {letter: matrix.tolist() for letter, matrix in matrices.items() if matrix.size}


def _name_keys(system: Any, unknown: Sequence[str | int]) -> dict[str, list[str]]:
    names = {f"{kind}s": _labels(system, kind) for kind in ("state", "output")}
    if labels := _labels(system, "input"):
        u, d = _split_inputs(system, unknown)
        names |= {"inputs": [labels[i] for i in u], "disturbances": [labels[i] for i in d]}
    return {key: given for key, given in names.items() if given}


def _labels(system: Any, kind: str) -> list[str]:
    return list(getattr(system, f"{kind}_labels", ()))


def _split_inputs(system: Any, unknown: Sequence[str | int]) -> tuple[list[int], list[int]]:
    """Return the columns of B for the known inputs, and those for the disturbances."""
    labels, count = _labels(system, "input"), np.atleast_2d(system.B).shape[1]
    columns: list[int] = []
    for entry in unknown:
        if isinstance(entry, str) and entry in labels:
            columns.append(labels.index(entry))
        elif isinstance(entry, Integral) and not isinstance(entry, bool) and 0 <= entry < count:
            columns.append(int(entry))
        else:
            by_name = isinstance(entry, str) and labels
            hint = suggestion(str(entry), labels) if by_name else f"Count its {count} from 0."
            raise InputError(f"disturbances has {entry!r}, which is no input of the system. {hint}")
    if len(set(columns)) < len(columns):
        raise InputError("disturbances lists an input twice. List each once.")
    return [i for i in range(count) if i not in columns], columns


def _timing_keys(system: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Read dt: 0 is continuous, and True is discrete at an unknown rate.

    None is continuous to SciPy, but leaves it open in python-control, whose systems have `isctime`.
    """
    if system.dt is None and hasattr(system, "isctime"):
        return {}
    time = "discrete" if system.dt else "continuous"
    dt = float(system.dt) if system.dt and system.dt is not True else None
    require_same_timing(given, time, dt, f"the system has dt = {system.dt}")
    return {"time": time} | ({"dt": dt} if dt else {})
