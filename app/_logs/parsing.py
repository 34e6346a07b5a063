"""Turn a block of a log's text into numbers, with NaN for a lost output.

RowParser goes row by row: it defines what a log may hold, and names each fault. `parse_fast` is its
fast path, through polars. That never reports a fault, but declines any block that is in doubt.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from swobs._logs.columns import ColumnLayout
from swobs.designer.arrays import Array, Indices
from swobs.designer.errors import InputError
from swobs.designer.io.tables import (
    COMMENT_MARKS,
    Row,
    is_blank,
    is_comment,
    is_missing,
    parse_number,
    quote_cell,
    split_cells,
    split_rows,
)
from swobs.designer.io.text import TextBlock, candidate_decodings

_MAYBE_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")
_DECIMAL_MARKS = {".": "a decimal point", ",": "a decimal comma"}
_MAX_MISSING_SPELLINGS = 8

_MAX_UNIT_ROWS = 2
_STARTS_AS_NUMBER = re.compile(r"\s*[-+\u2212]?[.,]?\d(?!/\D)")
"""Matches "3 V", but not the unit "1/s"."""

_TO_POINTS = {",": bytes.maketrans(b",.", b".,"), None: bytes.maketrans(b".", b"\1")}
"""By decimal mark, a translation after which polars reads that mark and rejects any other."""
_MAYBE_COMMENT = re.compile(rf'\n((?:"|[^\S\n])*(?:{"|".join(COMMENT_MARKS)}).*)')


@dataclass(frozen=True, eq=False)
class ParsedBlock:
    """Consecutive samples."""

    values: Array
    """Per sample, in the order of the layout's columns. NaN is a loss."""
    rows: Indices
    """Per sample, the number of its row."""
    times: pl.Series | None
    """The cells of the time column, if there is one, with decimal points."""

    def first(self, count: int | None) -> "ParsedBlock":
        """Return at most the first `count` samples."""
        times = None if self.times is None else self.times[:count]
        return ParsedBlock(self.values[:count], self.rows[:count], times)


class NumberReader:
    """The reader of one log's cells. It learns the decimal mark, and then holds the log to it."""

    def __init__(self, separator: str, notes: list[str]) -> None:
        self._separator, self._notes = separator, notes
        self.mark: str | None = None
        """The decimal mark, once a cell has shown it."""
        self.missing_spellings: set[str] = set()
        """Words for a missing value that have been met, such as N/A, for the fast path."""

    def learn(self, cells: Iterable[str]) -> None:
        """Infer the decimal mark from the first cell in which it cannot be a thousands separator.

        Failing that, a point is decimal, and so is a comma if semicolons separate the cells.
        """
        ambiguous = ""
        for cell in () if self.mark else cells:
            if ("." in cell or "," in cell) and parse_number(cell) is not None:
                if not _MAYBE_THOUSANDS.fullmatch(cell):
                    self.mark = "." if "." in cell else ","
                    return
                ambiguous = ambiguous or cell
        if "." in ambiguous or (ambiguous and self._separator == ";"):
            self.mark = "." if "." in ambiguous else ","
        if ambiguous and self.mark and self._separator == ";":
            mark = _DECIMAL_MARKS[self.mark]
            self._notes.append(
                f"{quote_cell(ambiguous)} was read with {mark}, and not as thousands."
            )

    def value(self, cell: str, title: str) -> float:
        """Return the cell's number, or NaN for a loss."""
        if (value := parse_number(cell)) is None:
            if not is_missing(cell):
                raise InputError(
                    f'column "{title}" holds {quote_cell(cell)}, which is not a number. Write '
                    "numbers like -1.5e3, with no unit and no mark for thousands, and leave the "
                    "cell of a lost output empty."
                )
            if cell.strip() and len(self.missing_spellings) < _MAX_MISSING_SPELLINGS:
                self.missing_spellings |= {cell, cell.rstrip(" ")}
            return math.nan
        if ("." if self.mark == "," else ",") in cell:
            doubt = (
                f"but other numbers have {_DECIMAL_MARKS[self.mark]}"
                if self.mark
                else "in which the comma may be decimal or mark thousands"
            )
            raise InputError(
                f'column "{title}" holds {quote_cell(cell)}, {doubt}. Save the log with decimal '
                "points throughout, and no mark for thousands."
            )
        return value


