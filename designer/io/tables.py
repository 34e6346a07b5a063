"""Tables of text, such as CSV: find named columns, split rows into cells, and write titles.

Logs and loss traces share this. It takes a file however a spreadsheet or a logger saved it, with
any usual separator, quotes, comments and lines before the header.
"""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, islice
from pathlib import Path

from swobs.designer.errors import InputError
from swobs.designer.io.text import TextBlock, candidate_decodings, ends_inside_quotes

COMMENT_MARKS = ("#", "%", "//")
_FORMULA_STARTS = ("=", "+", "-", "@")
_SEPARATORS = (";", "\t", ",", "|", " ")
"""In the order of preference, for a row that holds none of them. Spaces count as one."""
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NA|NV|N/D|[^\W\d][\w/]*[!?]|#{3,})", re.IGNORECASE)
_MISSING_VALUE = re.compile(
    r"|#?n/?a|<na>|#nv|#n/d|null|none|nil|missing|\\n|-{1,3}|[\u2013\u2014]"
    r"|[-+]?(nan\(\w*\)|1[.,]#(qnan|snan|ind|inf)0*)",
    re.IGNORECASE,
)
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*\n', re.IGNORECASE)
_MAX_LINES_SEARCHED = 500
_MAX_TITLE_LINES = 50
_SPACING = re.compile(r"[\s_\ufeff\u200b]|(?<=\w)-(?=\w)")
_TITLE_PREFIX = re.compile(r"^\s*(#+|%+|//|'(?=['\s]*[-=+@]))")
"""The mark of a comment, or the apostrophe that keeps a spreadsheet from seeing a formula."""

Row = tuple[int, list[str]]
"""The row's number as an editor shows it, and its cells."""


@dataclass(frozen=True)
class Heading:
    """A table's header row."""

    number: int
    separator: str
    titles: list[str]
    places: list[list[int]]
    """Per name, the columns that bear it."""
    rest: TextBlock
    """What follows the row in its block."""


def find_heading(block: TextBlock, names: Sequence[str]) -> Heading | None:
    """Return the row that has the most of the names, or None if no row has any.

    The names decide on the row, the separator and a legacy code page, so none of these is guessed.
    """
    declared, lines = _declared_separator(block), block.text.split("\n")[:-1]
    keys, best = [_normalize_title(name) for name in names], None
    for index in range(bool(declared), min(len(lines), _MAX_LINES_SEARCHED)):
        line = _whole_row(lines[index : index + _MAX_TITLE_LINES])
        for reading in candidate_decodings(line):
            loose = _normalize_title(reading.replace('""', '"'))
            if not any(key in loose for key in keys):
                continue
            for separator in [declared] if declared else _SEPARATORS:
                titles = _titles(reading, separator)
                places = find_columns(titles, names)
                is_plain = not is_comment(split_cells(line, separator))
                rank = (sum(map(bool, places)), separator != " ", is_plain)
                if rank[0] and (best is None or rank > best[0]):
                    best = rank, index, line, separator, titles, places
        if best and best[0] == (len(names), True, True):
            break
    if best is None:
        return None
    _, index, line, separator, titles, places = best
    rest = _block_after(block, index + line.count("\n"))
    return Heading(block.first + index, separator, titles, places, rest)


def first_row(block: TextBlock) -> Heading | None:
    """Return the first row that is neither blank nor a comment, for a table without the names."""
    declared, lines = _declared_separator(block), block.text.split("\n")[:-1]
    candidates = [
        (index, line)
        for index, line in islice(enumerate(lines), bool(declared), _MAX_LINES_SEARCHED)
        if not is_comment(split_cells(line, ",")) and line.strip(' \t,;"')
    ]
    if not candidates:
        return None
    last = re.sub(r'"[^"]*"', "", candidates[-1][1].strip())
    first = re.sub(r'"[^"]*"', "", candidates[0][1].strip())
    used = [mark for mark in _SEPARATORS if mark in last and (mark != "," or mark in first)]
    separator = declared or (used or _SEPARATORS)[0]
    index, line = candidates[0]
    titles = _titles(candidate_decodings(line)[0], separator)
    return Heading(block.first + index, separator, titles, [], _block_after(block, index))


