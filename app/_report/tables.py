"""Tables of text. Imports nothing heavy, since the command line prints some of them too.

MERGED: A comparison of methods as tables, for the report and for the command line.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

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
    def pieces(self) -> list[Table]:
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


if TYPE_CHECKING:
    from swobs.designer.comparison.scores import Comparison, Score


def comparison_tables(comparison: Comparison) -> list[Table]:
    """Return a table for each kind of error that was measured, and then the certificates."""
    tables = [
        _errors(comparison, "State error / kalman's", lambda score: score.ratio_to_kalman, _ratio),
        _errors(comparison, "State error", lambda score: score.state_error, _error),
        _errors(comparison, "State error in bursts", lambda score: score.burst_error, _error),
        _errors(comparison, "Error in d", lambda score: score.disturbance_error, _error),
        _certificates(comparison),
    ]
    return [table for table in tables if table.rows]


def _errors(
    comparison: Comparison,
    title: str,
    figure: Callable[[Score], float | None],
    shown: Callable[[float], str],
) -> Table:
    rows = []
    for name, result in comparison.methods.items():
        values = [value for value in map(figure, result.scores.values()) if value is not None]
        if values:
            rows.append([name, *(shown(v) if math.isfinite(v) else "diverges" for v in values)])
    return Table(title, list(comparison.scenarios), rows)


def _certificates(comparison: Comparison) -> Table:
    rows = [
        [
            name,
            "none" if result.decay is None else str(result.decay),
            "-" if result.max_burst is None else str(result.max_burst),
            "-" if result.table_bytes is None else f"{result.table_bytes:,}",
        ]
        for name, result in comparison.methods.items()
        if result.scores
    ]
    return Table("Certificate and size", ["decay", "max_burst", "table bytes"], rows)


def _ratio(value: float) -> str:
    return f"{value:.2f}" if value < 1000 else _error(value)


def _error(value: float) -> str:
    return f"{value:.2e}"
