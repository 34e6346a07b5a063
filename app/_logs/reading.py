"""Read a log as a stream of samples. Row k holds u[k] and y[k]; an empty y is a lost one."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from swobs._logs.columns import find_columns, find_mode_column
from swobs._logs.rows import Row, read_rows
from swobs.designer.errors import InputError
from swobs.designer.plant import Plant
from swobs.designer.samples import Samples

_ROWS_AT_ONCE = 4096


def read_log(
    path: Path, plant: Plant, limit: int | None = None, modes: int = 0
) -> Iterator[Samples]:
    """Yield the samples of a log, or its first `limit`, a few thousand at a time.

    If `modes` is not 0, the log must give each row's mode, from 1 to that number.
    """
    values, p = islice(_values(path, plant, modes), limit), len(plant.inputs)
    while stretch := list(islice(values, _ROWS_AT_ONCE)):
        u, y, mode = np.hsplit(np.array(stretch), [p, p + len(plant.outputs)])
        yield Samples(u, y, mode=mode[:, 0].astype(np.int64) if modes else None)


def _values(path: Path, plant: Plant, modes: int) -> Iterator[list[float]]:
    """Yield per sample the inputs, then the outputs, then the mode if there are `modes`."""
    rows = read_rows(path)
    titles = next((cells for _, cells in rows if not _is_blank(cells)), None)
    if titles is None:
        raise InputError(f"{path} is empty. A log has a row of titles, then a row per sample.")
    try:
        columns = find_columns(titles, plant.inputs + plant.outputs)
        mode_columns = [find_mode_column(titles, plant.inputs + plant.outputs)] if modes else []
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    inputs, outputs = columns[: len(plant.inputs)], columns[len(plant.inputs) :]
    number = 0
    for number, cells in _without_padding(rows, len(titles), bool(inputs or modes)):
        try:
            cells = _aligned(cells, titles)
            u = [_input(cells[column], titles[column]) for column in inputs]
            y = [_number(cells[column], titles[column]) for column in outputs]
            mode = [_mode(cells[column], modes) for column in mode_columns]
        except InputError as error:
            raise InputError(f"{path}, row {number}: {error}") from None
        yield u + y + mode
    if not number:
        raise InputError(f"{path} has titles but no rows. Add a row per sample.")


def _is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip()


def _without_padding(rows: Iterator[Row], width: int, has_inputs: bool) -> Iterator[Row]:
    """Drop the blank rows that end a file. Any other is passed on, since it may be a sample.

    With no inputs and no mode, a full row of empty cells is a sample anywhere: all was lost.
    """
    blanks = range(0)
    for number, cells in rows:
        if _is_blank(cells) and (has_inputs or len(cells) < width):
            blanks = range(blanks.start if blanks else number, number + 1)
            continue
        yield from ((blank, []) for blank in blanks)
        blanks = range(0)
        yield number, cells


def _aligned(cells: list[str], titles: Sequence[str]) -> list[str]:
    """Return the cells if each surely stands under its title."""
    if len(cells) == len(titles):
        return cells
    if not cells and len(titles) == 1:  # how a spreadsheet saves an empty cell of a lone column
        return [""]
    if not cells:
        raise InputError(
            "the row is empty, and skipping it could shift time. If it is a sample, give its "
            "inputs and leave the cells of its outputs empty. If not, delete it."
        )
    if not _is_blank(titles[len(cells) :]):
        raise InputError(
            f"the row has {len(cells)} of {len(titles)} cells, and ends before column "
            f'"{titles[len(cells)].strip()}". Keep the commas around empty cells.'
        )
    if not _is_blank(cells[len(titles) :]):
        raise InputError(
            f"the row has {len(cells)} cells, but there are {len(titles)} titles. "
            "Write numbers with a decimal point, and quote text that holds a comma."
        )
    return cells


def _input(cell: str, title: str) -> float:
    value = _number(cell, title)
    if not math.isfinite(value):
        content = f'holds "{cell.strip()}"' if cell.strip() else "is empty"
        raise InputError(
            f'column "{title.strip()}" {content}, but an input needs a finite value in every row. '
            "Fill in what acted on the plant; only outputs can be lost."
        )
    return value


def _mode(cell: str, modes: int) -> float:
    with suppress(InputError):
        if (value := _number(cell, "mode")) in range(1, modes + 1):
            return value
    content = f'holds "{cell.strip()[:40]}"' if cell.strip() else "is empty"
    raise InputError(
        f'column "mode" {content}, but every row needs a whole number from 1 to {modes}. '
        "Give the mode in force from that sample to the next, counted as in the spec."
    )


def _number(cell: str, title: str) -> float:
    """Return the cell's number, or NaN if it is empty."""
    try:
        if "_" not in cell:  # Python would read 1_5 as 15
            return float(cell)
    except ValueError:
        if not cell.strip():
            return math.nan
    raise InputError(
        f'column "{title.strip()}" holds "{cell.strip()[:40]}", which is not a number. '
        "Write numbers like -1.5e3, and leave the cell of a lost output empty."
    )
