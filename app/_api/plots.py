"""Plots and pages come after long work, so their files are checked before it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from swobs._api.arguments import AnyPath, check_output, check_writable
from swobs._plots.files import format_of
from swobs.designer.errors import InputError

if TYPE_CHECKING:
    from swobs.designer.design import Design
    from swobs.hil.verdict import BoardRun


def check_plot(plot: AnyPath | None, *others: AnyPath | None) -> None:
    """Refuse a plot that could not be written, or only over one of the call's other files."""
    if plot is None:
        return
    format_of(Path(plot))
    check_writable(plot)
    for other in filter(None, others):
        if os.path.realpath(other) == os.path.realpath(plot):
            raise InputError(f"The plot would overwrite {other}. Name another file for it.")
    check_output(plot, *others)


def check_page(page: AnyPath, *inputs: AnyPath | None) -> None:
    """Refuse a report that could not be written, or whose name promises another format."""
    check_writable(page)
    check_output(page, *inputs)
    if Path(page).suffix.lower() not in (".html", ".htm", ""):
        raise InputError(
            f"The report is an HTML page, and {page} is not the name of one. End it in .html. "
            "For a PDF, print the page from a browser."
        )


def run_title(design: Design, log: AnyPath | None, run: BoardRun | None = None) -> str:
    """Return what the picture of a run shows, so that it can be passed on alone."""
    samples = "a simulation" if log is None else Path(log).name
    title = f"{design.spec.name} ({design.method}) on {samples}"
    if run is None:
        return title
    board = f"{run.board} (emulated)" if run.emulated else run.board
    loop = ", closed loop" if run.closed_loop else ""
    return f"{title}{loop}, computed by {board}: {'passed' if run.passed else 'FAILED'}"
