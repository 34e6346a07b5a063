"""Read a loss trace: a table with a row per sample, which shows the channels that were lost.

It holds either flags, 1 for received and 0 for lost, or the measurements themselves, as a log does.
There a lost one is empty or NaN, and 0 is a value like any other. The whole table decides which.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from itertools import chain
from pathlib import Path

import numpy as np

from swobs.designer.arrays import Flags
from swobs.designer.errors import InputError
from swobs.designer.io.tables import (
    Heading,
    Row,
    find_columns,
    find_heading,
    first_row,
    is_blank,
    is_comment,
    is_missing,
    parse_number,
    quote_cell,
    split_rows,
)
from swobs.designer.io.text import TextBlock, open_input, text_blocks

_VALUES_OF_A_LOG = 3
"""With fewer different values beside 0 and 1, a table with no gap may be flags with a slip."""
_MAX_UNIT_ROWS = 2
_TIME_TITLES = ("time", "t", "timestamp", "time_s", "time (s)", "time [s]")
_WAY_OUT = (
    "Write 1 for a sample received, and 0 for one lost. Or give a log: the measurements under "
    "their outputs' names, with an empty cell or NaN for each that was lost."
)


@dataclass(frozen=True, eq=False)
class LossTrace:
    """Per sample and channel, whether it was lost."""

    lost: Flags
    by_position: bool
    """Whether the columns were taken in order, for want of the channels' names."""
    remarks: tuple[str, ...] = ()
    """What was assumed in reading it."""


def read_trace(path: Path, channels: tuple[str, ...], inputs: Sequence[str] = ()) -> LossTrace:
    """Return the columns that have the channels' names or, if none has, all columns in order.

    A column for one of the plant's `inputs` is a sign that the table is a log.
    """
    with open_input(path) as file:
        blocks = text_blocks(path, file)
        start = next(blocks, TextBlock(1, ""))
        named = find_heading(start, channels)
        if (heading := named or first_row(start)) is None:
            raise _no_samples(path)
        titles = _trim(heading.titles)
        rows = _data_rows(path, chain([heading.rest], blocks), heading.separator, len(titles))
        if named:
            columns = _named_columns(path, named, channels)
        elif len(titles) == len(channels):
            columns = list(range(len(channels)))
            if any(_kind_of(title) <= _Cell.NUMBER for title in titles):  # a sample, not titles
                rows, titles = chain([(heading.number, titles)], rows), []
        else:
            raise InputError(
                f"{path}, row {heading.number} names none of the outputs, and does not have one "
                f"column for each. Start the file with the titles {_quote_titles(channels)}."
            )
        input_columns = [i for found in find_columns(titles, inputs) for i in found]
        table = _Table(path, columns, titles, input_columns)
        table.read(rows)
    if named and table.is_log(has_input=bool(input_columns)):
        remark = "The trace is a log, so an empty cell or NaN counts as a loss, and 0 as a value."
        return LossTrace(table.kinds == _Cell.MISSING, False, (remark, *table.missing_rows()))
    in_order = "The trace names no output, so its columns were taken in order: {}."
    remarks = [] if named else [in_order.format(_quote_titles(channels))]
    return LossTrace(table.flags(), not named, (*remarks, *table.missing_rows()))


class _Cell(IntEnum):
    """What a cell holds."""

    ZERO = 0
    ONE = 1
    NUMBER = 2
    MISSING = 3
    TEXT = 4


@lru_cache(maxsize=16)
def _kind_of(cell: str) -> _Cell:
    if (number := parse_number(cell)) is None:
        words = {"false": _Cell.ZERO, "true": _Cell.ONE}
        return words.get(cell.casefold(), _Cell.MISSING if is_missing(cell) else _Cell.TEXT)
    if number in (0, 1):
        return _Cell(int(number))
    return _Cell.NUMBER if math.isfinite(number) else _Cell.MISSING


