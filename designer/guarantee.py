"""The guarantee as a short table, which the terminal, a notebook, the header and the report share.

It is made of saved figures alone, so that its text is the same on every machine.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

from swobs.designer.analysis.bounds import Bounds, Figure, in_seconds
from swobs.designer.analysis.error_system import SIGMAS
from swobs.designer.wording import quote_names

COLUMNS = ("typical", "worst found", "proved")
NOT_PROVED = "not proved"
_NOTHING = "-"
_MAX_NAMED = 4

Row = tuple[str, str, str, str]
"""A name, and then a cell for each of COLUMNS."""


@dataclass(frozen=True)
class GuaranteeTable:
    """Rows of figures, and the sentences that say what they mean. Names are users' text."""

    rows: Sequence[Row]
    legend: Sequence[str]

    def lines(self) -> list[str]:
        """Return the heading and the rows, aligned in columns."""
        cells = [("", *COLUMNS), *self.rows]
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        return [
            "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells
        ]


def bounds_table(
    bounds: Bounds, estimates: Sequence[str], of_d: str, has_range: bool
) -> GuaranteeTable:
    """Return the table with a row for each of these estimates. `of_d` is what it assumes of d."""
    rows = [
        figure_row("time to halve (s)", bounds.halving),
        figure_row("overshoot (times)", bounds.overshoot),
    ]
    errors = [row for row in bounds.errors if row.name in estimates]
    if not any(row.typical or row.proved for row in errors):
        noiseless = "The spec gives no [noise], so no error from noise is bounded."
        return GuaranteeTable(rows, [_start_legend(bounds), noiseless])
    rows += [figure_row(f"error in {row.name}", row) for row in errors]
    legend = [_start_legend(bounds), _noise_legend(of_d), _rounding_legend(bounds, has_range)]
    rows += kalman_row(bounds.kalman_ratio)
    if any(row.typical is None for row in errors):
        legend.append("Under the typical losses, the error was seen to grow without bound.")
    return GuaranteeTable(rows, legend)


def decay_table(name: str, decay: float, dt: float, legend: str) -> GuaranteeTable:
    """Return a table of one row: the time in which a decay per sample halves what it bounds."""
    samples = math.log(0.5) / math.log(decay) if decay > 0.5 else 1.0
    seconds = Context(3, ROUND_CEILING).create_decimal(repr(in_seconds(samples * (1 + 1e-12), dt)))
    proved = format_figure(float(seconds)) if decay > 0.5 else f"{dt:.15g}"
    return GuaranteeTable([(name, _NOTHING, _NOTHING, proved)], [legend])


def format_figure(value: float) -> str:
    """Return a figure of three digits, such as `0.0123`, `4,560` or `1.55e+07`."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 1000 <= rounded < 1e6 else f"{rounded:.3g}"


def kalman_row(ratio: float | None) -> list[Row]:
    """Return the row of the error over the Kalman filter's, if that is known."""
    return (
        [] if ratio is None else [("error / Kalman filter's", f"{ratio:.2f}", _NOTHING, _NOTHING)]
    )


def figure_row(name: str, figure: Figure) -> Row:
    """Return a figure's row."""
    typical, found = (
        _NOTHING if value is None else format_figure(value)
        for value in (figure.typical, figure.found)
    )
    # A bound that was edited upward to more digits is still never shown as less.
    proved = figure.proved
    if proved is None:
        return name, typical, found, NOT_PROVED
    return (
        name,
        typical,
        found,
        format_figure(proved) if float(f"{proved:.3g}") >= proved else repr(proved),
    )


def _start_legend(bounds: Bounds) -> str:
    sized = bounds.errors[: bounds.sized]
    unit = "over its typical one" if any(row.typical for row in sized) else "in its own units"
    return (
        f"The first two rows are of the error from a wrong start, with each state's error {unit}. "
        "Once halved, it stays so."
    )


def _noise_legend(of_d: str) -> str:
    return (
        "A typical error is an RMS, in the signal's own units. The worst are for any noise within "
        f"{SIGMAS} sigma at every sample{f', {of_d}' if of_d else ''}."
    )


def _rounding_legend(bounds: Bounds, has_range: bool) -> str:
    if not bounds.unsized:
        return "The proved errors include all rounding, while the signals keep within [range]."
    start = "The proved errors leave out the rounding that follows the size of"
    if not has_range:
        return f"{start} the signals. Give their sizes under [range] to include it."
    if len(bounds.unsized) > _MAX_NAMED:
        return f"{start} the {len(bounds.unsized)} signals that have no [range]."
    return f"{start} {quote_names(bounds.unsized)}, for which there is no [range]."