class RowParser:
    """The parser of one log, which remembers blank rows from block to block."""

    def __init__(self, path: Path, layout: ColumnLayout, notes: list[str]) -> None:
        self._path, self._layout, self._notes = path, layout, notes
        self._used = layout.used
        self.numbers = NumberReader(layout.separator, notes)
        self.units: list[list[str]] = []
        """The rows of text between the titles and the first sample."""
        self._has_begun = False
        self._first_blank = self._blanks = 0

    @property
    def is_between_samples(self) -> bool:
        """Whether the last row that counts was a sample, so that another parser can take over."""
        return self._has_begun and not self._blanks

    def parse(self, block: TextBlock, limit: int | None) -> ParsedBlock:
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
            cells = [
                candidate_decodings(cells[layout.time])[0].strip().replace(",", ".")
                for cells in full
            ]
            times = pl.Series(cells, dtype=pl.String)
        return ParsedBlock(values, np.array([number for number, _ in rows], np.int64), times)

    def looks_like_sample(self, cells: Sequence[str]) -> bool:
        """Return whether a row is as wide as a sample, with numbers where a sample has them."""
        if len(cells) <= max(self._used):
            return False
        cells = [cells[0].lstrip("#%/ "), *cells[1:]]
        held = [cells[column] for column in self._layout.columns if not is_missing(cells[column])]
        return bool(held) and all(parse_number(cell) is not None for cell in held)

    def _samples(self, block: TextBlock) -> Iterator[Row]:
        """Drop comments, units, and blank rows before and after all samples.

        Where only outputs are read, a full row of empty cells is a sample anywhere: all was lost.
        """
        layout, width = self._layout, len(self._layout.titles)
        for number, cells in split_rows(self._path, block, layout.separator):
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
        has_text = any(not is_missing(cell) and parse_number(cell) is None for cell in held)
        needed = [*self._used[: self._layout.inputs], self._layout.time]
        has_text |= any(cell.strip() == "-" for i, cell in enumerate(cells) if i in needed)
        has_number = any(_STARTS_AS_NUMBER.match(cell) for cell in held)
        return has_text and not has_number and len(self.units) < _MAX_UNIT_ROWS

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
                    f'column "{titles[column]}" {_describe_cell(cells[column])}, but an input '
                    "needs a finite value in every row. Fill in what acted on the plant; only "
                    "outputs can be lost."
                )
        if layout.modes:
            cell = cells[layout.columns[-1]]
            if (mode := parse_number(cell) or 0) not in range(1, layout.modes + 1):
                raise InputError(
                    f'column "{titles[layout.columns[-1]]}" {_describe_cell(cell)}, but every '
                    f"row needs a whole number from 1 to {layout.modes}. Give the mode in force "
                    "from that sample to the next, counted as in the spec."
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


def parse_fast(block: TextBlock, layout: ColumnLayout, numbers: NumberReader) -> ParsedBlock | None:
    """Return the block's samples if every row is a regular one, or else None."""
    text, separator = _strip_padding(block.text, layout)
    if separator in (" ", numbers.mark) or not separator.isascii():
        return None
    content = text.encode(errors="replace")
    count = _count_full_rows(content, separator.encode(), len(layout.titles))
    if not count or _has_comment(text, separator):
        return None
    if numbers.mark in _TO_POINTS:
        content = content.translate(_TO_POINTS[numbers.mark])
    used = sorted(layout.used)
    schema = {
        str(column): pl.Float64 if column in layout.columns else pl.String
        for column in range(len(layout.titles))
    }
    try:
        frame = pl.read_csv(
            content,
            has_header=False,
            separator=separator,
            schema=schema,
            columns=used,
            null_values=sorted(numbers.missing_spellings) or None,
        )
    except pl.exceptions.PolarsError:
        return None
    found = dict(zip(used, frame.get_columns(), strict=True))
    values = np.array([found[column].to_numpy() for column in layout.columns]).T
    times = None if layout.time is None else found[layout.time]
    is_regular = (
        len(values) == count
        and np.isfinite(values[:, : layout.inputs]).all()
        and not np.isnan(values[-1]).all()  # it may be a blank row at the end of the file
        and (not layout.modes or np.isin(values[:, -1], range(1, layout.modes + 1)).all())
        and (times is None or not times.has_nulls())
    )
    if not is_regular:
        return None
    if times is not None and (not text.isascii() or " " in text or "\t" in text):
        times = times.str.strip_chars()
    if times is not None and (numbers.mark != "." or (separator != "," and "," in text)):
        times = times.str.replace_many([",", "\1"], ["."] * 2)
    return ParsedBlock(values, block.first + np.arange(count), times)


def _describe_cell(cell: str) -> str:
    return f"holds {quote_cell(cell)}" if cell.strip() else "is empty"


def _strip_padding(text: str, layout: ColumnLayout) -> tuple[str, str]:
    """Return the text and its separator, without the padding that its first line shows."""
    separator, line = layout.separator, text[: text.find("\n") + 1]
    if '"' in text:
        return text, separator
    if separator == " ":
        return "\n".join("\t".join(line.split()) for line in text.split("\n")), "\t"
    if f" {separator}" in line or line.endswith(" \n"):
        text = re.sub(rf"(?<! ) +(?=[{re.escape(separator)}\n])", "", text)
    if line.count(separator) == len(layout.titles):
        text = text.replace(f"{separator}\n", "\n")
    return text, separator


def _count_full_rows(content: bytes, separator: bytes, width: int) -> int:
    """Return the number of lines if each has `width` cells, else 0. polars pads a short row."""
    others = bytes(set(range(256)) - set(separator + b'\n"'))
    skeleton, row = content.translate(None, others).replace(b'""', b""), separator * (width - 1)
    count = len(skeleton) // width
    return count if skeleton == (row + b"\n") * count else 0


def _has_comment(text: str, separator: str) -> bool:
    return any(mark[0] in text and mark in text for mark in COMMENT_MARKS) and any(
        is_comment(split_cells(line, separator)) for line in _MAYBE_COMMENT.findall(f"\n{text}")
    )
