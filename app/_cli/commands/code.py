"""The commands that generate the C and run it on this machine: generate, verify and run."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

import swobs
from swobs._api.arguments import check_plot, check_table
from swobs._cli.options import (
    Code,
    ColumnTitles,
    Log,
    Plot,
    RunSeed,
    RunSteps,
    Seed,
    SpecOrDesign,
    output_file,
    parse_column_options,
)
from swobs._cli.output import Failure, Outcome, format_count, format_note, progress_display
from swobs._defaults import VERIFIED_STEPS


def generate(
    source: SpecOrDesign,
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to fill.")],
) -> Outcome:
    """Write the observer as a C library.

    DIR/src/NAME.c and NAME.h are all that a project needs. The rest makes DIR a PlatformIO, Arduino
    and CMake library, with an example.
    """
    with progress_display() as progress:
        design = swobs.load_design(source, progress=progress)
    library = swobs.generate_code(design, output)
    files, cost = library.files, library.cost
    lines = [f"Wrote {format_count(len(files), 'file')}:", *(f"  {path}" for path in files)]
    fingerprint = swobs.design_fingerprint(design)
    data = {"directory": output, "files": files, "cost": asdict(cost), "fingerprint": fingerprint}
    lines += [f"Design fingerprint: {fingerprint}", *cost_lines(cost), *library.notes]
    outcome = Outcome(lines, {**data, "notes": library.notes})
    return outcome.suggesting("verify", source, "--code", output)


def verify(
    source: SpecOrDesign,
    code: Code = None,
    steps: Annotated[
        int, Option("--steps", min=1, metavar="N", help="How many steps to compare.")
    ] = VERIFIED_STEPS,
    seed: Seed = 0,
) -> Outcome:
    """Compare the C with the Python reference, bit for bit."""
    with progress_display() as progress:
        design = swobs.load_design(source, progress=progress)
        result = swobs.verify_code(design, code=code, steps=steps, seed=seed, progress=progress)
    return verification_outcome(result).suggesting("hil", source, "--board", "native")


def run(
    source: SpecOrDesign,
    output: Annotated[
        Path, output_file("--output", "-o", metavar="CSV", help="The file to write.")
    ],
    log: Log = None,
    columns: ColumnTitles = None,
    steps: RunSteps = None,
    seed: RunSeed = None,
    plot: Plot = None,
) -> Outcome:
    """Write the estimates for a log, or for a simulation.

    Each sample gets a row: its time if the log has it, the states and estimated disturbances,
    any sigmas and innovations, then `lost` and `status`: the very numbers that the C computes.
    With --data, it also says how well the model fits the log. It warns if the number type is too
    coarse for the signals.
    """
    check_table(output, source, log)
    check_plot(plot, source, log, output)
    with progress_display() as progress:
        design = swobs.load_design(source, progress=progress)
        summary = swobs.write_estimates(
            design,
            output,
            log=log,
            columns=parse_column_options(columns, design),
            steps=steps,
            seed=seed,
            plot=plot,
            progress=progress,
        )
    absent = "at which a sensor was due and lost" if design.sensors else "with a channel absent"
    lines = [
        f"Wrote {output}: {format_count(summary.steps, 'sample')} of {log or 'a simulation'}, "
        f"{summary.lost:,} {absent}."
    ]
    if summary.uncertified:
        lines.append(
            f"Outside the certified pattern (status 1): "
            f"{format_count(summary.uncertified, 'sample')}. "
            "`swobs design` says what the certificate covers."
        )
    if summary.not_finite:
        lines.append(
            f"With a non-finite value (status 2): {format_count(summary.not_finite, 'sample')}."
        )
    if summary.rejected:
        lines.append(
            "With a value rejected, by its gate or for its age (status 4): "
            f"{format_count(summary.rejected, 'sample')}."
        )
    if summary.restarted:
        lines.append(
            "With a restart from the sensors (status 16): "
            f"{format_count(summary.restarted, 'sample')}. "
            "A sensor or the plant jumped there, or the model is wrong. If a sensor can be wrong "
            "for that long, give it a longer restart_after."
        )
    lines += misfit_lines(summary.misfit)
    data = {**asdict(summary), "output": output, "plot": plot}
    return Outcome([*lines, *summary.notes, *([f"Wrote {plot}."] if plot else [])], data)


def misfit_lines(misfit: dict[str, float]) -> list[str]:
    """Return how well the model fits a log, if that is known."""
    from swobs.designer.validation.diagnosis import format_misfit  # slow to import

    values = ", ".join(f'"{name}" {format_misfit(value)}' for name, value in misfit.items())
    return [f"Misfit, about 1 when the model fits: {values}."] if misfit else []


def verification_outcome(result: swobs.Verification) -> Outcome:
    """Return the verdict on the host's C."""
    lines = [
        host_line(result),
        coverage_line(result),
        *_further_coverage(result),
        f"  Drift from the float64 textbook recursion: {result.drift:.1e} of a signal's peak.",
    ]
    if result.steps < result.steps_needed:
        lines.append(f"  To try every gain to its last bit, use --steps {result.steps_needed}.")
    if result.long_steps:
        lines.append(
            "  It is not the text that swobs generates, so it also passed long runs: "
            f"{format_count(result.long_steps, 'step')}."
        )
    lines += [f"  {format_note(note)}" for note in result.notes]
    failure = None
    if result.mismatches:
        failure = Failure(
            f"The C differs from the reference, first at {result.first_mismatch}.\n"
            f"{result.diagnosis}",
            swobs.CheckError.exit_status,
        )
    return Outcome(lines, asdict(result), failure)


def host_line(result: swobs.Verification) -> str:
    """Return how the C compared with the reference on this machine."""
    return f"Host C against the reference: {mismatch_summary(result)}."


def cost_lines(cost: swobs.CodeCost) -> list[str]:
    """Return what the generated C takes, in time and in memory."""
    return [
        "A step with finite values takes at most "
        f"{format_count(cost.multiplications, 'multiplication')} and "
        f"{format_count(cost.additions, 'addition')}.",
        f"The tables take {cost.table_bytes:,} bytes of flash, and each observer "
        f"{cost.state_bytes:,} bytes of RAM.",
    ]


def coverage_line(result: swobs.Verification | swobs.BoardRun) -> str:
    """Return how much of the gain tables a comparison has tested."""
    return f"  Table entries reached: {result.entries_reached:,} of {result.table_entries:,}."


def _further_coverage(result: swobs.Verification) -> list[str]:
    counts = {
        "Branches taken": (result.branches_reached, result.branches),
        "Ring positions reached": (result.positions_reached, result.ring_positions),
    }
    return [f"  {what}: {some:,} of {every:,}." for what, (some, every) in counts.items() if every]


def mismatch_summary(result: swobs.Verification | swobs.BoardRun) -> str:
    """Return for example `0 mismatches in 2,000 steps`."""
    mismatches = format_count(result.mismatches, "mismatch", "mismatches")
    return f"{mismatches} in {format_count(result.steps, 'step')}"
