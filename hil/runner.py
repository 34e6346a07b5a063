"""Stream records to a board, and compare its replies with the reference, bit for bit."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from swobs.codegen.comparison import Mismatch, compare
from swobs.codegen.program import Program
from swobs.codegen.records import Records, output_dtype
from swobs.codegen.reference import Reference
from swobs.designer.errors import InputError
from swobs.designer.progress import Progress, silent
from swobs.hil.boards import Board
from swobs.hil.connection import connected


@dataclass(frozen=True)
class BoardRun:
    """The verdict of a run. The board passed if `mismatches` is 0."""

    board: str
    """The board that the firmware says it was built for."""
    emulated: bool
    """Whether swobs itself started an emulator or a host process. It cannot see behind a port."""
    steps: int
    mismatches: int
    retries: int
    """How often a step was sent again because it, or its reply, was damaged or late."""
    first_mismatch: Mismatch | None


def run_on_board(
    program: Program,
    inputs: Iterable[Records],
    board: Board,
    *,
    port: str | None = None,
    upload: bool = True,
    total: int | None = None,
    progress: Progress = silent,
) -> BoardRun:
    """Run every input record on the board and in the reference, both from the initial state.

    With no `port`, the firmware is built and started here. With a `port`, which is a device or a
    pyserial URL, it is flashed if `upload`. `total` is the number of steps, for `progress`.
    """
    stretches = filter(len, inputs)
    first = next(stretches, None)
    if first is None:
        raise InputError("There are no samples to send, and a run of no steps proves nothing.")
    reference = Reference(program)
    mismatches, first_mismatch = 0, None
    with connected(program, board, port=port, upload=upload, progress=progress) as connection:
        session = connection.session
        activity = f"Running on {session.identity.board}"
        for records in chain([first], stretches):
            first_step, replies = session.steps, bytearray()
            for record in records:
                replies += session.step(record.tobytes()).output
                progress(activity, session.steps, total)
            actual = np.frombuffer(replies, output_dtype(program))
            count, mismatch = compare(program, reference.run(records), actual, first_step)
            mismatches += count
            first_mismatch = first_mismatch or mismatch
    return BoardRun(
        board=session.identity.board,
        emulated=port is None,
        steps=session.steps,
        mismatches=mismatches,
        retries=session.retries,
        first_mismatch=first_mismatch,
    )
