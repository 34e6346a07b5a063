"""Hold a model's own sample time against the spec's."""

import sys
from collections.abc import Mapping
from math import isclose
from typing import Any

from swobs.designer.errors import InputError

_SINGLE_PRECISION = 1e-6


def is_finite_number(value: Any) -> bool:
    """Tell whether a value is a number that a float can hold."""
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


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
