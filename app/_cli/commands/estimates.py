"""The command run."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import swobs
from swobs._api.outputs import check_plot, check_table
from swobs._cli.columns import ColumnTitles, titles_by_name
from swobs._cli.options import Log, Plot, RunSeed, RunSteps, SpecOrDesign, output_file
from swobs._cli.outcome import Outcome, counted
from swobs._cli.progress import shown_progress


def run(
    source: SpecOrDesign,
    output: Annotated[
        Path, output_file("--output", "-o", metavar="CSV", help="The file to write.")
    ],
    log: Log = None,
    columns: ColumnTitles = None,
    steps: RunSteps = None,
    seed: RunSeed = None,
    plot: Plot = None,
) -> Outcome:
    """Write the estimates for a log, or for a simulation.

    Each sample gets a row: its time if the log has it, the states and estimated disturbances,
    then `lost` and `status`. These are the very numbers that the generated C computes.
    """
    check_table(output, source, log)
    check_plot(plot, source, log, output)
    with shown_progress() as progress:
        design = swobs.load_design(source, progress=progress)
        summary = swobs.write_estimates(
            design,
            output,
            log=log,
            columns=titles_by_name(columns, design),
            steps=steps,
            seed=seed,
            plot=plot,
            progress=progress,
        )
    lines = [
        f"Wrote {output}: {counted(summary.steps, 'sample')} of {log or 'a simulation'}, "
        f"{summary.lost:,} with a channel absent."
    ]
    if summary.uncertified:
        lines.append(
            f"Outside the certified pattern (status 1): {counted(summary.uncertified, 'sample')}. "
            "`swobs design` says what the certificate covers."
        )
    if summary.not_finite:
        lines.append(
            f"With a non-finite value (status 2): {counted(summary.not_finite, 'sample')}."
        )
    data = {**asdict(summary), "output": output, "plot": plot}
    return Outcome([*lines, *summary.notes, *([f"Wrote {plot}."] if plot else [])], data)
