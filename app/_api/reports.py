"""Write the report: one HTML page for a design review, with every check on it run afresh."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from swobs._api.arguments import AnyPath, check_page
from swobs._api.boards import verify_on_board
from swobs._api.comparisons import compare_methods, steps_to_compare
from swobs._api.designs import require_design
from swobs._api.runs import input_files, length_and_seed, open_samples
from swobs._report.evidence import Evidence, RecordedRun, check_host_code, record_run
from swobs.codegen.verification.divergence import check_older_design
from swobs.codegen.verification.verify import Verification
from swobs.designer.design import Design
from swobs.designer.errors import InputError
from swobs.designer.io.files import write_text
from swobs.designer.progress import Progress, silent
from swobs.hil.ports import DEFAULT_BAUD
from swobs.hil.results import BoardRun, self_test_warning


@dataclass(frozen=True)
class ReportSummary:
    """What the checks for a report found."""

    verification: Verification | None
    """Of the C on this machine. None if it could not be run, or not to the end."""
    board_run: BoardRun | None
    failures: tuple[str, ...]
    """Each check that was run and failed. The page shows them at its top."""
    notes: tuple[str, ...]
    """Why the C was not verified, what was assumed or found in the log, and a board's warning."""
    misfit: dict[str, float] = field(default_factory=dict, compare=False)
    """As in `RunSummary`."""


def write_report(
    design: Design,
    path: AnyPath,
    *,
    log: AnyPath | None = None,
    columns: Mapping[str, str] | None = None,
    steps: int | None = None,
    seed: int | None = None,
    compare: bool = True,
    code: AnyPath | None = None,
    board: str | None = None,
    port: str | None = None,
    upload: bool = True,
    baud: int = DEFAULT_BAUD,
    progress: Progress = silent,
) -> ReportSummary:
    """Write one self-contained HTML page: guarantee, plots, comparison, gains, cost and equality.

    `log`, `columns`, `steps` and `seed` choose the samples as in `write_estimates`. `compare`
    designs the other methods too, which can take a minute. `code` is as in `verify_code`, and
    `board`, `port`, `upload` and `baud` are as in `verify_on_board`.

    With no C compiler the page says that the C is not verified. A difference is no exception:
    the page shows it, and `failures` holds it.
    """
    require_design(design)
    check_page(path, *input_files(design, log))
    if board is None and (port is not None or not upload or baud != DEFAULT_BAUD):
        raise InputError("--port, --no-upload and --baud are about a board. Add --board.")
    if board is not None and log is not None and Path(log).is_fifo():
        raise InputError(f"With a board the log is read twice, but {log} is a pipe. Save it first.")
    design.check()
    check_older_design(design)  # to refuse one that diverges. The run repeats its warnings.
    run = _run_on_samples(design, log, columns, steps, seed, progress)
    board_run = None
    if board is not None:
        board_run = verify_on_board(
            design,
            board,
            port=port,
            upload=upload,
            baud=baud,
            log=log,
            columns=columns,
            steps=steps,
            seed=seed,
            progress=progress,
        )
    host = check_host_code(design, None if code is None else Path(code), run.seed, progress)
    comparison = None
    if compare:
        length = steps_to_compare(design)
        comparison = compare_methods(design, steps=length, seed=run.seed, progress=progress)
    evidence = Evidence(design, run, host, board_run, comparison)
    progress("Drawing the page", 0, None)
    from swobs._report.page import render_page  # slow to import

    write_text(Path(path), render_page(evidence))
    notes = (*run.precision, *run.fit.warnings, *run.notes, *run.fit.notes)
    if host.verification:
        notes = (*notes, *host.verification.notes)
    if host.obstacle:
        notes = (f"The C is not verified, and the page says so. {host.obstacle}", *notes)
    if board_run and (warning := self_test_warning(board_run)):
        notes = (*notes, f"Warning: {warning}")
    return ReportSummary(host.verification, board_run, evidence.failures, notes, run.fit.misfit)


def _run_on_samples(
    design: Design,
    log: AnyPath | None,
    columns: Mapping[str, str] | None,
    steps: int | None,
    seed: int | None,
    progress: Progress,
) -> RecordedRun:
    source = open_samples(design, log, steps, seed, columns)
    name = None if log is None else Path(log).name
    return record_run(design, source, name, length_and_seed(design, steps, seed)[1], progress)
