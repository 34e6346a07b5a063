"""A run on a board, in words."""

from __future__ import annotations

from dataclasses import asdict

import swobs
from swobs._cli.commands.code import coverage_line, tally
from swobs._cli.outcome import Failure, Outcome, counted


def board_outcome(run: swobs.BoardRun) -> Outcome:
    """Return the verdict on a board, and what was measured there."""
    from swobs.hil.verdict import warning_of  # slow to import

    lines = [board_line(run), coverage_line(run), _cost(run.cost)]
    memory = run.memory
    lines += size_lines(
        "Observer", flash=memory.observer_flash, RAM=memory.observer_ram, stack=memory.stack
    )
    lines += size_lines("Test firmware", flash=memory.flash, RAM=memory.ram)
    if pace := run.realtime:
        lines.append(
            f"Real time: {pace.missed:,} of {counted(run.steps, 'deadline')} missed at dt = "
            f"{pace.dt * 1e3:g} ms. The worst round trip took {pace.worst_round_trip * 1e3:.2f} ms."
        )
    if loop := run.closed_loop:
        lines.append(f"Closed loop: {'diverged' if loop.divergence else 'held'}. The true state:")
        width = max(map(len, loop.peak))
        lines += [
            f"  {name:{width}}  peak {peak:<9.3g}  RMS {loop.rms[name]:.3g}"
            for name, peak in loop.peak.items()
        ]
    if warning := warning_of(run):
        lines.append(f"Warning: {warning}")
    failure = None if run.passed else Failure("\n".join(run.failures), swobs.CheckError.exit_status)
    return Outcome([*lines, *run.notes], asdict(run), failure)


def board_line(run: swobs.BoardRun) -> str:
    """Return which board answered, and how it compared."""
    from swobs.hil.verdict import board_title  # slow to import

    retries = counted(run.retries, "retry", "retries")
    return f"Board {board_title(run)} against the reference: {tally(run)}, {retries}."


def _cost(cost: swobs.StepCost | None) -> str:
    if cost is None:
        return "Step: not timed, as this board has no counter that works."
    line = f"Step: {cost}{' (emulated)' if cost.emulated else ''}."
    if cost.share_of_dt is None:
        return line
    return f"{line} The worst is {100 * cost.share_of_dt:.3g}% of dt."


def size_lines(what: str, **sizes: int | None) -> list[str]:
    """Return a line with the bytes of each memory, or none if no size is known."""
    known = [f"{size:,} bytes of {memory}" for memory, size in sizes.items() if size is not None]
    return [f"{what}: {', '.join(known)}."] if known else []
