"""Plots as files. Imports matplotlib only once there is something to draw."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from swobs.designer.errors import InputError
from swobs.designer.io.files import replacing

if TYPE_CHECKING:
    from swobs._plots.canvas import Drawing
    from swobs._plots.recording import Recording
    from swobs.designer.comparison.scores import Comparison
    from swobs.hil.verdict import BoardRun

_FORMATS = ("png", "svg", "pdf")


def format_of(path: Path) -> str:
    """Return the format that a file's suffix asks for, or raise InputError."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise InputError(
            f"Cannot tell the format of the plot {path}. End its name in .png, .svg or .pdf."
        )
    return kind


def plot_run(
    path: Path, recording: Recording, log: str | PathLike[str] | None, run: BoardRun | None = None
) -> None:
    """Write the estimates of a run and, if the truth is known, their errors beside them."""
    from swobs._plots.runs import run_title, whole_run

    name = None if log is None else Path(log).name
    _write(path, whole_run(recording, run_title(recording.design, name, run)))


def plot_comparison(path: Path, comparison: Comparison) -> None:
    """Write the state error of each method in each scenario."""
    from swobs._plots.comparisons import state_errors

    title = f"{comparison.name}: {comparison.steps:,} samples of the same noise and losses"
    _write(path, state_errors(comparison, title=title))


def _write(path: Path, drawing: Drawing) -> None:
    from swobs._plots.canvas import rendered

    content = rendered(drawing, format_of(path))
    with replacing(path) as draft:
        draft.write_bytes(content)
