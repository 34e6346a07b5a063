"""Write a table of numbers as CSV: whole or not at all, and with no digit lost."""

import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from swobs.designer.files import replacing

Columns = Mapping[str, NDArray[Any] | pl.Series]
"""Some consecutive rows of a table, by column title."""

_FORMULA_STARTS = ("=", "+", "-", "@")
# The one float32 whose shortest digits, read as a float64 and then narrowed, give its neighbour.
_FRAGILE, _FRAGILE_BITS, _STURDY = b"7.038531e-26", 0x15AE43FD, b"7.0385307e-26"


def write_table(path: Path, stretches: Iterable[Columns]) -> None:
    """Write the stretches one below the other, under the titles of the first."""
    with replacing(path) as draft, draft.open("wb") as file:
        for index, columns in enumerate(stretches):
            if index == 0:
                file.write(f"{','.join(map(title_cell, columns))}\n".encode())
            file.write(_rows(columns))


def _rows(columns: Columns) -> bytes:
    """Return the rows, with the fewest digits that give each number back."""
    text = io.BytesIO()
    frame = pl.DataFrame({str(index): column for index, column in enumerate(columns.values())})
    frame.write_csv(text, include_header=False)
    singles = (each.to_numpy() for each in frame.get_columns() if each.dtype == pl.Float32)
    if any((np.abs(each).view(np.uint32) == _FRAGILE_BITS).any() for each in singles):
        return text.getvalue().replace(_FRAGILE, _STURDY)
    return text.getvalue()


def title_cell(title: str) -> str:
    """Return a cell that a spreadsheet shows as text, whichever separator it expects."""
    # Looking past apostrophes keeps the titles =a and '=a apart.
    if title.lstrip("' \t\r\n").startswith(_FORMULA_STARTS):
        title = f"'{title}"
    if any(mark in title for mark in ',;"\t\r\n'):
        return '"' + title.replace('"', '""') + '"'
    return title
