"""The command compare."""

from __future__ import annotations

import shutil
from dataclasses import asdict
from typing import Annotated

from typer import Option

import swobs
from swobs._api.outputs import check_plot
from swobs._cli.options import Plot, Seed, SpecOrDesign
from swobs._cli.outcome import Outcome, counted
from swobs._cli.printing import wrapped
from swobs._cli.progress import shown_progress
from swobs._defaults import COMPARED_STEPS
from swobs._report.comparison import comparison_tables
from swobs._report.tables import Table

_WIDTH = 80


def compare(
    source: SpecOrDesign,
    steps: Annotated[
        int, Option("--steps", min=1, metavar="N", help="Samples to score in each scenario.")
    ] = COMPARED_STEPS,
    seed: Seed = 0,
    plot: Plot = None,
) -> Outcome:
    """Put every method beside a Kalman filter and hold-last-value.

    All meet the same noise and losses, under constant, stepwise, sinusoidal and random-walk
    disturbances. A spec's own observer.method plays no part.
    """
    from swobs._api.designs import read_spec_or_design  # slow to import

    check_plot(plot, source)
    with shown_progress() as progress:
        comparison = swobs.compare_methods(
            read_spec_or_design(source), steps=steps, seed=seed, plot=plot, progress=progress
        )
    wrote = ["", f"Wrote {plot}."] if plot else []
    return Outcome([*_lines(comparison), *wrote], {**asdict(comparison), "plot": plot})


def _lines(comparison: swobs.Comparison) -> list[str]:
    legend = comparison.scenarios | comparison.baselines
    refusals = {name: one.refusal for name, one in comparison.methods.items() if one.refusal}
    blocks = [
        _prose(
            f"{comparison.name}: RMS errors over {counted(comparison.steps, 'sample')} of the "
            "same noise and losses.",
            *(f"  {name}: {meaning}." for name, meaning in legend.items()),
        ),
        *map(_aligned, comparison_tables(comparison)),
        _prose("Not applicable", *(f"  {name}: {why}" for name, why in refusals.items()))
        if refusals
        else [],
        _prose(*comparison.findings),
    ]
    return [line for block in blocks if block for line in ("", *block)][1:]


def _aligned(table: Table) -> list[str]:
    cells = [(table.corner, *table.columns), *((f"  {row[0]}", *row[1:]) for row in table.rows)]
    widths = [max(9, *map(len, column)) + 2 for column in zip(*cells, strict=True)][1:]
    return [f"{name:22}" + "".join(map(str.rjust, values, widths)) for name, *values in cells]


def _prose(*paragraphs: str) -> list[str]:
    width = min(_WIDTH, shutil.get_terminal_size().columns)
    return [line for text in paragraphs for line in wrapped(text, width).split("\n")]
