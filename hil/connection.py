"""Get a session with any board: emulated, flashed through a port, or already running on one."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from swobs.codegen.ir import Program
from swobs.designer.errors import InputError
from swobs.designer.progress import Progress, silent
from swobs.hil.boards import Board, Qemu
from swobs.hil.build import built, checked_project
from swobs.hil.emulator import emulated
from swobs.hil.footprint import Footprint
from swobs.hil.link import Link
from swobs.hil.ports import DEFAULT_BAUD, open_port
from swobs.hil.session import Session
from swobs.hil.tools import missing_tools, require_tools
from swobs.hil.upload import flash, reopen


@dataclass(frozen=True)
class Connection:
    """A board that has answered, and what swobs knows of it from having started it."""

    session: Session
    emulated: bool
    """Whether swobs itself started an emulator or a host process. It cannot see behind a port."""
    footprint: Footprint | None
    """None if swobs did not build the firmware."""
    instruction_nanoseconds: int | None = None
    """Set if the board's clock is an emulator's, which advances by this much per instruction."""

    @property
    def tick_unit(self) -> str | None:
        """The unit of what `ticks` returns."""
        return "instructions" if self.instruction_nanoseconds else self.session.tick_unit

    def ticks(self, reported: int | None) -> int | None:
        """Return the cost of a step, given the ticks that the board reported for it."""
        if reported is None or self.instruction_nanoseconds is None:
            return reported
        return round(reported / self.instruction_nanoseconds)


@contextmanager
def connected(
    program: Program,
    board: Board,
    *,
    port: str | None = None,
    upload: bool = True,
    baud: int = DEFAULT_BAUD,
    progress: Progress = silent,
) -> Iterator[Connection]:
    """Yield a connection to a board that runs this program, from its initial state.

    With no `port`, the firmware is built and started here. With one, it is built and flashed,
    unless `upload` is false.
    """
    if port is None:
        _require_emulator(board, upload)
        with _started(program, board, baud, progress) as connection:
            yield connection
        return
    footprint = flash(program, board, port, baud, progress) if upload else None
    with (reopen if upload else open_port)(port, baud) as line:
        yield Connection(Session(Link(line, f"the board on {port}"), program), False, footprint)


def _require_emulator(board: Board, upload: bool) -> None:
    if not upload:
        raise InputError(
            "--no-upload attaches to a board that is already running, so it needs --port. "
            "Leave both out to have swobs start the board."
        )
    if board.platform:
        raise InputError(
            f'swobs has no emulator for the board "{board.name}", so it needs --port. '
            "`swobs boards` lists the serial ports, and the boards that swobs can start."
        )


@contextmanager
def _started(program: Program, board: Board, baud: int, progress: Progress) -> Iterator[Connection]:
    require_tools(board, missing_tools(board))
    with ExitStack() as stack:
        # The folder goes once the board has answered, so a run that is killed leaves nothing.
        with built(program, board, checked_project(program, board, baud), progress) as (_, made):
            line = stack.enter_context(emulated(board, made.elf))
            session = Session(Link(line, f'the board "{board.name}"'), program)
        pace = None
        if isinstance(board.emulator, Qemu) and session.tick_unit == "nanoseconds":
            pace = 2**board.emulator.shift
        yield Connection(session, True, made.footprint, pace)
