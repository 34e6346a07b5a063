"""Checks on what callers pass, made before any long work starts."""

import os
from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral
from pathlib import Path

from swobs.designer.errors import InputError
from swobs.designer.io.files import require_writable
from swobs.designer.io.spec_file import with_named_files

AnyPath = str | os.PathLike[str]


def check_output(output: AnyPath | None, *inputs: AnyPath | None) -> None:
    """Refuse a file that cannot be written, or is one of the inputs under whatever name or link."""
    if output is None:
        return
    require_writable(Path(output))
    target = Path(os.path.realpath(output))
    for source in with_named_files(filter(None, inputs)):
        with suppress(OSError):  # an output that does not exist yet is no input
            if target.is_file() and target.samefile(source):
                raise InputError(
                    f"Writing {output} would overwrite the input {source}. Name another output."
                )


def check_apart(output: AnyPath | None, *others: AnyPath | None) -> None:
    """Refuse an output that has the path of another, though neither may exist yet."""
    for other in filter(None, others):
        if output is not None and os.path.realpath(output) == os.path.realpath(other):
            raise InputError(f"Writing {output} would overwrite {other}. Name two files.")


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
