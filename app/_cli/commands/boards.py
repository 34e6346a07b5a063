"""The commands for hardware in the loop: firmware, hil and boards."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

import swobs
from swobs._api.arguments import check_board_files
from swobs._cli.commands.code import coverage_line, mismatch_summary
from swobs._cli.options import (
    Baud,
    Board,
    ColumnTitles,
    Log,
    NoUpload,
    Plot,
    Port,
    RunSeed,
    RunSteps,
    SpecOrDesign,
    output_file,
    parse_column_options,
)
from swobs._cli.output import Failure, Outcome, format_count, progress_display
from swobs.hil.ports import DEFAULT_BAUD


def firmware(
    source: SpecOrDesign,
    board: Board,
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder for the project.")
    ],
    baud: Baud = DEFAULT_BAUD,
) -> Outcome:
    """Build the test firmware with PlatformIO.

    It is the observer with a serial protocol around it, for `swobs hil`, which can also build it by
    itself. For the C to put in your own firmware, use `swobs generate`.
    """
    with progress_display() as progress:
        design = swobs.load_design(source, progress=progress)
        built = swobs.build_firmware(design, board, output, baud=baud, progress=progress)
    sizes, stack = built.footprint, built.footprint.stack_allowance
    lines = [
        f"Built {built.elf}.",
        *_size_lines("Firmware", flash=sizes.flash, RAM=sizes.ram),
        *([f"Its stack needs at most {stack:,} bytes more."] if stack else []),
        *_size_lines("Observer", flash=sizes.observer_flash, RAM=sizes.observer_ram),
    ]
    notes = [f"Warning: {design.rounding_warning}"] if design.rounding_warning else []
    data = {"board": board, "baud": baud, **asdict(built), "notes": notes}
    outcome = Outcome([*lines, *notes], data)
    if board not in (status.name for status in swobs.list_boards()):
        return outcome.suggesting("boards")  # to find its port
    speed = () if baud == DEFAULT_BAUD else ("--baud", str(baud))
    return outcome.suggesting("hil", source, "--board", board, *speed)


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
    with progress_display() as progress:
        design = swobs.load_design(source, progress=progress)
        result = swobs.verify_on_board(
            design,
            board,
            port=port,
            upload=not no_upload,
            baud=baud,
            log=log,
            columns=parse_column_options(columns, design),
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


def boards() -> Outcome:
    """List the boards and the serial ports.

    Says of each board what it still needs installed.
    """
    found, ports = swobs.list_boards(), swobs.list_ports()
    width = max(len(board.name) for board in found)
    lines = []
    for board in found:
        state = "not ready" if board.missing else "ready"
        lines.append(f"{board.name:{width}}  {state:9}  {board.description}")
        lines += [f"{'':{width}}  needs {tool}" for tool in board.missing]
    lines += [
        "",
        "Any PlatformIO board with the Arduino framework can be flashed through --port.",
        "Give its id, as in esp32dev, or else its platform too, as in espressif32:esp32dev.",
        "",
        "Serial ports:" if ports else "No serial port was found.",
        *(f"  {name}  {description}".rstrip() for name, description in ports.items()),
    ]
    data = {
        "boards": [{**asdict(board), "ready": not board.missing} for board in found],
        "ports": [{"name": name, "description": text} for name, text in ports.items()],
    }
    return Outcome(lines, data)


def board_outcome(run: swobs.BoardRun) -> Outcome:
    """Return the verdict on a board, and what was measured there."""
    from swobs.hil.results import self_test_warning  # slow to import

    lines = [board_line(run), coverage_line(run), _step_cost_line(run.cost)]
    memory = run.memory
    lines += _size_lines(
        "Observer", flash=memory.observer_flash, RAM=memory.observer_ram, stack=memory.stack
    )
    lines += _size_lines("Test firmware", flash=memory.flash, RAM=memory.ram)
    if deadlines := run.realtime:
        lines.append(
            f"Real time: {deadlines.missed:,} of {format_count(run.steps, 'deadline')} missed at "
            f"dt = {deadlines.dt * 1e3:g} ms. The worst round trip took "
            f"{deadlines.worst_round_trip * 1e3:.2f} ms."
        )
    if loop := run.closed_loop:
        lines.append(f"Closed loop: {'diverged' if loop.divergence else 'held'}. The true state:")
        width = max(map(len, loop.peak))
        lines += [
            f"  {name:{width}}  peak {peak:<9.3g}  RMS {loop.rms[name]:.3g}"
            for name, peak in loop.peak.items()
        ]
    if warning := self_test_warning(run):
        lines.append(f"Warning: {warning}")
    failure = None if run.passed else Failure("\n".join(run.failures), swobs.CheckError.exit_status)
    return Outcome([*lines, *run.notes], asdict(run), failure)


def board_line(run: swobs.BoardRun) -> str:
    """Return which board answered, and how it compared."""
    from swobs.hil.results import board_title  # slow to import

    retries = format_count(run.retries, "retry", "retries")
    return f"Board {board_title(run)} against the reference: {mismatch_summary(run)}, {retries}."


def _step_cost_line(cost: swobs.StepCost | None) -> str:
    if cost is None:
        return "Step: not timed, as this board has no counter that works."
    line = f"Step: {cost}{' (emulated)' if cost.emulated else ''}."
    if cost.share_of_dt is None:
        return line
    return f"{line} The worst is {100 * cost.share_of_dt:.3g}% of dt."


def _size_lines(what: str, **sizes: int | None) -> list[str]:
    """Return a line with the bytes of each memory, or none if no size is known."""
    known = [f"{size:,} bytes of {memory}" for memory, size in sizes.items() if size is not None]
    return [f"{what}: {', '.join(known)}."] if known else []
