"""Parse a block row by row. This defines what a log may hold, and names each fault."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from swobs._logs.columns import Layout
from swobs._logs.numbers import Numbers, is_loss, number_in
from swobs._logs.parsed import Parsed
from swobs.designer.errors import InputError
from swobs.designer.io.tables import Row, is_blank, is_comment, rows_of, shown
from swobs.designer.io.text import Block, readings

_UNIT_ROWS = 2
_STARTS_AS_NUMBER = re.compile(r"\s*[-+\u2212]?[.,]?\d(?!/\D)")
"""As 3 V does, and the unit 1/s does not."""


class CarefulParser:
    """The parser of one log, which remembers blank rows from block to block."""

    def __init__(self, path: Path, layout: Layout, notes: list[str]) -> None:
        self._path, self._layout, self._notes = path, layout, notes
        self._used = layout.used
        self.numbers = Numbers(layout.separator, notes)
        self.units: list[list[str]] = []
        """The rows of text between the titles and the first sample."""
        self._has_begun = False
        self._first_blank = self._blanks = 0

    @property
    def is_between_samples(self) -> bool:
        """Whether the last row that counts was a sample, so that another parser can take over."""
        return self._has_begun and not self._blanks

    def parse(self, block: Block, limit: int | None) -> Parsed:
        """Return the block's samples, or its first `limit`."""
        layout, rows = self._layout, list(islice(self._samples(block), limit))
        full = [cells for _, cells in rows if len(cells) > max(self._used)]
        self.numbers.learn(cells[column] for column in self._used for cells in full)
        values = np.empty((len(rows), len(layout.columns)))
        for k, (number, cells) in enumerate(rows):
            try:
                values[k] = self._values(cells)
            except InputError as error:
                raise InputError(f"{self._path}, row {number}: {error}") from None
        times = None
        if layout.time is not None:
            cells = [readings(cells[layout.time])[0].strip().replace(",", ".") for cells in full]
            times = pl.Series(cells, dtype=pl.String)
        return Parsed(values, np.array([number for number, _ in rows], np.int64), times)

    def looks_like_sample(self, cells: Sequence[str]) -> bool:
        """Return whether a row is as wide as a sample, with numbers where a sample has them."""
        if len(cells) <= max(self._used):
            return False
        cells = [cells[0].lstrip("#%/ "), *cells[1:]]
        held = [cells[column] for column in self._layout.columns if not is_loss(cells[column])]
        return bool(held) and all(number_in(cell) is not None for cell in held)

    def _samples(self, block: Block) -> Iterator[Row]:
        """Drop comments, units, and blank rows before and after all samples.

        Where only outputs are read, a full row of empty cells is a sample anywhere: all was lost.
        """
        layout, width = self._layout, len(self._layout.titles)
        for number, cells in rows_of(self._path, block, layout.separator):
            if is_comment(cells):
                if self.looks_like_sample(cells):
                    raise InputError(
                        f"{self._path}, row {number} is a sample marked as a comment, and "
                        "skipping it could shift time. Remove the mark, or delete the row."
                    )
            elif is_blank(cells) and not (layout.has_only_outputs and len(cells) >= width > 1):
                if self._has_begun or width == 1:
                    self._first_blank = self._first_blank if self._blanks else number
                    self._blanks += 1
            elif not self._has_begun and self._holds_units(cells):
                self.units.append(cells)
                self._notes.append(f"Row {number} holds no number, and was skipped as units.")
            else:
                yield from ((self._first_blank + k, [""]) for k in range(self._blanks))
                self._has_begun, self._blanks = True, 0
                yield number, cells

    def _holds_units(self, cells: Sequence[str]) -> bool:
        held = [cells[column] for column in self._used if column < len(cells)]
        has_text = any(not is_loss(cell) and number_in(cell) is None for cell in held)
        needed = [*self._used[: self._layout.inputs], self._layout.time]
        has_text |= any(cell.strip() == "-" for i, cell in enumerate(cells) if i in needed)
        has_number = any(_STARTS_AS_NUMBER.match(cell) for cell in held)
        return has_text and not has_number and len(self.units) < _UNIT_ROWS

    def _values(self, cells: Sequence[str]) -> list[float]:
        layout, titles = self._layout, self._layout.titles
        if len(cells) != len(titles):
            self._require_aligned(cells)
        if cells[layout.columns[0]].strip() == titles[layout.columns[0]]:
            raise InputError("the titles stand here again. Split the log there, a file per run.")
        signals = layout.columns[:-1] if layout.modes else layout.columns
        values = [self.numbers.value(cells[column], titles[column]) for column in signals]
        for column, value in zip(signals[: layout.inputs], values, strict=False):
            if not math.isfinite(value):
                raise InputError(
                    f'column "{titles[column]}" {_content(cells[column])}, but an input needs a '
                    "finite value in every row. Fill in what acted on the plant; only outputs can "
                    "be lost."
                )
        if layout.modes:
            cell = cells[layout.columns[-1]]
            if (mode := number_in(cell) or 0) not in range(1, layout.modes + 1):
                raise InputError(
                    f'column "{titles[layout.columns[-1]]}" {_content(cell)}, but every row needs '
                    f"a whole number from 1 to {layout.modes}. Give the mode in force from that "
                    "sample to the next, counted as in the spec."
                )
            values.append(mode)
        return values

    def _require_aligned(self, cells: Sequence[str]) -> None:
        """Raise InputError unless each cell surely stands under its title."""
        titles = self._layout.titles
        if is_blank(cells) and len(cells) < len(titles):
            raise InputError(
                "the row is empty, and skipping it could shift time. If it is a sample, give its "
                "inputs and leave the cells of its outputs empty. If not, delete it."
            )
        if not is_blank(titles[len(cells) :]):
            raise InputError(
                f"the row has {len(cells)} of {len(titles)} cells, and ends before column "
                f'"{titles[len(cells)]}". Keep the separators around empty cells.'
            )
        if not is_blank(cells[len(titles) :]):
            raise InputError(
                f"the row has {len(cells)} cells, but there are {len(titles)} titles. "
                "Quote what holds the separator, and write numbers with a decimal point."
            )


def _content(cell: str) -> str:
    return f"holds {shown(cell)}" if cell.strip() else "is empty"
