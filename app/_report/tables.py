"""Tables of text. Imports nothing heavy, since the command line prints some of them too."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

DIGITS = 4
_MOST_COLUMNS = 10


@dataclass(frozen=True)
class Table:
    """Each row is its name and then a cell per column. `corner` heads the names."""

    corner: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    remark: str = ""

    @property
    def pieces(self) -> list["Table"]:
        """Runs of columns that fit a printed page, each with the rows' names."""
        return [
            Table(
                self.corner,
                self.columns[first : first + _MOST_COLUMNS],
                [(name, *cells[first : first + _MOST_COLUMNS]) for name, *cells in self.rows],
            )
            for first in range(0, len(self.columns), _MOST_COLUMNS)
        ]


def matrix_table(
    letter: str,
    rows: Sequence[str],
    columns: Sequence[str],
    values: Iterable[Iterable[float]],
    caption: str = "",
    remark: str = "",
) -> Table:
    """Return a matrix with its rows and columns named."""
    cells = [(name, *map(number, row)) for name, row in zip(rows, values, strict=True)]
    return Table(letter, columns, cells, caption, remark)


def number(value: float, digits: int = DIGITS) -> str:
    """Return a number to read, not to compute with."""
    return f"{value + 0.0:.{digits}g}"


def share(count: int, total: int) -> str:
    """Return for example `1,204 (12%)`."""
    return f"{count:,} ({100 * count / total:.3g}%)" if count else "0"
