"""Which family of methods a spec belongs to, and which keys mean something to that family."""

from typing import Literal

from swobs.designer.errors import InputError
from swobs.designer.spec.schema import Spec

Family = Literal["dropout", "multirate", "switched-uio", "interval", "descriptor"]

_TYPICAL_LOSSES = "loss.rate loss.mean_burst loss.groups loss.reliable"
_NOISE = "noise.state noise.sensor noise.disturbance"
_OPEN_LOOP = "scenario.x0 scenario.input"
_ANY_LOOP = (
    f"{_OPEN_LOOP} scenario.disturbance scenario.closed_loop scenario.gain scenario.state_weight "
    "scenario.input_weight scenario.limit"
)
_KEYS: dict[Family, str] = {
    "dropout": f"plant.Bd {_NOISE} noise.disturbance_step {_TYPICAL_LOSSES} loss.max_lost "
    "loss.max_burst loss.trace observer.decay observer.weight observer.disturbance_model "
    "observer.frequency observer.pole_center observer.pole_radius observer.table_bytes "
    f"{_ANY_LOOP}",
    "multirate": f"plant.Bd {_NOISE} loss.periods loss.offsets observer.decay observer.weight "
    f"{_ANY_LOOP}",
    "switched-uio": f"plant.Bd mode {_NOISE} observer.decay observer.smoothing {_ANY_LOOP}",
    "interval": f"plant.Bd mode bounds {_TYPICAL_LOSSES} loss.max_lost observer.bank {_OPEN_LOOP}",
    "descriptor": f"plant.Bd plant.E plant.H plant.Dd mode mode.next nonlinearity {_NOISE} "
    "observer.decay",
}
"""The keys that each family reads. A key that none lists belongs to all."""
_SIGNS: dict[str, Family] = {
    "bounds": "interval",
    "nonlinearity": "descriptor",
    "plant.E": "descriptor",
    "plant.H": "descriptor",
    "plant.Dd": "descriptor",
    "loss.periods": "multirate",
    "mode": "switched-uio",
}
"""What tells "auto" the family, strongest first."""


def family_of(spec: Spec) -> Family:
    """Return the family of the spec's method or, for "auto", the one that its keys call for."""
    method = spec.observer.method
    if method == "auto":
        given = _given_keys(spec)
        return next((family for key, family in _SIGNS.items() if key in given), "dropout")
    return next((family for family in _KEYS if family == method), "dropout")


def require_meaningful_keys(spec: Spec) -> None:
    """Refuse a key that the method would ignore: the user must not believe that it counted."""
    family = family_of(spec)
    for key, place in _given_keys(spec).items():
        readers = [other for other, keys in _KEYS.items() if key in keys.split()]
        if readers and family not in readers:
            method = spec.observer.method if family == "dropout" else family
            names = ", ".join('"do" and its kin' if r == "dropout" else f'"{r}"' for r in readers)
            raise InputError(
                f'{place} means nothing to the method "{method}"{_reason(spec)}. '
                f"It is for {names}. Remove it, or change observer.method."
            )


def _reason(spec: Spec) -> str:
    """Return a clause that says why "auto" took its family, if a key made it."""
    given = _given_keys(spec)
    signs = [given[key] for key in _SIGNS if key in given and spec.observer.method == "auto"]
    return f", which {signs[0]} calls for" if signs else ""


def _given_keys(spec: Spec) -> dict[str, str]:
    """Return each key that has a value, with its place in the file."""
    keys = {}
    for table, content in spec.model_dump(exclude_none=True).items():
        if table == "mode":
            keys[table] = "[[mode]]"
            for key in (key for mode in content for key in mode):
                keys[f"mode.{key}" if key == "next" else f"plant.{key}"] = f"mode.{key}"
        elif isinstance(content, dict):
            keys[table] = f"[{table}]"
            keys |= {f"{table}.{key}": f"{table}.{key}" for key in content}
    return keys
