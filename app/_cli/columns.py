"""The option --column, which maps a log's titles to the spec's names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated

from typer import Option

import swobs
from swobs.designer.errors import InputError

ColumnTitles = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="NAME=TITLE",
        help="Read NAME, which is an input, an output, mode or time, from the log's column TITLE. "
        "Give it once per column. With time= no time column is read.",
    ),
]


def titles_by_name(options: Sequence[str] | None, design: swobs.Design) -> dict[str, str]:
    """Split each option at its first equals sign that is not part of a signal's name."""
    names = sorted((*design.plant.inputs, *design.plant.outputs), key=len, reverse=True)
    titles: dict[str, str] = {}
    for option in options or ():
        if "=" not in option:
            raise InputError(f'--column {option} has no "=". Write it as --column NAME=TITLE.')
        known = (name for name in names if option.startswith(f"{name}="))
        name = next(known, option.partition("=")[0])
        if name.strip() in titles:
            raise InputError(f'--column is given twice for "{name}". Keep the one that is meant.')
        titles[name.strip()] = option[len(name) + 1 :]
    return titles
