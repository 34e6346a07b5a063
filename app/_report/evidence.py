"""What was run for a report. The page is made from this alone, and so can claim nothing else."""

from dataclasses import dataclass

from swobs._plots.recording import Recording
from swobs.codegen.verification.verify import Verification
from swobs.designer.comparison.scores import Comparison
from swobs.designer.design import Design
from swobs.hil.verdict import BoardRun


@dataclass(frozen=True)
class HostCheck:
    """The C on this machine: compared to the end, or failed on the way, or not run at all."""

    verification: Verification | None = None
    fault: str | None = None
    obstacle: str | None = None
    folder: str | None = None
    """The name of the folder that held the C, unless it was generated afresh."""

    @property
    def failures(self) -> list[str]:
        if self.verification and self.verification.mismatches:
            first = self.verification.first_mismatch
            return [f"The C differs from the reference, first at {first}."]
        return [self.fault] if self.fault else []


@dataclass(frozen=True)
class Run:
    """The observer on a log or a simulation."""

    whole: Recording
    close_up: Recording | None
    log: str | None
    """The log's name, with no folder."""
    seed: int
    notes: tuple[str, ...]

    @property
    def failures(self) -> list[str]:
        if not (escapes := self.whole.count("escaped")):
            return []
        return [
            f"A simulated state was outside its box (count: {escapes:,}). Do not use this design. "
            "This is a fault in swobs: please report it, with the spec."
        ]


@dataclass(frozen=True)
class Evidence:
    """A design whose certificate has just been rechecked, and all else. None was not asked for."""

    design: Design
    run: Run
    host: HostCheck
    board: BoardRun | None
    comparison: Comparison | None

    @property
    def failures(self) -> tuple[str, ...]:
        """Every check that was run and failed."""
        on_board = self.board.failures if self.board else ()
        return (*self.host.failures, *on_board, *self.run.failures)
