"""The command report."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

import swobs
from swobs._api.outputs import check_page
from swobs._cli.board_outcome import board_line
from swobs._cli.columns import ColumnTitles, titles_by_name
from swobs._cli.commands.code import tally
from swobs._cli.options import (
    Baud,
    Code,
    Log,
    NoUpload,
    Port,
    RunSeed,
    RunSteps,
    SpecOrDesign,
    output_file,
)
from swobs._cli.outcome import Failure, Outcome
from swobs._cli.progress import shown_progress
from swobs.hil.ports import DEFAULT_BAUD


def report(
    source: SpecOrDesign,
    output: Annotated[
        Path, output_file("--output", "-o", metavar="HTML", help="The page to write.")
    ],
    *,
    log: Log = None,
    columns: ColumnTitles = None,
    steps: RunSteps = None,
    seed: RunSeed = None,
    no_compare: Annotated[
        bool, Option("--no-compare", help="Leave out the other methods, which take the most time.")
    ] = False,
    code: Code = None,
    board: Annotated[
        str | None,
        Option("--board", metavar="NAME", help="Also run on this board, as `swobs hil` does."),
    ] = None,
    port: Port = None,
    no_upload: NoUpload = False,
    baud: Baud = DEFAULT_BAUD,
) -> Outcome:
    """Write one self-contained HTML page for a design review.

    It holds what is guaranteed and what is not, the spec, plots of a run, the comparison of
    methods, the gains, their cost, and whether the C equals the reference.
    """
    check_page(output, source, log)
    with shown_progress() as progress:
        design = swobs.load_design(source, progress=progress)
        summary = swobs.write_report(
            design,
            output,
            log=log,
            columns=titles_by_name(columns, design),
            steps=steps,
            seed=seed,
            compare=not no_compare,
            code=code,
            board=board,
            port=port,
            upload=not no_upload,
            baud=baud,
            progress=progress,
        )
    lines = []
    if summary.verification:
        lines.append(f"Host C against the reference: {tally(summary.verification)}.")
    if summary.board_run:
        lines.append(board_line(summary.board_run))
    failure = None
    if summary.failures:
        failure = Failure("\n".join(summary.failures), swobs.CheckError.exit_status)
    data = {**asdict(summary), "output": output}
    return Outcome([*lines, *summary.notes, f"Wrote {output}."], data, failure)
