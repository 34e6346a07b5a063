"""Tables of formatted numbers: matrices, and the comparison of methods.

The command line prints some of them too, so this module must stay quick to import.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from swobs.designer.comparison.scores import Comparison, Score

DIGITS = 4
_MAX_COLUMNS = 10


@dataclass(frozen=True)
class TextTable:
    """Each row is its name and then a cell per column. `corner` heads the names."""

    corner: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    remark: str = ""

    @property
    def pieces(self) -> list[TextTable]:
        """Runs of columns that fit a printed page, each with the rows' names."""
        return [
            TextTable(
                self.corner,
                self.columns[first : first + _MAX_COLUMNS],
                [(name, *cells[first : first + _MAX_COLUMNS]) for name, *cells in self.rows],
            )
            for first in range(0, len(self.columns), _MAX_COLUMNS)
        ]


def matrix_table(
    letter: str,
    rows: Sequence[str],
    columns: Sequence[str],
    values: Iterable[Iterable[float]],
    caption: str = "",
    remark: str = "",
) -> TextTable:
    """Return a matrix with its rows and columns named."""
    cells = [(name, *map(format_number, row)) for name, row in zip(rows, values, strict=True)]
    return TextTable(letter, columns, cells, caption, remark)


def comparison_tables(comparison: Comparison) -> list[TextTable]:
    """Return a table for each kind of error that was measured, and then the certificates."""
    tables = [
        _error_table(
            comparison, "State error / kalman's", lambda score: score.ratio_to_kalman, _format_ratio
        ),
        _error_table(comparison, "State error", lambda score: score.state_error, _format_error),
        _error_table(
            comparison, "State error in bursts", lambda score: score.burst_error, _format_error
        ),
        _error_table(
            comparison, "Error in d", lambda score: score.disturbance_error, _format_error
        ),
        _model_error_table(comparison),
        _certificate_table(comparison),
    ]
    return [table for table in tables if table.rows]


def format_number(value: float, digits: int = DIGITS) -> str:
    """Return a number to `digits` significant digits, with no negative zero."""
    return f"{value + 0.0:.{digits}g}"


def format_share(count: int, total: int) -> str:
    """Return for example `1,204 (12%)`."""
    return f"{count:,} ({100 * count / total:.3g}%)" if count else "0"


def _error_table(
    comparison: Comparison,
    title: str,
    figure: Callable[[Score], float | None],
    shown: Callable[[float], str],
) -> TextTable:
    rows = []
    for name, result in comparison.methods.items():
        values = [value for value in map(figure, result.scores.values()) if value is not None]
        if values:
            rows.append([name, *(shown(v) if math.isfinite(v) else "diverges" for v in values)])
    return TextTable(title, list(comparison.scenarios), rows)


def _model_error_table(comparison: Comparison) -> TextTable:
    rows = []
    for name, result in comparison.methods.items():
        exact, wrong = result.exact_model_error, result.wrong_model_error
        if exact is not None and wrong is not None:
            cells = [_format_error(v) if math.isfinite(v) else "diverges" for v in (exact, wrong)]
            rows.append(
                [name, *cells, _format_ratio(wrong / exact) if 0 < exact < math.inf else "-"]
            )
    return TextTable("State error by model", ["exact", "with model error", "ratio"], rows)


def _certificate_table(comparison: Comparison) -> TextTable:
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
    return TextTable("Certificate and size", ["decay", "max_burst", "table bytes"], rows)


def _format_ratio(value: float) -> str:
    return f"{value:.2f}" if value < 1000 else _format_error(value)


def _format_error(value: float) -> str:
    return f"{value:.2e}"
