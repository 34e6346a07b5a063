"""The commands that run the whole chain, from a spec to a board: demo and report."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Argument, Option

import swobs
from swobs._api.arguments import check_page
from swobs._cli.commands.boards import board_line, board_outcome
from swobs._cli.commands.code import cost_lines, host_line, misfit_lines, verification_outcome
from swobs._cli.commands.designs import design_outcome
from swobs._cli.options import (
    Baud,
    Code,
    ColumnTitles,
    Log,
    NoUpload,
    Port,
    RunSeed,
    RunSteps,
    SpecOrDesign,
    output_file,
    parse_column_options,
)
from swobs._cli.output import Failure, Outcome, format_count, progress_display
from swobs.hil.ports import DEFAULT_BAUD

_EXAMPLE = "aircraft"
_BOARD = "netduinoplus2"
_FALLBACK_BOARD = "native"


def demo(
    example: Annotated[
        str, Argument(metavar="EXAMPLE", help="One of those that `swobs init --list` shows.")
    ] = _EXAMPLE,
) -> Outcome:
    """Run the whole chain on a bundled example.

    Designs an observer, generates its C, and compares that with the Python
    reference: on this machine, then on an emulated Cortex-M4F if its tools are installed.
    Leaves no files behind.
    """
    missing = next(board.missing for board in swobs.list_boards() if board.name == _BOARD)
    board = _FALLBACK_BOARD if missing else _BOARD
    with TemporaryDirectory(prefix="swobs-") as scratch, progress_display() as progress:
        spec, code = Path(scratch, "spec.toml"), Path(scratch, "code")
        swobs.write_example(example, spec)
        design = swobs.load_design(spec, progress=progress)
        stages = {
            "design": design_outcome(design),
            "generate": _library_outcome(swobs.generate_code(design, code), code),
            "verify": verification_outcome(swobs.verify_code(design, code=code, progress=progress)),
            "hil": board_outcome(swobs.verify_on_board(design, board, progress=progress)),
        }
    lines = [line for name, stage in stages.items() for line in _stage_lines(name, stage)]
    if missing:
        lines.append(f"To run on an emulated Cortex-M4F instead, install {' and '.join(missing)}.")
    failure = next((stage.failure for stage in stages.values() if stage.failure), None)
    data = {name: stage.data for name, stage in stages.items()}
    return Outcome(lines, data, failure).suggesting("init")


def report(
    source: SpecOrDesign,
    output: Annotated[
        Path, output_file("--output", "-o", metavar="HTML", help="The page to write.")
    ],
    *,
    log: Log = None,
    columns: ColumnTitles = None,
    steps: RunSteps = None,
    seed: RunSeed = None,
    no_compare: Annotated[
        bool, Option("--no-compare", help="Leave out the other methods, which take the most time.")
    ] = False,
    code: Code = None,
    board: Annotated[
        str | None,
        Option("--board", metavar="NAME", help="Also run on this board, as `swobs hil` does."),
    ] = None,
    port: Port = None,
    no_upload: NoUpload = False,
    baud: Baud = DEFAULT_BAUD,
) -> Outcome:
    """Write one self-contained HTML page for a design review.

    It holds what is guaranteed and what is not, the spec, plots of a run, the comparison of
    methods, the gains, their cost, and whether the C equals the reference.
    """
    check_page(output, source, log)
    with progress_display() as progress:
        design = swobs.load_design(source, progress=progress)
        summary = swobs.write_report(
            design,
            output,
            log=log,
            columns=parse_column_options(columns, design),
            steps=steps,
            seed=seed,
            compare=not no_compare,
            code=code,
            board=board,
            port=port,
            upload=not no_upload,
            baud=baud,
            progress=progress,
        )
    lines = []
    if summary.verification:
        lines.append(host_line(summary.verification))
    if summary.board_run:
        lines.append(board_line(summary.board_run))
    lines += misfit_lines(summary.misfit)
    failure = None
    if summary.failures:
        failure = Failure("\n".join(summary.failures), swobs.CheckError.exit_status)
    data = {**asdict(summary), "output": output}
    return Outcome([*lines, *summary.notes, f"Wrote {output}."], data, failure)


def _library_outcome(library: swobs.Library, directory: Path) -> Outcome:
    names = [path.relative_to(directory).as_posix() for path in library.files]
    sources = " and ".join(name for name in names if name.startswith("src/"))
    written = f"{sources}, in a library of {format_count(len(names), 'file')}."
    data = {"files": names, "cost": asdict(library.cost)}
    return Outcome([written, *cost_lines(library.cost)], data)


def _stage_lines(name: str, stage: Outcome) -> list[str]:
    return [f"swobs {name}", *(f"  {line}" for line in stage.lines), ""]
