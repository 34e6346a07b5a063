"""Each kind of output file is checked before the long work that fills it. Quick to import."""

from pathlib import Path

from swobs._api.arguments import AnyPath, check_apart, check_output
from swobs._plots.files import format_of
from swobs.designer.errors import InputError

_NOT_CSV = (".xlsx", ".xls", ".ods", ".toml", ".json", ".mat", ".npz")


def check_table(table: AnyPath | None, *inputs: AnyPath | None) -> None:
    """Refuse a CSV file that could not be written, or whose name promises another format."""
    check_output(table, *inputs)
    if table is not None and (suffix := Path(table).suffix.lower()) in _NOT_CSV:
        raise InputError(f"{table} would hold CSV, though its name says {suffix}. End it in .csv.")


def check_plot(plot: AnyPath | None, *others: AnyPath | None) -> None:
    """Refuse a plot that could not be written, or only over one of the call's other files."""
    if plot is not None:
        format_of(Path(plot))
    check_apart(plot, *others)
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
    check_apart(junit, trace)
    check_plot(plot, *inputs, trace, junit)
