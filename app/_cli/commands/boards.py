"""The command hil."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

import swobs
from swobs._api.outputs import check_board_files
from swobs._cli.board_outcome import board_outcome
from swobs._cli.columns import ColumnTitles, titles_by_name
from swobs._cli.options import (
    Baud,
    Board,
    Log,
    NoUpload,
    Plot,
    Port,
    RunSeed,
    RunSteps,
    SpecOrDesign,
    output_file,
)
from swobs._cli.outcome import Outcome
from swobs._cli.progress import shown_progress
from swobs.hil.ports import DEFAULT_BAUD


def hil(
    source: SpecOrDesign,
    board: Board,
    *,
    port: Port = None,
    no_upload: NoUpload = False,
    baud: Baud = DEFAULT_BAUD,
    log: Log = None,
    columns: ColumnTitles = None,
    steps: RunSteps = None,
    seed: RunSeed = None,
    closed_loop: Annotated[
        bool | None,
        Option(
            "--closed-loop/--open-loop",
            help="Drive the simulated plant by state feedback on the board's estimate, or do not. "
            "Default: as the spec's scenario says, else open.",
        ),
    ] = None,
    realtime: Annotated[
        bool, Option("--realtime", help="Send a sample every dt, and count missed deadlines.")
    ] = False,
    trace: Annotated[
        Path | None, output_file("--trace", metavar="CSV", help="Save every step to this file.")
    ] = None,
    junit: Annotated[
        Path | None, output_file("--junit", metavar="XML", help="Save the verdict as JUnit XML.")
    ] = None,
    plot: Plot = None,
) -> Outcome:
    """Compare a board with the Python reference, bit for bit.

    The samples come from a log or a simulation, and go to the board over a serial line.
    Also reports what a step costs there, in time and memory.
    """
    check_board_files(trace, junit, plot, source, log)
    with shown_progress() as progress:
        design = swobs.load_design(source, progress=progress)
        result = swobs.verify_on_board(
            design,
            board,
            port=port,
            upload=not no_upload,
            baud=baud,
            log=log,
            columns=titles_by_name(columns, design),
            steps=steps,
            seed=seed,
            closed_loop=closed_loop,
            realtime=realtime,
            trace=trace,
            junit=junit,
            plot=plot,
            progress=progress,
        )
    outcome, files = board_outcome(result), {"trace": trace, "junit": junit, "plot": plot}
    wrote = [f"Wrote {path}." for path in files.values() if path]
    return Outcome([*outcome.lines, *wrote], {**outcome.data, **files}, outcome.failure)
