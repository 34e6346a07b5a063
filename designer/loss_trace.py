"""Read a trace: a table with a row per sample, of 1 (received) and 0 (lost) per channel."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, dropwhile
from pathlib import Path

import numpy as np

from swobs.designer.arrays import Flags
from swobs.designer.errors import InputError
from swobs.designer.files import read_text

_Row = tuple[int, list[str]]
"""The row's number as an editor shows it, and its cells."""


@dataclass(frozen=True, eq=False)
class Trace:
    """Per sample and channel, whether it was lost."""

    lost: Flags
    by_position: bool
    """Whether the columns were taken in order, for want of the channels' names."""


def read_trace(path: Path, channels: tuple[str, ...]) -> Trace:
    """Return the columns that have the channels' names or, if none has, all columns in order."""
    rows: Iterator[_Row] = dropwhile(lambda row: not any(row[1]), _rows(path))
    number, titles = next(rows, (0, []))
    columns = _named_columns(path, titles, channels) if titles else None
    by_position = columns is None
    if columns is None:
        if titles and len(titles) != len(channels):
            raise InputError(
                f"{path}, row {number} names none of the outputs, and does not have one column "
                f"for each. Start the file with the titles {_quoted(channels)}."
            )
        columns = list(range(len(channels)))
        if any(_is_lost(title) is not None for title in titles):  # a sample, and not titles
            rows, titles = chain([(number, titles)], rows), []
    lost = _samples(path, rows, columns, titles)
    if not len(lost):
        raise InputError(f"{path} holds no samples. It needs a row of 1 and 0 for each.")
    return Trace(lost, by_position)


def _rows(path: Path) -> Iterator[_Row]:
    """Yield the rows that are not blank lines, without empty cells at their end."""
    text = read_text(path)
    first = re.sub(r'"[^"]*"', "", text.lstrip().partition("\n")[0])
    delimiter = next((mark for mark in "\t;," if mark in first), None)
    if delimiter is None:  # one column, unless the last row is numbers with spaces between
        delimiter = " " if " " in text.rstrip().rpartition("\n")[2].strip() else ";"
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if cells not in ([], [""]):
                while cells and not cells[-1]:
                    cells.pop()
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, row {reader.line_num} is not valid CSV: {error}. Look for a stray quote."
        ) from None


def _named_columns(path: Path, titles: list[str], channels: tuple[str, ...]) -> list[int] | None:
    """Return each channel's column, or None if no title is a channel's name."""
    names = [channel.strip() for channel in channels]
    if len({_loosely(name) for name in names}) == len(names):
        names, titles = [_loosely(name) for name in names], [_loosely(title) for title in titles]
    if not set(names) & set(titles):
        return None
    for channel, name in zip(channels, names, strict=True):
        if titles.count(name) != 1:
            raise InputError(
                f'{path} has {titles.count(name) or "no"} columns titled "{channel}". It needs '
                f"one for each of {_quoted(channels)}."
            )
    return [titles.index(name) for name in names]


def _samples(path: Path, rows: Iterator[_Row], columns: list[int], titles: list[str]) -> Flags:
    values, width, empty = bytearray(), len(titles) or len(columns), None
    for number, cells in rows:
        if not cells:  # a spreadsheet leaves such rows at the end
            empty = empty or number
            continue
        if empty:
            raise InputError(f"{path}, row {empty} is empty. Remove it, or write 0 for each loss.")
        if len(cells) > width:
            raise InputError(
                f"{path}, row {number} has {len(cells)} cells, but the first row has {width}."
            )
        for column in columns:
            cell = cells[column] if column < len(cells) else ""
            if (lost := _is_lost(cell)) is None:
                title = f' ("{titles[column]}")' if titles else ""
                found = f'holds "{cell[:40]}"' if cell else "is empty"
                raise InputError(
                    f"{path}, row {number}, column {column + 1}{title} {found}. "
                    "Write 1 for a sample received, and 0 for one lost."
                )
            values.append(lost)
    return np.frombuffer(values, dtype=bool).reshape(-1, len(columns))


@lru_cache(maxsize=16)
def _is_lost(cell: str) -> bool | None:
    """Return None if the cell is neither 1 nor 0."""
    try:
        return {0.0: True, 1.0: False}.get(float(cell.replace(",", ".")))
    except ValueError:
        return {"false": True, "true": False}.get(cell.casefold())


def _loosely(title: str) -> str:
    return " ".join(title.casefold().replace("_", " ").split())


def _quoted(names: tuple[str, ...]) -> str:
    return ", ".join(f'"{name}"' for name in names)