def find_columns(titles: Sequence[str], names: Sequence[str]) -> list[list[int]]:
    """Return per name its columns: those titled exactly so, or else in another case or spacing."""
    exact = [name.strip() for name in names]
    spare = {
        i: _normalize_title(_TITLE_PREFIX.sub("", t))
        for i, t in enumerate(titles)
        if t not in exact
    }
    keys = [_normalize_title(name) for name in names]
    places = []
    for name, key in zip(exact, keys, strict=True):
        found = [i for i, title in enumerate(titles) if title == name]
        found = found or [i for i in spare if _TITLE_PREFIX.sub("", titles[i]).strip() == name]
        if not found and key and keys.count(key) == 1:
            found = [i for i, title in spare.items() if title == key]
        places.append(found)
    return places


def split_rows(path: Path, block: TextBlock, separator: str) -> Iterator[Row]:
    """Yield every row, comments too. An empty line has one empty cell."""
    lines = enumerate(block.text.split("\n")[:-1], block.first)
    for number, line in lines:
        if '"' not in line:
            yield number, (line.split() or [""]) if separator == " " else line.split(separator)
        elif is_comment(cells := split_cells(line, separator)):
            yield number, cells
        else:
            rest = chain([line], (line for _, line in lines))
            ended = (f"{_strip_padding(line, separator)}\n" for line in rest)
            reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                yield number, next(reader)
            except csv.Error as error:
                raise InputError(
                    f"{path}, row {number} is not valid CSV: {error}. Look there for a stray quote."
                ) from None


def split_cells(line: str, separator: str) -> list[str]:
    """Return the cells of one line, taking a stray quote as text."""
    line = line.strip().replace("\t", " ") if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True)) or [""]
    except csv.Error:
        return line.split(separator)


def is_blank(cells: Sequence[str]) -> bool:
    """Return whether the cells hold nothing but space."""
    return not "".join(cells).strip()


def is_comment(cells: Sequence[str]) -> bool:
    """Return whether the row starts with a comment's mark. A cell such as #N/A is no comment."""
    first = cells[0].strip()
    return first.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.fullmatch(first)


def is_missing(cell: str) -> bool:
    """Return whether the cell is empty, or a word for no value that `float` does not know."""
    return bool(_MISSING_VALUE.fullmatch(cell.strip()))


def parse_number(cell: str) -> float | None:
    """Return the cell's number, with either decimal mark, or None if it holds none."""
    try:  # Python would read 1_5 as 15
        return None if "_" in cell else float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None


def quote_cell(cell: str) -> str:
    """Return a cell in quotes, fit for a message."""
    return f'"{candidate_decodings(cell.strip()[:40])[0]}"'


def title_row(titles: Iterable[str]) -> str:
    """Return a row of CSV that a spreadsheet shows as text, whichever separator it expects."""
    return ",".join(map(_escape_title, titles))


def unused_title(title: str, taken: Iterable[str]) -> str:
    """Return the title, with as many underscores in front as set it apart from those taken."""
    others = {each.strip() for each in taken}
    while title.strip() in others:
        title = f"_{title}"
    return title


def _escape_title(title: str) -> str:
    # Looking past apostrophes keeps the titles =a and '=a apart.
    if title.lstrip("' \t\r\n").startswith(_FORMULA_STARTS):
        title = f"'{title}"
    if any(mark in title for mark in ',;"\t\r\n'):
        return '"' + title.replace('"', '""') + '"'
    return title


def _declared_separator(block: TextBlock) -> str | None:
    """Return the separator that Excel's `sep=` line names, if the text starts with one."""
    found = _DECLARATION.match(block.text.partition("\n")[0] + "\n")
    return found[1] if found else None


def _strip_padding(line: str, separator: str) -> str:
    """Remove space after a closing quote, which the csv module would refuse."""
    if separator == " ":
        return line.strip().replace("\t", " ")
    return re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line)


def _normalize_title(title: str) -> str:
    """Return a title without its case, its spacing, or the choice between forms of one letter."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", title).casefold())


def _whole_row(lines: Sequence[str]) -> str:
    """Return the first line, and those into which a quoted cell runs on, if that cell ends."""
    if ends_inside_quotes(lines[0]):
        for row in accumulate(lines, "{}\n{}".format):
            if row.count('"') % 2 == 0:
                return row
    return lines[0]


def _titles(line: str, separator: str) -> list[str]:
    titles = [title.strip() for title in split_cells(line, separator)]
    return titles[1:] if separator == " " and titles[0] in COMMENT_MARKS else titles


def _block_after(block: TextBlock, index: int) -> TextBlock:
    return TextBlock(block.first + index + 1, block.text.split("\n", index + 1)[-1], block.share)
