"""Stream records to a board, in real time if asked, and compare each reply with the reference."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import Program, Vector
from swobs.codegen.records import Mismatch, Records, compare
from swobs.codegen.visit import table_sizes
from swobs.designer.errors import InputError, ToolError
from swobs.designer.progress import Progress, silent
from swobs.hil.boards import Board
from swobs.hil.connection import Connection, connect
from swobs.hil.ports import DEFAULT_BAUD
from swobs.hil.results import BoardRun, Deadlines, MemoryUse, StepCost
from swobs.hil.self_test import diagnose

_NO_ESTIMATES = ("x_sigma", "d_sigma", "innovation")
"""The outputs that are not 0 even if the gains are."""


@dataclass(frozen=True, eq=False)
class Exchange:
    """One step: the record sent, the board's reply, and the reference's."""

    step: int
    sent: np.void
    actual: np.void
    expected: np.void
    mismatch: Mismatch | None
    cost: int | None
    late: bool | None
    """None unless the run is in real time."""


Watcher = Callable[[Exchange], None]


class Pacer:
    """Paces a real-time run: sample k is due k dt after the first, and its reply dt later.

    No sample is skipped: after a delay they go out at once, until the run has caught up.
    """

    def __init__(
        self,
        dt: float,
        clock: Callable[[], float] = time.perf_counter,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._dt, self._clock, self._sleep = dt, clock, sleep
        self._steps = self._missed = 0
        self._start = self._sent = self._worst = 0.0

    def wait(self) -> None:
        """Return when the next sample is due."""
        if not self._steps:
            self._start = self._clock()
        while (early := self._due() - self._clock()) > 0:
            self._sleep(min(early, 1.0))  # a huge dt would overflow sleep
        self._sent = self._clock()

    def answered(self) -> bool:
        """Note that the reply has come, and return whether it is late."""
        now = self._clock()
        self._steps += 1
        self._worst = max(self._worst, now - self._sent)
        late = now > self._due()
        self._missed += late
        return late

    def deadlines(self) -> Deadlines:
        """Return the count so far."""
        return Deadlines(self._dt, self._missed, self._worst)

    def _due(self) -> float:
        return self._start + self._steps * self._dt


def run_on_board(
    program: Program,
    inputs: Iterable[Records],
    board: Board,
    *,
    port: str | None = None,
    upload: bool = True,
    baud: int = DEFAULT_BAUD,
    dt: float | None = None,
    pacer: Pacer | None = None,
    watchers: Sequence[Watcher] = (),
    total: int | None = None,
    progress: Progress = silent,
) -> BoardRun:
    """Run every input record on the board and in the reference, both from the initial state.

    The `watchers` see each step before the next input is drawn, so it may depend on the reply.
    `dt` is for the cost's share of it, and `total`, the number of steps, for `progress`.
    """
    records = chain.from_iterable(inputs)
    first = next(records, None)
    if first is None:
        raise InputError("There are no samples to send, and a run of no steps proves nothing.")
    reference, statistics = Reference(program), _RunStatistics(program)
    with connect(
        program, board, port=port, upload=upload, baud=baud, progress=progress
    ) as connection:
        session = connection.session
        for record in chain([first], records):
            try:
                exchange = _run_step(connection, reference, record, pacer)
            except ToolError as error:
                if statistics.first_mismatch is None:
                    raise
                cause = diagnose(session.self_test, statistics.first_mismatch)
                raise ToolError(f"{error}\nThe board already differed. {cause}") from None
            for watch in (statistics.add, *watchers):
                watch(exchange)
            progress(f"Running on {session.identity.board}", session.steps, total)
    if not (statistics.has_nonzero_estimate or statistics.mismatches):
        raise InputError(
            "Every estimate was 0 throughout, as it would be with any gains, so the run proves "
            "nothing. Give samples in which the plant moves, or more steps."
        )
    return BoardRun(
        board=session.identity.board,
        emulated=connection.emulated,
        steps=session.steps,
        mismatches=statistics.mismatches,
        retries=session.retries,
        first_mismatch=statistics.first_mismatch,
        diagnosis=diagnose(session.self_test, statistics.first_mismatch),
        table_entries=sum(table_sizes(program).values()),
        entries_reached=len(reference.reads),
        cost=statistics.cost(connection, dt),
        memory=_memory_use(connection),
        realtime=pacer.deadlines() if pacer else None,
    )


def _run_step(
    connection: Connection, reference: Reference, record: np.void, pacer: Pacer | None
) -> Exchange:
    step = connection.session.steps
    if pacer:
        pacer.wait()
    reply = connection.session.step(record.tobytes())
    late = pacer.answered() if pacer else None
    expected = reference.run(np.asarray(record).reshape(1))
    actual = np.frombuffer(reply.output, expected.dtype)
    same_bytes = reply.output == expected.tobytes()
    mismatch = None if same_bytes else compare(reference.program, expected, actual, step)[1]
    return Exchange(
        step, record, actual[0], expected[0], mismatch, connection.ticks(reply.ticks), late
    )


class _RunStatistics:
    """Running counts and step costs, in constant memory."""

    def __init__(self, program: Program) -> None:
        vectors = (each.name for each in program.outputs if isinstance(each, Vector))
        self._estimates = [name for name in vectors if name not in _NO_ESTIMATES]
        self.has_nonzero_estimate = False
        """Whether the reference has given any estimate but 0 or NaN."""
        self.mismatches = 0
        self.first_mismatch: Mismatch | None = None
        self._least = self._worst = self._sum = self._timed = 0

    def add(self, exchange: Exchange) -> None:
        self.has_nonzero_estimate = self.has_nonzero_estimate or any(
            (np.abs(exchange.expected[name]) > 0).any() for name in self._estimates
        )
        self.mismatches += exchange.mismatch is not None
        self.first_mismatch = self.first_mismatch or exchange.mismatch
        if (cost := exchange.cost) is not None:
            self._least = min(self._least, cost) if self._timed else cost
            self._worst = max(self._worst, cost)
            self._sum += cost
            self._timed += 1

    def cost(self, connection: Connection, dt: float | None) -> StepCost | None:
        unit, hertz = connection.tick_unit, connection.session.hertz
        if unit is None or not self._timed:
            return None
        share = self._worst / hertz / dt if unit == "cycles" and hertz and dt else None
        mean = self._sum / self._timed
        return StepCost(self._least, mean, self._worst, unit, connection.emulated, share)


def _memory_use(connection: Connection) -> MemoryUse:
    footprint = connection.footprint
    return MemoryUse(
        flash=footprint.flash if footprint else None,
        ram=footprint.ram if footprint else None,
        observer_flash=footprint.observer_flash if footprint else None,
        observer_ram=connection.session.observer_ram,
        stack=connection.session.stack_bytes(),
    )