class _Table:
    """The kind of each cell of the channels' columns, before it is known what they mean."""

    def __init__(
        self, path: Path, columns: list[int], titles: list[str], inputs: list[int]
    ) -> None:
        self._path, self._columns, self._titles = path, columns, titles
        self._kinds, self._values = bytearray(), set[str]()
        self._not_a_flag: str | None = None
        """The place of the first cell or row that only a log may hold."""
        places = (i for found in find_columns(titles, _TIME_TITLES) for i in found)
        self._time = next((i for i in places if i not in columns), None)
        self._times: list[float | None] = []
        self._never_lost = {*inputs, self._time}

    @property
    def kinds(self) -> np.ndarray:
        """Per sample and channel, its `_Cell`."""
        return np.frombuffer(self._kinds, np.uint8).reshape(-1, len(self._columns))

    def read(self, rows: Iterator[Row]) -> None:
        """Take every row, but for those of units at the start and the empty ones at the end."""
        empty: list[int] = []
        units = _MAX_UNIT_ROWS if self._titles else 0
        for number, cells in rows:
            if is_blank(cells):
                empty += [number] * bool(self._kinds or len(self._columns) == 1)
            elif units and not self._kinds and self._holds_units(cells):
                units -= 1
            else:
                if empty:
                    self._not_a_flag = self._not_a_flag or f"row {empty[0]} is empty"
                    self._kinds += bytes([_Cell.MISSING]) * (len(empty) * len(self._columns))
                    empty.clear()
                self._add(number, cells)
        if not self._kinds:
            raise _no_samples(self._path)

    def is_log(self, *, has_input: bool) -> bool:
        """Return whether the cells are measurements, rather than flags with a stray row."""
        zeros, ones, numbers, missing = (
            np.sum((self.kinds == kind).any(axis=1)) for kind in range(_Cell.TEXT)
        )
        if not missing:
            return len(self._values) >= _VALUES_OF_A_LOG or bool(has_input and numbers)
        return bool(numbers or has_input or (missing > 1 and not (zeros and ones)))

    def flags(self) -> Flags:
        """Return which cells are 0, if all the others are 1."""
        if self._not_a_flag:
            raise InputError(f"{self._path}, {self._not_a_flag}. {_WAY_OUT}")
        return np.asarray(self.kinds == _Cell.ZERO)

    def missing_rows(self) -> Iterator[str]:
        """Yield a remark if the time column skips samples, whose losses the table cannot show."""
        steps = np.diff(np.array(self._times, np.float64))
        if len(steps) and (usual := np.median(steps)) > 0 and (gaps := np.sum(steps > 1.9 * usual)):
            yield (
                f"The trace's time jumps in {gaps:,} place{'s' * int(gaps > 1)}, by up to "
                f"{steps.max() / usual:,.0f} rows. Rows that are left out do not count as losses: "
                "give each sample a row, also if nothing arrived."
            )

    def _holds_units(self, cells: list[str]) -> bool:
        """Return whether a row has text, but no flag, no number and nothing like a time.

        A dash is a loss under an output. Under the time or an input, it stands for no unit.
        """
        cells = [cell.strip() for cell in cells]
        kinds = [_kind_of(cell) for cell in cells]
        has_dash = any(cell == "-" and i in self._never_lost for i, cell in enumerate(cells))
        has_digit = any(cell[:2].isdigit() for cell in cells)
        return (_Cell.TEXT in kinds or has_dash) and min(kinds) > _Cell.NUMBER and not has_digit

    def _add(self, number: int, cells: list[str]) -> None:
        width = len(self._titles) or len(self._columns)
        if not is_blank(cells[width:]):
            raise InputError(
                f"{self._path}, row {number} has {len(_trim(cells))} cells, but the first row has "
                f"{width}."
            )
        for column in self._columns:
            cell = cells[column].strip() if column < len(cells) else ""
            kind = _kind_of(cell)
            if kind is _Cell.TEXT or column >= len(cells):
                raise InputError(
                    f"{self._path}, {self._describe(number, column, cell)}. {_WAY_OUT}"
                )
            if kind > _Cell.ONE and not self._not_a_flag:
                self._not_a_flag = self._describe(number, column, cell)
            if kind is _Cell.NUMBER and len(self._values) < _VALUES_OF_A_LOG:
                self._values.add(cell)
            self._kinds.append(kind)
        if self._time is not None and self._time < len(cells):
            self._times.append(parse_number(cells[self._time]))

    def _describe(self, number: int, column: int, cell: str) -> str:
        title = f' ("{self._titles[column]}")' if self._titles else ""
        found = f"holds {quote_cell(cell)}" if cell else "is empty"
        return f"row {number}, column {column + 1}{title} {found}"


def _no_samples(path: Path) -> InputError:
    return InputError(f"{path} holds no samples. It needs a row for each. {_WAY_OUT}")


def _data_rows(
    path: Path, blocks: Iterator[TextBlock], separator: str, width: int
) -> Iterator[Row]:
    """Yield the rows but for comments and blank lines. In a lone column, those are empty cells."""
    for block in blocks:
        for number, cells in split_rows(path, block, separator):
            if (width == 1 or len(cells) > 1 or cells[0].strip()) and not is_comment(cells):
                yield number, cells


def _trim(cells: list[str]) -> list[str]:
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
                f"one for each of {_quote_titles(channels)}."
            )
    return [places[0] for places in heading.places]


def _quote_titles(names: tuple[str, ...]) -> str:
    return ", ".join(f'"{name}"' for name in names)
