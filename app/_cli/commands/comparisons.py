"""The command compare."""

from __future__ import annotations

import math
import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Annotated

from typer import Option

import swobs
from swobs._cli.options import Seed, SpecOrDesign
from swobs._cli.outcome import Outcome, counted
from swobs._cli.printing import wrapped
from swobs._cli.progress import shown_progress
from swobs._defaults import COMPARED_STEPS

_WIDTH = 80


def compare(
    source: SpecOrDesign,
    steps: Annotated[
        int, Option("--steps", min=1, metavar="N", help="Samples to score in each scenario.")
    ] = COMPARED_STEPS,
    seed: Seed = 0,
) -> Outcome:
    """Put every method beside a Kalman filter and hold-last-value.

    All meet the same noise and losses, under constant, stepwise, sinusoidal and random-walk
    disturbances. The spec's own observer.method plays no part.
    """
    from swobs._api.designs import read_spec_or_design  # slow to import

    with shown_progress() as progress:
        comparison = swobs.compare_methods(
            read_spec_or_design(source), steps=steps, seed=seed, progress=progress
        )
    return Outcome(_lines(comparison), asdict(comparison))


def _lines(comparison: swobs.Comparison) -> list[str]:
    legend = comparison.scenarios | comparison.baselines
    refusals = {name: one.refusal for name, one in comparison.methods.items() if one.refusal}
    blocks = [
        _prose(
            f"{comparison.name}: RMS errors over {counted(comparison.steps, 'sample')} of the "
            "same noise and losses.",
            *(f"  {name}: {meaning}." for name, meaning in legend.items()),
        ),
        _errors(comparison, "State error / kalman's", lambda score: score.ratio_to_kalman, _ratio),
        _errors(comparison, "State error", lambda score: score.state_error, _error),
        _errors(comparison, "State error in bursts", lambda score: score.burst_error, _error),
        _errors(comparison, "Error in d", lambda score: score.disturbance_error, _error),
        _certificates(comparison),
        _prose("Not applicable", *(f"  {name}: {why}" for name, why in refusals.items()))
        if refusals
        else [],
        _prose(*comparison.findings),
    ]
    return [line for block in blocks if block for line in ("", *block)][1:]


def _errors(
    comparison: swobs.Comparison,
    title: str,
    figure: Callable[[swobs.Score], float | None],
    shown: Callable[[float], str],
) -> list[str]:
    rows = []
    for name, result in comparison.methods.items():
        values = [value for value in map(figure, result.scores.values()) if value is not None]
        if values:
            rows.append([name, *(shown(v) if math.isfinite(v) else "diverges" for v in values)])
    return _table([title, *comparison.scenarios], rows)


def _certificates(comparison: swobs.Comparison) -> list[str]:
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
    return _table(["Certificate and size", "decay", "max_burst", "table bytes"], rows)


def _table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    if not rows:
        return []
    cells = [titles, *([f"  {name}", *values] for name, *values in rows)]
    widths = [max(9, *map(len, column)) + 2 for column in zip(*cells, strict=True)][1:]
    return [f"{name:22}" + "".join(map(str.rjust, values, widths)) for name, *values in cells]


def _prose(*paragraphs: str) -> list[str]:
    width = min(_WIDTH, shutil.get_terminal_size().columns)
    return [line for text in paragraphs for line in wrapped(text, width).split("\n")]


def _ratio(value: float) -> str:
    return f"{value:.2f}" if value < 1000 else _error(value)


def _error(value: float) -> str:
    return f"{value:.2e}"
