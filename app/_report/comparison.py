"""A comparison of methods as tables, for the report and for the command line."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from swobs._report.tables import Table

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
