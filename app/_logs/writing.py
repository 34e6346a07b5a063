"""Write a table of numbers as CSV: whole or not at all, and with no digit lost."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs.designer.files import replacing

Columns = Mapping[str, NDArray[Any]]
"""Some consecutive rows of a table, by column title."""

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_table(path: Path, stretches: Iterable[Columns]) -> None:
    """Write the stretches one below the other, under the titles of the first."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for index, columns in enumerate(stretches):
            if index == 0:
                file.write(",".join(map(title_cell, columns)) + "\n")
            layout = ",".join(map(cell_format, columns.values())) + "\n"
            rows = zip(*(column.tolist() for column in columns.values()), strict=True)
            file.writelines(layout % row for row in rows)


def cell_format(column: NDArray[Any]) -> str:
    """Return a %-format. Nine digits tell any two float32 apart, and repr all other numbers."""
    return "%.9g" if column.dtype == np.float32 else "%r"


def title_cell(title: str) -> str:
    """Return a cell that a spreadsheet shows as text, whichever separator it expects."""
    # Looking past apostrophes keeps the titles =a and '=a apart.
    if title.lstrip("' \t\r\n").startswith(_FORMULA_STARTS):
        title = f"'{title}"
    if any(mark in title for mark in ',;"\t\r\n'):
        return '"' + title.replace('"', '""') + '"'
    return title
