"""Split the text of a table into rows of cells, and tell comments from data."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from swobs.designer.errors import InputError
from swobs.designer.text.blocks import Block, readings

Row = tuple[int, list[str]]
"""The row's number as an editor shows it, and its cells."""

SEPARATORS = (";", "\t", ",", "|", " ")
"""In the order of preference, for a row that holds none of them. Spaces count as one."""

COMMENT_MARKS = ("#", "%", "//")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NA|NV|N/D|[^\W\d][\w/]*[!?]|#{3,})", re.IGNORECASE)
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*\n', re.IGNORECASE)


def declared_separator(block: Block) -> str | None:
    """Return the separator that Excel's `sep=` line names, if the text starts with one."""
    found = _DECLARATION.match(block.text.partition("\n")[0] + "\n")
    return found[1] if found else None


def cells_of(line: str, separator: str) -> list[str]:
    """Return the cells of one line, taking a stray quote as text."""
    line = line.strip().replace("\t", " ") if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True)) or [""]
    except csv.Error:
        return line.split(separator)


def rows_of(path: Path, block: Block, separator: str) -> Iterator[Row]:
    """Yield every row, comments too. An empty line has one empty cell."""
    lines = enumerate(block.text.split("\n")[:-1], block.first)
    for number, line in lines:
        if '"' not in line:
            yield number, (line.split() or [""]) if separator == " " else line.split(separator)
        elif is_comment(cells := cells_of(line, separator)):
            yield number, cells
        else:
            rest = chain([line], (line for _, line in lines))
            ended = (f"{_unpadded(line, separator)}\n" for line in rest)
            reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                yield number, next(reader)
            except csv.Error as error:
                raise InputError(
                    f"{path}, row {number} is not valid CSV: {error}. Look there for a stray quote."
                ) from None


def _unpadded(line: str, separator: str) -> str:
    """Remove space after a closing quote, which the csv module would refuse."""
    if separator == " ":
        return line.strip().replace("\t", " ")
    return re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line)


def is_blank(cells: Sequence[str]) -> bool:
    """Return whether the cells hold nothing but space."""
    return not "".join(cells).strip()


def is_comment(cells: Sequence[str]) -> bool:
    """Return whether the row starts with a comment's mark. A cell such as #N/A is no comment."""
    first = cells[0].strip()
    return first.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.fullmatch(first)


def shown(cell: str) -> str:
    """Return a cell in quotes, fit for a message."""
    return f'"{readings(cell.strip()[:40])[0]}"'
