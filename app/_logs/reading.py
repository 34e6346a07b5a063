"""Read a log as a stream of samples. Row k holds u[k] and y[k]; an empty y is a lost one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from swobs._logs.clock import Clock, seconds_per_unit
from swobs._logs.columns import ColumnLayout, locate_columns, wanted_columns
from swobs._logs.parsing import ParsedBlock, RowParser, parse_fast
from swobs.designer.arrays import Array
from swobs.designer.errors import InputError
from swobs.designer.io.tables import find_heading, first_row, is_comment, split_cells
from swobs.designer.io.text import TextBlock, open_input, split_block, text_blocks
from swobs.designer.model.ages import aged_sensors, ages_in_samples
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Samples
from swobs.designer.model.sensors import Sensor

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Log:
    """The samples of a log, or its first `limit`, to be iterated once.

    If `modes` is not 0, the log must give each row's mode, from 1 to that number. `columns` has
    the titles that are not the spec's names. Each of `sensors` whose delay varies needs a column
    of ages, in seconds. The attributes follow the reading.
    """

    def __init__(
        self,
        path: Path,
        plant: Plant,
        limit: int | None = None,
        modes: int = 0,
        columns: Mapping[str, str] | None = None,
        sensors: Sequence[Sensor] = (),
    ) -> None:
        self._path, self._plant, self._limit = path, plant, limit
        self._wanted = wanted_columns(plant, modes, columns or {}, sensors)
        self._aged = aged_sensors(sensors)
        self.times: pl.Series | None = None
        """The time column of the last batch, as text and under its title."""
        self.share: float | None = None
        """How much of the file has been read, if its length is known."""
        self.gaps = 0
        self.notes: list[str] = []
        """What was assumed or found, for the user to read. Complete after the last batch."""

    def __iter__(self) -> Iterator[Samples]:
        clock = None
        with open_input(self._path) as file:
            blocks = self._blocks(file)
            layout, parser, rest = self._read_heading(next(blocks, TextBlock(1, "")))
            empty_cells = _EmptyCellNotes(layout, len(self._plant.outputs))
            for parsed in self._parse_blocks(chain([rest], blocks), layout, parser):
                empty_cells.add(parsed)
                if layout.time is not None and parsed.times is not None:
                    clock = clock or self._make_clock(layout.time, layout.titles, parser.units)
                    with self._errors_with_path():
                        clock.add(parsed.times, parsed.rows)
                    self.times = parsed.times.alias(layout.titles[layout.time].lstrip("#% "))
                yield self._samples(parsed.values)
        self.notes += empty_cells.notes()
        if clock:
            with self._errors_with_path():
                clock.finish()
            self.gaps = clock.gaps

    def _samples(self, values: Array) -> Samples:
        plant, aged = self._plant, self._aged
        widths = len(plant.inputs), len(plant.outputs), len(aged)
        u, y, ages, mode = np.hsplit(values, np.cumsum(widths))
        seconds = {sensor.name: column for sensor, column in zip(aged, ages.T, strict=True)}
        modes = mode[:, 0].astype(np.int64) if self._wanted.modes else None
        return Samples(u, y, mode=modes, age=ages_in_samples(aged, seconds, y, plant.dt))

    def _blocks(self, file: BinaryIO) -> Iterator[TextBlock]:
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

    def _read_heading(self, block: TextBlock) -> tuple[ColumnLayout, RowParser, TextBlock]:
        """Read as far as the titles, and return what follows them in the block."""
        heading = find_heading(block, list(self._wanted.titles.values())) or first_row(block)
        if heading is None:
            raise InputError(
                f"{self._path} is empty. A log has a row of titles, then a row per sample."
            )
        with self._errors_with_path(f"row {heading.number}: "):
            layout = locate_columns(heading, self._wanted, self.notes)
        parser = RowParser(self._path, layout, self.notes)
        for number, line in enumerate(block.text.split("\n")[: heading.number - 1], 1):
            cells = split_cells(line, layout.separator)
            if parser.looks_like_sample(cells) and not is_comment(cells):
                self.notes.append(
                    f"Row {number} looks like a sample, but was skipped with all that stands "
                    f"above the titles in row {heading.number}."
                )
                break
        return layout, parser, heading.rest

    def _parse_blocks(
        self, blocks: Iterator[TextBlock], layout: ColumnLayout, parser: RowParser
    ) -> Iterator[ParsedBlock]:
        count = 0
        for block, fast in _try_fast_path(blocks, layout, parser):
            left = None if self._limit is None else self._limit - count
            parsed = fast.first(left) if fast else parser.parse(block, left)
            count += len(parsed.rows)
            self.share = block.share and max(block.share, count / (self._limit or np.inf))
            if len(parsed.rows):
                yield parsed
            if count == self._limit:
                return
        if not count:
            raise InputError(f"{self._path} has titles but no rows. Add a row per sample.")

    def _make_clock(self, column: int, titles: list[str], units: list[list[str]]) -> Clock:
        stated = (seconds_per_unit(row[column]) for row in (titles, *units) if column < len(row))
        return Clock(titles[column], next(filter(None, stated), None), self._plant.dt, self.notes)

    @contextmanager
    def _errors_with_path(self, place: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._path}, {place}{error}") from None


class _EmptyCellNotes:
    """Notes whole columns and rows with no value, which may be faults of the log and not losses."""

    def __init__(self, layout: ColumnLayout, outputs: int) -> None:
        self._layout = layout
        self._empty_columns = list(range(layout.inputs, layout.inputs + outputs))
        self._empty_rows = self._first = 0

    def add(self, parsed: ParsedBlock) -> None:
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


def _try_fast_path(
    blocks: Iterator[TextBlock], layout: ColumnLayout, parser: RowParser
) -> Iterator[tuple[TextBlock, ParsedBlock | None]]:
    """Yield each block with its samples from the fast parser, or with None if that declines.

    A declined block is split and tried again, so that one odd row slows only its own piece.
    """

    def attempt(block: TextBlock) -> ParsedBlock | None:
        return parse_fast(block, layout, parser.numbers) if parser.is_between_samples else None

    for block in blocks:
        if fast := attempt(block):
            yield block, fast
        else:
            yield from ((piece, attempt(piece)) for piece in split_block(block))
