"""Write a table of numbers as CSV: whole or not at all, and with no digit lost."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from swobs.designer.io.files import atomic_write
from swobs.designer.io.tables import title_row

Columns = Mapping[str, NDArray[Any] | pl.Series]
"""Some consecutive rows of a table, by column title. A Series holds times, which need no quotes."""

_ROWS_AT_ONCE = 8192
# The one float32 whose shortest digits, read as a float64 and then narrowed, give its neighbour.
_DOUBLE_ROUNDED, _DOUBLE_ROUNDED_BITS, _SAFE_DIGITS = "7.038531e-26", 0x15AE43FD, "7.0385307e-26"


def write_table(path: Path, batches: Iterable[Columns]) -> None:
    """Write the batches one below the other, under the titles of the first."""
    with atomic_write(path) as draft, draft.open("wb") as file:
        for index, columns in enumerate(batches):
            if index == 0:
                file.write(f"{title_row(columns)}\n".encode())
            _write_rows(file, columns)


def _write_rows(file: BinaryIO, columns: Columns) -> None:
    """Write each number with the fewest digits that round-trip."""
    frame = pl.DataFrame({str(index): column for index, column in enumerate(columns.values())})
    write = partial(
        frame.write_csv, include_header=False, quote_style="never", batch_size=_ROWS_AT_ONCE
    )
    singles = (each.to_numpy() for each in frame.get_columns() if each.dtype == pl.Float32)
    if any((np.abs(each).view(np.uint32) == _DOUBLE_ROUNDED_BITS).any() for each in singles):
        file.write(write(None).replace(_DOUBLE_ROUNDED, _SAFE_DIGITS).encode())
        return
    file.flush()  # polars writes past the buffer
    try:
        write(file)
    except OSError as error:  # which polars raises with no strerror
        raise OSError(error.errno, error.strerror or str(error)) from None
