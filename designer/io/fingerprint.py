"""A design's fingerprint, which ties the generated C to the design file that it came from.

It is a digest of values, and not of a file's bytes: the spec's keys, and the fields that determine
what the observer computes. Nothing is calculated from them first, so it is the same on every
machine. A field at its default is left out, so that adding one changes no earlier fingerprint.
Fingerprints stand in users' C, and so this definition must never change for a saved design.
"""

import hashlib
import json
from collections.abc import Collection
from typing import Any

import numpy as np
from pydantic import BaseModel

from swobs.designer.design import Design
from swobs.designer.spec.schema import Spec

OBSERVER_FIELDS = frozenset(
    {
        *("method", "u_offset", "y_offset", "basis", "compensated"),
        *("A", "Az", "dA", "B", "Bz", "Bd", "C", "Cz", "D"),
        *("J", "K", "L", "M", "N", "Pi", "TB", "TH", "V", "W", "blend"),
        *("memory", "certified_lost", "offsets", "dwell"),
        *("start_up", "sigma"),
        *("first_box", "first_rules", "rules", "bank", "tests"),
        "tables",
    }
)
"""The fields, of any family, that the step depends on. The others prove or describe it."""

KEEP_THE_DESIGN = (
    "Gains differ between processors and between versions of swobs, so keep the design file that "
    "the C is generated from (`swobs design SPEC -o FILE.json`), and give that file, not the spec."
)

_HALF = 8


def fingerprint_of(design: Design) -> str:
    """Return 16 hexadecimal digits: 8 of the spec alone, then 8 of the spec with the observer."""
    keys = design_keys(design.spec)
    return _digest(keys) + _digest([keys, _given_fields(design, OBSERVER_FIELDS)])


def have_same_spec(first: str, second: str) -> bool:
    """Return whether two fingerprints are of designs that were made from the same keys."""
    return first[:_HALF] == second[:_HALF]


def design_keys(spec: Spec) -> dict[str, Any]:
    """Return, as JSON values, the keys that a design depends on, less those at their defaults.

    [scenario] only drives simulations, and a trace counts through the keys that were fitted to it.
    """
    bare = {"scenario": None, "loss": spec.loss.model_copy(update={"trace": None})}
    return _given_fields(spec.model_copy(update=bare), Spec.model_fields)


def _given_fields(model: BaseModel, names: Collection[str]) -> dict[str, Any]:
    given = {}
    for name, field in type(model).model_fields.items():
        if name in names:
            value = _as_json(getattr(model, name))
            if field.is_required() or value != _as_json(
                field.get_default(call_default_factory=True)
            ):
                given[name] = value
    return given


def _as_json(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return _given_fields(value, type(value).model_fields)
    if isinstance(value, np.ndarray):
        return (value + 0).tolist()
    if isinstance(value, list | tuple):
        return [_as_json(each) for each in value]
    return value + 0.0 if isinstance(value, float) else value  # -0 + 0 is 0


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:_HALF]
