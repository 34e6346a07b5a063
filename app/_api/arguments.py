"""Checks on what callers pass, made before any long work starts."""

import os
from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral
from pathlib import Path

from swobs.designer.errors import InputError
from swobs.designer.spec.named_files import with_named_files

AnyPath = str | os.PathLike[str]


def check_output(output: AnyPath | None, *inputs: AnyPath | None) -> None:
    """Refuse an output file that is a folder, or one of the inputs under whatever name or link."""
    if output is None:
        return
    target = Path(os.path.realpath(output))
    if target.is_dir():
        raise InputError(f"{output} is a folder. Name a file to write.")
    for source in with_named_files(filter(None, inputs)):
        with suppress(OSError):  # an output that does not exist yet is no input
            if target.is_file() and target.samefile(source):
                raise InputError(
                    f"Writing {output} would overwrite the input {source}. Name another output."
                )


def check_writable(output: AnyPath) -> None:
    """Refuse now a file that is written last, if its folder cannot be made or written to."""
    try:
        if Path(output).is_char_device() or Path(output).is_fifo():
            return
        target = Path(os.path.realpath(output))
        folder = next(parent for parent in target.parents if parent.exists())
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot write {output}: {cause}. Name another file.") from None
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(
            f"Cannot write {output}: {folder} is not a folder that you may write to. "
            "Name another file."
        )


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
    """Refuse titles of columns where there is no log, rather than simulate in its place."""
    if columns and log is None:
        raise InputError("Columns are named, but no log is given. Add --data, or drop --column.")
