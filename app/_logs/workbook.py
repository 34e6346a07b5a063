"""A sheet of an .xlsx workbook as comma-separated text, row for row."""

import csv
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

from openpyxl import load_workbook

from swobs.designer.errors import InputError
from swobs.designer.io.tables import find_heading
from swobs.designer.io.text import TextBlock

_ROWS_AT_ONCE = 2000


def sheet_blocks(
    path: Path, file: BinaryIO, names: Sequence[str], notes: list[str]
) -> Iterator[TextBlock]:
    """Yield the first of the sheets that have the most of the names among their titles."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that are not read
            written = load_workbook(file, read_only=True)
            computed = load_workbook(file, read_only=True, data_only=True)
        with closing(written), closing(computed):
            sheets = []
            for sheet in written.worksheets:
                blocks = _csv_blocks(sheet, computed[sheet.title])
                start = next(blocks, TextBlock(1, ""))
                heading = find_heading(start, names)
                found = sum(map(bool, heading.places)) if heading else 0
                sheets.append((found, sheet.title, chain([start], blocks)))
            most, title, chosen = max(sheets, key=lambda sheet: sheet[0])
            if sum(found == most for found, _, _ in sheets) > 1:
                notes.append(f'Several sheets have the titles. "{title}", the first, was read.')
            yield from chosen
    except Exception as error:  # a damaged workbook makes openpyxl raise errors of any kind
        raise InputError(
            f"{path} cannot be read as an .xlsx workbook: {error}. Save the log as .xlsx or CSV."
        ) from None


def _csv_blocks(written: Any, computed: Any) -> Iterator[TextBlock]:
    total, first, width = written.max_row or 0, 1, 1
    rows = _text_rows(written, computed)
    while True:
        with warnings.catch_warnings(action="ignore"):
            part = list(islice(rows, _ROWS_AT_ONCE))
        if not part:
            return
        text, width = io.StringIO(), max(width, *map(len, part))
        padded = (row + [""] * (width - len(row)) for row in part)
        csv.writer(text, lineterminator="\n").writerows(padded)
        last = first + len(part) - 1
        yield TextBlock(first, text.getvalue(), last / total if last <= total else None)
        first = last + 1


def _text_rows(written: Any, computed: Any) -> Iterator[list[str]]:
    """Yield each row's values. A formula that was never computed stays text, and is no loss."""
    for sheet in (written, computed):
        sheet.reset_dimensions()  # some programs state too few rows
    results = enumerate(computed.iter_rows())  # not read until a formula is met
    for index, row in enumerate(written.iter_rows()):
        values = [cell.value for cell in row]
        if any(cell.data_type == "f" for cell in row):
            cached = next(cells for at, cells in results if at == index)
            values = [
                value if cell.value is None and cell.data_type != "str" else cell.value
                for value, cell in zip(values, cached, strict=True)
            ]
        yield [_cell_text(value) for value in values]


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return "" if value is None else " ".join(str(value).splitlines())
