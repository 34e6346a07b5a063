"""Read a trace: a table with a row per sample, of 1 (received) and 0 (lost) per channel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from pathlib import Path

import numpy as np

from swobs.designer.arrays import Flags
from swobs.designer.errors import InputError
from swobs.designer.text.blocks import Block, opened, text_blocks
from swobs.designer.text.rows import Row, is_comment, rows_of, shown
from swobs.designer.text.titles import Heading, find_heading, first_row


@dataclass(frozen=True, eq=False)
class Trace:
    """Per sample and channel, whether it was lost."""

    lost: Flags
    by_position: bool
    """Whether the columns were taken in order, for want of the channels' names."""


def read_trace(path: Path, channels: tuple[str, ...]) -> Trace:
    """Return the columns that have the channels' names or, if none has, all columns in order."""
    with opened(path) as file:
        blocks = text_blocks(path, file)
        start = next(blocks, Block(1, ""))
        named = find_heading(start, channels)
        if (heading := named or first_row(start)) is None:
            raise _no_samples(path)
        titles = _trimmed(heading.titles)
        rows = _rows(path, chain([heading.rest], blocks), heading.separator, len(titles))
        if named:
            columns = _named_columns(path, named, channels)
        elif len(titles) == len(channels):
            columns = list(range(len(channels)))
            if any(_is_lost(title) is not None for title in titles):  # a sample, and not titles
                rows, titles = chain([(heading.number, titles)], rows), []
        else:
            raise InputError(
                f"{path}, row {heading.number} names none of the outputs, and does not have one "
                f"column for each. Start the file with the titles {_quoted(channels)}."
            )
        lost = _samples(path, rows, columns, titles)
    if not len(lost):
        raise _no_samples(path)
    return Trace(lost, by_position=not named)


def _no_samples(path: Path) -> InputError:
    return InputError(f"{path} holds no samples. It needs a row of 1 and 0 for each.")


def _rows(path: Path, blocks: Iterator[Block], separator: str, width: int) -> Iterator[Row]:
    """Yield the rows but for comments and blank lines. In a lone column, those are empty cells."""
    for block in blocks:
        for number, cells in rows_of(path, block, separator):
            if (width == 1 or len(cells) > 1 or cells[0].strip()) and not is_comment(cells):
                yield number, _trimmed(cells)


def _trimmed(cells: list[str]) -> list[str]:
    """Return the cells without space around them, and without empty ones at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _named_columns(path: Path, heading: Heading, channels: tuple[str, ...]) -> list[int]:
    for channel, places in zip(channels, heading.places, strict=True):
        if len(places) != 1:
            raise InputError(
                f'{path} has {len(places) or "no"} columns titled "{channel}". It needs '
                f"one for each of {_quoted(channels)}."
            )
    return [places[0] for places in heading.places]


def _samples(path: Path, rows: Iterator[Row], columns: list[int], titles: list[str]) -> Flags:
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
                found = f"holds {shown(cell)}" if cell else "is empty"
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


def _quoted(names: tuple[str, ...]) -> str:
    return ", ".join(f'"{name}"' for name in names)
