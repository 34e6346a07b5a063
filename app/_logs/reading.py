"""Read a log as a stream of samples. Row k holds u[k] and y[k]; an empty y is a lost one.

MERGED: Point out losses that may as well be faults of the log: a whole column, or a whole row.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from swobs._logs.clock import Clock, unit_of
from swobs._logs.columns import Layout, layout_of, wanted_columns
from swobs._logs.parsing import CarefulParser, Parsed, parse_plain
from swobs.designer.errors import InputError
from swobs.designer.io.tables import cells_of, find_heading, first_row, is_comment
from swobs.designer.io.text import Block, opened, pieces, text_blocks
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Samples


class Voids:
    """Takes the samples as they are read."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._empty_columns = list(range(layout.inputs, len(layout.columns)))
        self._empty_rows = self._first = 0

    def add(self, parsed: Parsed) -> None:
        values = parsed.values
        self._empty_columns = [i for i in self._empty_columns if np.isnan(values[:, i]).all()]
        if self._layout.has_only_outputs and len(rows := parsed.rows[np.isnan(values).all(axis=1)]):
            self._first = self._first or int(rows[0])
            self._empty_rows += len(rows)

    def notes(self) -> list[str]:
        titles = (self._layout.titles[self._layout.columns[i]] for i in self._empty_columns)
        notes = [f'Column "{title}" has no value, so it was lost throughout.' for title in titles]
        if self._empty_rows:
            notes.append(
                f"Rows with no value: {self._empty_rows:,}, from row {self._first} on. Each was "
                "read as a sample with every output lost."
            )
        return notes


_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Log:
    """The samples of a log, or its first `limit`, to be iterated once.

    If `modes` is not 0, the log must give each row's mode, from 1 to that number. `columns` has
    the titles that are not the spec's names. The attributes follow the reading.
    """

    def __init__(
        self,
        path: Path,
        plant: Plant,
        limit: int | None = None,
        modes: int = 0,
        columns: Mapping[str, str] | None = None,
    ) -> None:
        self._path, self._plant, self._limit = path, plant, limit
        self._wanted = wanted_columns(plant, modes, columns or {})
        self.times: pl.Series | None = None
        """The time column of the last stretch, as text and under its title."""
        self.share: float | None = None
        """How much of the file has been read, if its length is known."""
        self.gaps = 0
        self.notes: list[str] = []
        """What was assumed or found, for the user to read. Complete after the last stretch."""

    def __iter__(self) -> Iterator[Samples]:
        clock, inputs, outputs = None, len(self._plant.inputs), len(self._plant.outputs)
        with opened(self._path) as file:
            blocks = self._blocks(file)
            layout, parser, rest = self._opening(next(blocks, Block(1, "")))
            voids = Voids(layout)
            for parsed in self._parsed(chain([rest], blocks), layout, parser):
                voids.add(parsed)
                if layout.time is not None and parsed.times is not None:
                    clock = clock or self._clock(layout.time, layout.titles, parser.units)
                    with self._naming_the_file():
                        clock.add(parsed.times, parsed.rows)
                    self.times = parsed.times.alias(layout.titles[layout.time].lstrip("#% "))
                u, y, mode = np.hsplit(parsed.values, [inputs, inputs + outputs])
                yield Samples(u, y, mode=mode[:, 0].astype(np.int64) if layout.modes else None)
        self.notes += voids.notes()
        if clock:
            with self._naming_the_file():
                clock.finish()
            self.gaps = clock.gaps

    def _blocks(self, file: BinaryIO) -> Iterator[Block]:
        signature = file.read(len(_ZIP)) if file.seekable() else b""
        if signature:
            file.seek(0)
        if signature == _OLD_EXCEL:
            raise InputError(
                f"{self._path} is an .xls workbook, or has a password. Save it as .xlsx or CSV."
            )
        if signature == _ZIP:
            from swobs._logs.workbook import sheet_blocks  # slow to import

            return sheet_blocks(self._path, file, list(self._wanted.titles.values()), self.notes)
        return text_blocks(self._path, file)

    def _opening(self, block: Block) -> tuple[Layout, CarefulParser, Block]:
        """Read as far as the titles, and return what follows them in the block."""
        heading = find_heading(block, list(self._wanted.titles.values())) or first_row(block)
        if heading is None:
            raise InputError(
                f"{self._path} is empty. A log has a row of titles, then a row per sample."
            )
        with self._naming_the_file(f"row {heading.number}: "):
            layout = layout_of(heading, self._wanted, self.notes)
        parser = CarefulParser(self._path, layout, self.notes)
        for number, line in enumerate(block.text.split("\n")[: heading.number - 1], 1):
            cells = cells_of(line, layout.separator)
            if parser.looks_like_sample(cells) and not is_comment(cells):
                self.notes.append(
                    f"Row {number} looks like a sample, but was skipped with all that stands "
                    f"above the titles in row {heading.number}."
                )
                break
        return layout, parser, heading.rest

    def _parsed(
        self, blocks: Iterator[Block], layout: Layout, parser: CarefulParser
    ) -> Iterator[Parsed]:
        count = 0
        for block, plain in _attempts(blocks, layout, parser):
            left = None if self._limit is None else self._limit - count
            parsed = plain.first(left) if plain else parser.parse(block, left)
            count += len(parsed.rows)
            self.share = block.share and max(block.share, count / (self._limit or np.inf))
            if len(parsed.rows):
                yield parsed
            if count == self._limit:
                return
        if not count:
            raise InputError(f"{self._path} has titles but no rows. Add a row per sample.")

    def _clock(self, column: int, titles: list[str], units: list[list[str]]) -> Clock:
        stated = (unit_of(row[column]) for row in (titles, *units) if column < len(row))
        return Clock(titles[column], next(filter(None, stated), None), self._plant.dt, self.notes)

    @contextmanager
    def _naming_the_file(self, place: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._path}, {place}{error}") from None


def _attempts(
    blocks: Iterator[Block], layout: Layout, parser: CarefulParser
) -> Iterator[tuple[Block, Parsed | None]]:
    """Yield the text with its samples where they are plain. One odd row slows only its piece."""

    def attempt(block: Block) -> Parsed | None:
        return parse_plain(block, layout, parser.numbers) if parser.is_between_samples else None

    for block in blocks:
        if plain := attempt(block):
            yield block, plain
        else:
            yield from ((piece, attempt(piece)) for piece in pieces(block))
