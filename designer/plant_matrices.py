"""The matrices that a spec gives each mode, checked against each other."""

import numpy as np

from swobs.designer.arrays import Matrix
from swobs.designer.errors import InputError
from swobs.designer.spec.schema import Rows, Spec
from swobs.designer.spec.shapes import matrix

_Written = dict[str, tuple[str, Rows]]
"""Per matrix that one mode has: its key, for messages, and its rows."""
AXES = {
    "E": ("equation", "state"),
    "A": ("equation", "state"),
    "C": ("output", "state"),
    "B": ("equation", "input"),
    "D": ("output", "input"),
    "Bd": ("equation", "disturbance"),
    "Dd": ("output", "disturbance"),
    "H": ("equation", "nonlinear term"),
}
"""What the rows and the columns stand for. The first matrix with an axis sets its size."""


def axes_of(has_E: bool) -> dict[str, tuple[str, str]]:
    """Return the axes of each matrix. Without E, there is one equation per state."""
    return {
        letter: ("state" if down == "equation" and not has_E else down, across)
        for letter, (down, across) in AXES.items()
    }


def mode_matrices(spec: Spec) -> list[dict[str, Matrix]]:
    """Return per mode every matrix by its letter. An absent E is I, and any other is zero."""
    modes = _written_modes(spec)
    axes = axes_of(has_E=any("E" in mode for mode in modes))
    sizes: dict[str, int] = {}
    for letter, (down, across) in axes.items():
        for key, rows in (mode[letter] for mode in modes if letter in mode):
            if down == across:
                sizes.setdefault(down, len(rows))
            found = matrix(key, rows, (sizes.get(down), down), (sizes.get(across), across))
            sizes[down], sizes[across] = found.shape
    shapes = {letter: [sizes.get(axis, 0) for axis in pair] for letter, pair in axes.items()}
    if not all("E" in mode for mode in modes) and len(set(shapes["E"])) > 1:
        raise InputError("E is not square, so it has no default. Give every mode an E.")
    absent = {letter: np.zeros(shape) for letter, shape in shapes.items()}
    absent["E"] = np.eye(sizes["state"])
    return [
        absent | {letter: np.array(rows, dtype=np.float64) for letter, (_, rows) in mode.items()}
        for mode in modes
    ]


def _written_modes(spec: Spec) -> list[_Written]:
    def written(table: object, key: str) -> _Written:
        given = {letter: getattr(table, letter) for letter in AXES}
        return {letter: (key.format(letter), rows) for letter, rows in given.items() if rows}

    if spec.plant.file is not None:
        raise InputError("plant.file has not been read. Get the spec from read_spec or make_spec.")
    shared = written(spec.plant, "plant.{}")
    modes = [
        shared | written(mode, f"{{}} of mode {number}")
        for number, mode in enumerate(spec.mode or (), 1)
    ] or [shared]
    for number, mode in enumerate(modes, 1):
        for letter in "AC":
            if letter not in mode or not mode[letter][1][0]:
                if spec.mode:
                    raise InputError(
                        f"Mode {number} has no {letter}. Add it to that [[mode]], or to [plant]."
                    )
                raise InputError(f"plant.{letter} is missing or empty, and has no default. Add it.")
    return modes
