"""Compare a board with the Python reference."""

from pathlib import Path

from swobs._api.arguments import AnyPath
from swobs._api.sources import source_of
from swobs.codegen.driver import Driver
from swobs.codegen.lowering import lower
from swobs.designer.design import Design
from swobs.designer.progress import Progress, silent
from swobs.hil.boards import board_named
from swobs.hil.runner import BoardRun, run_on_board


def verify_on_board(
    design: Design,
    board: str,
    *,
    port: str | None = None,
    upload: bool = True,
    log: AnyPath | None = None,
    steps: int | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> BoardRun:
    """Stream samples to a board, and compare its replies with the reference, bit for bit.

    With no `port`, the firmware is built and the board emulated. `log`, `steps` and `seed` choose
    the samples as in `write_estimates`. A difference is no exception: look at `mismatches`.
    """
    program, source = lower(design), source_of(design, log, steps, seed)
    total = source.total
    if log is not None and Path(log).is_file():  # a pipe can be read only once
        # A bad row then shows before the run, and not an hour into it.
        total = sum(map(len, source_of(design, log, steps, seed).stretches))
    inputs = map(Driver(program, design.feedback(simulated=log is None)).inputs, source.stretches)
    return run_on_board(
        program,
        inputs,
        board_named(board),
        port=port,
        upload=upload,
        total=total,
        progress=progress,
    )
