"""The plants of the benchmark, and their designs, which are kept under build/."""

import hashlib
import re
from functools import cache
from pathlib import Path

from benchmarks.measuring import examples, timed
from swobs import designer
from swobs.designer.design import Design
from swobs.designer.errors import InputError
from swobs.designer.io.design_file import read_design, write_design
from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import Spec
from tests.support.plants import random_spec

BUILD = Path(__file__).parents[2] / "build" / "step_cost"
PLANTS = (
    *(f"dense_{states}" for states in (24, 16, 12, 8, 3)),
    *("quadrotor", "wind_turbine", "drum_boiler", "heater_board", "quadruple_tank"),
    *("aircraft", "batch_reactor", "cart_pendulum", "dense", "two_mass_drive"),
    *("dc_motor", "boost_converter"),
)
"""Seeded plants with no zeros, then the bundled dropout examples. The slowest to measure lead."""


def spec_named(name: str) -> Spec:
    """Return a bundled example, or for `dense_N` a seeded plant with N estimated states."""
    if seeded := re.fullmatch(r"dense_([2-9]|[1-9]\d)", name):
        states = int(seeded[1])
        spec = random_spec(0, states - 1, outputs=min(states - 1, 4))
        return spec.model_copy(update={"name": name})
    bundled = examples()
    if name not in bundled:
        raise InputError(f'There is no plant "{name}". Name dense_N, or {", ".join(bundled)}.')
    return bundled[name]


def cached_design(spec: Spec) -> Design:
    """Return the design, which is made again only if the spec or the designer has changed."""
    digest = hashlib.sha256(_designer_source() + spec.model_dump_json().encode()).hexdigest()
    path = BUILD / "designs" / f"{spec.name}-{digest[:16]}.json"
    if path.exists():
        return read_design(path)
    design, _ = timed(lambda: design_observer(spec))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_design(design, path)
    return design


@cache
def _designer_source() -> bytes:
    paths = sorted(Path(designer.__file__).parent.rglob("*.py"))
    return b"".join(path.read_bytes() for path in paths)
