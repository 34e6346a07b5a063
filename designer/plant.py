"""The plant as the observer sees it: named, sampled, and with sizes that agree."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, matrix_balance

from swobs.designer.arrays import Array, Matrix
from swobs.designer.errors import InputError
from swobs.designer.spec import Rows, Spec

MAX_STATES = 32
MAX_SIGNALS = 32
"""Inputs, outputs or disturbances. The C takes the lost outputs as the bits of a uint32_t."""


@dataclass(frozen=True, eq=False)
class Plant:
    """A plant sampled every `dt` seconds.

    x[k+1] = A x + B (u - u_offset) + Bd d,    y = C x + D (u - u_offset) + y_offset
    """

    dt: float
    A: Matrix
    B: Matrix
    Bd: Matrix
    C: Matrix
    D: Matrix
    u_offset: Array
    y_offset: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]


def sampled_plant(spec: Spec) -> Plant:
    """Return the spec's plant. A continuous one is sampled with u and d held over each sample."""
    given = spec.plant
    n, m = len(given.A), len(given.C)
    _check_size("states", n, 1, MAX_STATES)
    A = matrix("plant.A", given.A, (n, "state"), (n, "state"))
    C = matrix("plant.C", given.C, (None, "output"), (n, "state"))
    p = _width(given.B, given.D)
    B = matrix("plant.B", given.B, (n, "state"), (None if given.B else p, "input"))
    D = matrix("plant.D", given.D, (m, "output"), (p, "input"))
    Bd = matrix("plant.Bd", given.Bd, (n, "state"), (None, "disturbance"))
    q = Bd.shape[1]
    _check_size("outputs", m, 1, MAX_SIGNALS)
    _check_size("inputs", p, 0, MAX_SIGNALS)
    _check_size("disturbances", q, 0, MAX_SIGNALS)
    if given.time == "continuous":
        A, held = zero_order_hold(A, np.hstack([B, Bd]), given.dt)
        B, Bd = held[:, :p], held[:, p:]
    plant = Plant(
        given.dt,
        *(A, B, Bd, C, D),
        u_offset=per_entry("plant.u_offset", given.u_offset or [0.0], p, "input"),
        y_offset=per_entry("plant.y_offset", given.y_offset or [0.0], m, "output"),
        states=_names("states", given.states, "x", n),
        inputs=_names("inputs", given.inputs, "u", p),
        outputs=_names("outputs", given.outputs, "y", m),
        disturbances=_names("disturbances", given.disturbances, "d", q),
    )
    require_distinct("a log", plant.inputs + plant.outputs)
    require_distinct("the estimates", (*plant.states, *plant.disturbances, "lost", "status"))
    return plant


def zero_order_hold(A: Matrix, B: Matrix, dt: float) -> tuple[Matrix, Matrix]:
    """Return the sampled A and B of dx/dt = A x + B u, with u constant over each sample."""
    n, p = B.shape
    with np.errstate(all="ignore"):
        generator = np.block([[A, B], [np.zeros((p, n + p))]]) * dt
        sampled = generator
        if np.isfinite(generator).all():
            balanced, (scale, _) = matrix_balance(generator, permute=False, separate=True)
            sampled = expm(balanced) * np.outer(scale, 1 / scale)
    if not np.isfinite(sampled).all():
        raise InputError(
            f"Sampling plant.A every {dt:g} s overflows. Check that plant.dt is in seconds, and "
            'that plant.time is rightly "continuous".'
        )
    # Where no chain of couplings leads, the exact entry is 0; expm can leave rounding there.
    reaches = np.linalg.matrix_power((generator != 0) | np.eye(n + p, dtype=bool), n + p)
    sampled = np.where(reaches, sampled, 0.0)
    return sampled[:n, :n], sampled[:n, n:]


def matrix(
    key: str, given: Rows | None, rows: tuple[int | None, str], columns: tuple[int | None, str]
) -> Matrix:
    """Return a matrix of the spec, or zeros if it is absent.

    `rows` and `columns` give the size, or None for any, and what each stands for.
    """
    if given is None or (not given and rows[0]):
        return np.zeros((rows[0] or 0, columns[0] or 0))
    width = len(given[0]) if given else columns[0] or 0
    for number, row in enumerate(given, 1):
        if len(row) != width:
            raise InputError(
                f"{key} has {width} entries in row 1 but {len(row)} in row {number}. "
                "Give every row the same length."
            )
    shape = (len(given), width)

    def fits(height: int, length: int) -> bool:
        return rows[0] in (None, height) and columns[0] in (None, length)

    if not fits(*shape):
        needs = " and ".join(
            f"one {line} per {meaning}" + ("" if size is None else f" ({size})")
            for line, (size, meaning) in (("row", rows), ("column", columns))
        )
        hint = " It looks transposed." if fits(*shape[::-1]) else ""
        raise InputError(f"{key} is {shape[0]} x {shape[1]}, but needs {needs}.{hint}")
    return np.array(given, dtype=np.float64).reshape(shape)


def per_entry(key: str, given: Sequence[float], size: int, meaning: str) -> Array:
    """Return `size` numbers, from one number for all or one for each."""
    if len(given) not in (1, size):
        raise InputError(
            f"{key} has {len(given)} entries. Give one number, or one per {meaning} ({size})."
        )
    return np.resize(np.array(given, dtype=np.float64), size)


def require_distinct(where: str, titles: Sequence[str]) -> None:
    """Refuse names that would give two columns of one file the same title."""
    for title, count in Counter(title.strip() for title in titles).items():
        if count > 1:
            raise InputError(
                f'Two columns of {where} would have the title "{title}". Rename one under [plant].'
            )


def _width(*candidates: Rows | None) -> int:
    return next((len(rows[0]) for rows in candidates if rows), 0)


def _check_size(what: str, size: int, least: int, most: int) -> None:
    if size < least:
        raise InputError(f"The plant has no {what}. plant.A and plant.C each need a row.")
    if size > most:
        raise InputError(
            f"The plant has too many {what}: {size}, and the limit is {most}. Reduce the model."
        )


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
