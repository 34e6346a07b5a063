"""The command hil."""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated

from typer import Option

import swobs
from swobs._cli.commands.code import tally
from swobs._cli.options import Board, Log, RunSteps, Seed, SpecOrDesign
from swobs._cli.outcome import Failure, Outcome, counted
from swobs._cli.progress import shown_progress


def hil(
    source: SpecOrDesign,
    board: Board,
    port: Annotated[
        str | None,
        Option(
            "--port",
            metavar="PORT",
            help="A serial device or a pyserial URL. Without one, swobs starts the board itself.",
        ),
    ] = None,
    no_upload: Annotated[
        bool, Option("--no-upload", help="The board on --port already runs the firmware.")
    ] = False,
    log: Log = None,
    steps: RunSteps = None,
    seed: Seed = 0,
) -> Outcome:
    """Compare a board with the Python reference, bit for bit.

    The samples come from a log or a simulation, and go to the board over a serial line.
    """
    with shown_progress() as progress:
        result = swobs.verify_on_board(
            swobs.load_design(source, progress=progress),
            board,
            port=port,
            upload=not no_upload,
            log=log,
            steps=steps,
            seed=seed,
            progress=progress,
        )
    return board_outcome(result)


def board_outcome(result: swobs.BoardRun) -> Outcome:
    """Return the verdict on a board."""
    board = f"{result.board} (emulated)" if result.emulated else result.board
    retries = counted(result.retries, "retry", "retries")
    lines = [f"Board {board} against the reference: {tally(result)}, {retries}."]
    failure = None
    if result.mismatches:
        failure = Failure(
            f"The board differs from the reference, first at {result.first_mismatch}.\n"
            "If `swobs verify` passes, look for fused multiply-adds or flush-to-zero on the board.",
            swobs.CheckError.exit_status,
        )
    return Outcome(lines, asdict(result), failure)
