"""Stream records to a board, and compare its replies with the reference, bit for bit."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from swobs.codegen.comparison import Mismatch, compare
from swobs.codegen.program import Program
from swobs.codegen.records import Records, output_dtype
from swobs.codegen.reference import Reference
from swobs.designer.errors import InputError
from swobs.designer.progress import Progress, silent
from swobs.hil.boards import Board, missing_tools, require_tools
from swobs.hil.build import build_firmware
from swobs.hil.emulator import emulated
from swobs.hil.link import Link
from swobs.hil.ports import open_port
from swobs.hil.session import Session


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
    pyserial URL, the board must already run it. `total` is the number of steps, for `progress`.
    """
    _check_options(board, port, upload)
    stretches = filter(len, inputs)
    first = next(stretches, None)
    if first is None:
        raise InputError("There are no samples to send, and a run of no steps proves nothing.")
    reference = Reference(program)
    mismatches, first_mismatch = 0, None
    with _session(program, board, port, progress) as session:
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


def _check_options(board: Board, port: str | None, upload: bool) -> None:
    if port is None and not upload:
        raise InputError(
            "--no-upload attaches to a board that is already running, so it needs --port. "
            "Leave both out to have swobs start the board."
        )
    if port is not None and upload:
        raise InputError(
            f'swobs cannot flash the board "{board.name}" through {port}. Build the firmware with '
            "`swobs firmware`, flash or start its firmware.elf yourself, and add --no-upload. "
            "Or leave out --port to have swobs start the board."
        )


@contextmanager
def _session(
    program: Program, board: Board, port: str | None, progress: Progress
) -> Iterator[Session]:
    with ExitStack() as stack:
        if port is not None:
            link = Link(stack.enter_context(open_port(port)), f"the board on {port}")
            session = Session(link, program)
        else:
            require_tools(board, missing_tools(board))
            # The folder goes once the board has answered, so a run that is killed leaves nothing.
            with TemporaryDirectory(prefix="swobs-") as scratch:
                firmware = build_firmware(program, board, Path(scratch), progress)
                line = stack.enter_context(emulated(board, firmware.elf))
                session = Session(Link(line, f'the board "{board.name}"'), program)
        yield session
