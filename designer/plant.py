"""The plant as the observer sees it: named, sampled, and with sizes that agree."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.errors import InputError
from swobs.designer.plant_matrices import mode_matrices
from swobs.designer.sampling import zero_order_hold
from swobs.designer.spec.schema import PlantSpec, Spec
from swobs.designer.spec.shapes import per_entry

MAX_STATES = 32
MAX_SIGNALS = 32
"""Inputs, outputs or disturbances. The C takes the lost outputs as the bits of a uint32_t."""
MAX_MODES = 16


@dataclass(frozen=True, eq=False)
class Plant:
    """One mode of a plant, sampled every `dt` seconds.

    E x[k+1] = A x + B (u - u_offset) + Bd d + H phi
    y        = C x + D (u - u_offset) + Dd d + y_offset

    Unless the plant is a descriptor one, E is I, Dd is zero and H has no columns.
    """

    dt: float
    A: Matrix
    B: Matrix
    Bd: Matrix
    C: Matrix
    D: Matrix
    E: Matrix
    H: Matrix
    Dd: Matrix
    u_offset: Array
    y_offset: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]


def sampled_plant(spec: Spec) -> Plant:
    """Return the spec's plant, or its first mode. All modes have the same sizes and names."""
    return sampled_modes(spec)[0]


def sampled_modes(spec: Spec) -> tuple[Plant, ...]:
    """Return each mode's plant. A continuous one is sampled with u and d held over each sample."""
    require_size("[[mode]]", "modes", len(spec.mode or ()), MAX_MODES)
    plants = tuple(_plant(spec.plant, matrices) for matrices in mode_matrices(spec))
    first = plants[0]
    signals = {"plant.inputs": first.inputs, "plant.outputs": first.outputs}
    require_distinct("a log", first.inputs + first.outputs, signals)
    estimated = {"plant.states": first.states, "plant.disturbances": first.disturbances}
    titles = (*first.states, *first.disturbances, "lost", "status")
    require_distinct("the estimates", titles, estimated)
    return plants


def require_distinct(
    where: str, titles: Sequence[str], names: Mapping[str, Sequence[str]] | None = None
) -> None:
    """Refuse two columns of one file with the same title. `names` tells the keys behind them."""
    for title, count in Counter(title.strip() for title in titles).items():
        if count > 1:
            keys = [key for key, given in (names or {}).items() if title in map(str.strip, given)]
            raise InputError(
                f'Two columns of {where} would have the title "{title}". '
                f"Rename one under {' or '.join(keys) or '[plant]'}."
            )


def require_size(where: str, what: str, size: int, most: int) -> None:
    """Refuse a plant that is larger than swobs can take."""
    if size > most:
        raise InputError(
            f"{where} gives the plant too many {what}: {size}, and the limit is {most}. "
            "Reduce the model."
        )


def _plant(given: PlantSpec, matrices: dict[str, Matrix]) -> Plant:
    (m, n), p, q = matrices["C"].shape, matrices["B"].shape[1], matrices["Bd"].shape[1]
    require_size("plant.A", "states", max(matrices["A"].shape), MAX_STATES)
    require_size("plant.C", "outputs", m, MAX_SIGNALS)
    require_size("plant.B", "inputs", p, MAX_SIGNALS)
    require_size("plant.Bd", "disturbances", q, MAX_SIGNALS)
    require_size("plant.H", "nonlinear terms", matrices["H"].shape[1], MAX_SIGNALS)
    return Plant(
        dt=given.dt,
        **(_sampled(matrices, given.dt) if given.time == "continuous" else matrices),
        u_offset=per_entry("plant.u_offset", given.u_offset or [0.0], p, "input"),
        y_offset=per_entry("plant.y_offset", given.y_offset or [0.0], m, "output"),
        states=_names("states", given.states, "x", n),
        inputs=_names("inputs", given.inputs, "u", p),
        outputs=_names("outputs", given.outputs, "y", m),
        disturbances=_names("disturbances", given.disturbances, "d", q),
    )


def _sampled(matrices: dict[str, Matrix], dt: float) -> dict[str, Matrix]:
    A, B, Bd = matrices["A"], matrices["B"], matrices["Bd"]
    if matrices["H"].size or not np.array_equal(matrices["E"], np.eye(len(A))):
        raise InputError(
            "A plant with E or H has no exact sampled form, so a certificate would be about "
            'another plant. Sample it as you see fit, and set plant.time = "discrete".'
        )
    A, held = zero_order_hold(A, np.hstack([B, Bd]), dt)
    return matrices | {"A": A, "B": held[:, : B.shape[1]], "Bd": held[:, B.shape[1] :]}


def _names(key: str, given: Sequence[str] | None, letter: str, size: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}{i + 1}" for i in range(size))
    if len(given) != size:
        raise InputError(
            f"plant.{key} has {len(given)} names, but the matrices have {size} {key}. "
            "Give one name for each."
        )
    if not all(name.strip() for name in given):
        raise InputError(f"plant.{key} has a blank name. Give every entry a name.")
    return tuple(given)
