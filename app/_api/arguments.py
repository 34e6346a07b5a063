"""Checks on a caller's paths and numbers, made before any long work starts.

The command line calls them too, so this module must stay quick to import.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral
from pathlib import Path

from swobs.designer.errors import InputError
from swobs.designer.io.files import require_writable

AnyPath = str | os.PathLike[str]

_NON_CSV_SUFFIXES = (".xlsx", ".xls", ".ods", ".toml", ".json", ".mat", ".npz")

_PLOT_FORMATS = (".png", ".svg", ".pdf")


def check_output(output: AnyPath | None, *inputs: AnyPath | None) -> None:
    """Refuse a file that cannot be written, or is one of the inputs under whatever name or link."""
    if output is None:
        return
    from swobs.designer.io.spec_file import with_named_files  # numpy would slow --help

    require_writable(Path(output))
    target = Path(os.path.realpath(output))
    for source in with_named_files(filter(None, inputs)):
        with suppress(OSError):  # an output that does not exist yet is no input
            if target.is_file() and target.samefile(source):
                raise InputError(
                    f"Writing {output} would overwrite the input {source}. Name another output."
                )


def check_table(table: AnyPath | None, *inputs: AnyPath | None) -> None:
    """Refuse a CSV file that could not be written, or whose name promises another format."""
    check_output(table, *inputs)
    if table is not None and (suffix := Path(table).suffix.lower()) in _NON_CSV_SUFFIXES:
        raise InputError(f"{table} would hold CSV, though its name says {suffix}. End it in .csv.")


def check_plot(plot: AnyPath | None, *others: AnyPath | None) -> None:
    """Refuse a plot of an unknown format, or one that is unwritable or another of these files."""
    if plot is not None and Path(plot).suffix.lower() not in _PLOT_FORMATS:
        raise InputError(
            f"Cannot tell the format of the plot {plot}. End its name in .png, .svg or .pdf."
        )
    _check_distinct(plot, *others)
    check_output(plot, *others)


def check_page(page: AnyPath, *inputs: AnyPath | None) -> None:
    """Refuse a report that could not be written, or whose name promises another format."""
    check_output(page, *inputs)
    if Path(page).suffix.lower() not in (".html", ".htm", ""):
        raise InputError(
            f"The report is an HTML page, and {page} is not the name of one. End it in .html. "
            "For a PDF, print the page from a browser."
        )


def check_board_files(
    trace: AnyPath | None, junit: AnyPath | None, plot: AnyPath | None, *inputs: AnyPath | None
) -> None:
    """Refuse the files of a run on a board, unless each can be written, and to its own place."""
    check_table(trace, *inputs)
    check_output(junit, *inputs)
    _check_distinct(junit, trace)
    check_plot(plot, *inputs, trace, junit)


def check_simulation(steps: int | None, seed: int) -> None:
    """Refuse a number of samples or a seed that no simulation can take."""
    for name, number in (("steps", 1 if steps is None else steps), ("seed", seed)):
        if not isinstance(number, Integral):
            raise InputError(f"{name} is {number!r}, but must be an integer.")
    if steps is not None and steps < 1:
        raise InputError(f"steps is {steps}, but must be at least 1.")
    if seed < 0:
        raise InputError(f"seed is {seed}, but must be at least 0.")


def check_columns(columns: Mapping[str, str] | None, log: AnyPath | None) -> None:
    """Refuse a mapping of columns without a log, which would silently give a simulation."""
    if columns and log is None:
        raise InputError("Columns are named, but no log is given. Add --data, or drop --column.")


def _check_distinct(output: AnyPath | None, *others: AnyPath | None) -> None:
    """Refuse an output that has the path of another, though neither may exist yet."""
    for other in filter(None, others):
        if output is not None and os.path.realpath(output) == os.path.realpath(other):
            raise InputError(f"Writing {output} would overwrite {other}. Name two files.")
