"""The results of a run on a board: equality with the reference, step time, memory and deadlines."""

from dataclasses import dataclass

from swobs.codegen.records import Mismatch


@dataclass(frozen=True)
class StepCost:
    """What one step of the observer took on the board, without the serial line."""

    least: int
    mean: float
    worst: int
    unit: str
    """One of "cycles", "instructions", "nanoseconds" and "microseconds"."""
    emulated: bool
    share_of_dt: float | None
    """Of the worst step. None unless the board counts true cycles at a known rate."""

    def __str__(self) -> str:
        return f"least {self.least:,}, mean {self.mean:,.0f}, worst {self.worst:,} {self.unit}"


@dataclass(frozen=True)
class MemoryUse:
    """Sizes in bytes, or None where they are not known."""

    flash: int | None
    """The whole test firmware. Like the next two, it is known only if swobs built it."""
    ram: int | None
    observer_flash: int | None
    observer_ram: int
    stack: int | None
    """The deepest step's, measured on the board."""


@dataclass(frozen=True)
class Deadlines:
    """How a run in real time kept up. Times are in seconds."""

    dt: float
    missed: int
    """Steps whose reply came after the next sample was due."""
    worst_round_trip: float
    """From sending a sample to having its reply."""


@dataclass(frozen=True)
class Straying:
    """The excursions of the true state from 0 in a closed loop, by the name of each state."""

    peak: dict[str, float]
    rms: dict[str, float]
    divergence: str | None
    """Which state passed its limit, and when. The run ended there."""


@dataclass(frozen=True)
class BoardRun:
    """The verdict of a run, with what was measured on the way."""

    board: str
    """The board that the firmware says it was built for."""
    emulated: bool
    """Whether swobs itself started an emulator or a host process. It cannot see behind a port."""
    steps: int
    mismatches: int
    retries: int
    """How often a step was sent again because it, or its reply, was damaged or late."""
    first_mismatch: Mismatch | None
    diagnosis: str | None
    """The first mismatch and its likely cause or, with none, a warning from the self-test."""
    table_entries: int
    entries_reached: int
    """How many of the `table_entries` the samples called for. The others were not tested."""
    cost: StepCost | None
    """None if the board has no counter."""
    memory: MemoryUse
    realtime: Deadlines | None = None
    closed_loop: Straying | None = None
    gaps: int = 0
    """Places at which the log's time column shows rows to be missing."""
    notes: tuple[str, ...] = ()
    """Warnings about an older design, and what was assumed or found in the log, such as gaps."""

    @property
    def failures(self) -> tuple[str, ...]:
        """Why the run failed, if it did."""
        differs = f"The board differs from the reference. {self.diagnosis}"
        diverged = self.closed_loop.divergence if self.closed_loop else None
        return tuple(filter(None, [differs if self.mismatches else None, diverged]))

    @property
    def passed(self) -> bool:
        """Whether every step equals the reference, and a closed loop kept within its limits."""
        return not self.failures


def board_title(run: BoardRun) -> str:
    """Return the board's name, marked if emulated so that it is never taken for hardware."""
    return f"{run.board} (emulated)" if run.emulated else run.board


def self_test_warning(run: BoardRun) -> str | None:
    """Return the flaws that the arithmetic self-test found, if no step differed all the same."""
    return None if run.mismatches else run.diagnosis
