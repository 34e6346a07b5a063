"""Arguments and options that several commands share."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

import swobs
from swobs._defaults import SIMULATED_STEPS
from swobs.designer.errors import InputError


def output_file(*flags: str, metavar: str, help: str) -> object:
    """Return an option that names a file to write."""
    return Option(*flags, metavar=metavar, help=help, parser=_file_to_write)


def _file_to_write(text: str) -> Path:
    """Refuse what Path would turn into a file that was not meant: `-` and `results/`."""
    if text == "-":
        raise BadParameter('"-" does not stand for standard output here. Name a file to write.')
    if text.endswith(("/", os.sep)):
        raise BadParameter(f"{text} names a folder. Name a file in it.")
    return Path(text)


SpecOrDesign = Annotated[
    Path, Argument(metavar="SPEC_OR_DESIGN", help="A spec (.toml) or a saved design (.json).")
]
Code = Annotated[
    Path | None, Option("--code", metavar="DIR", help="Test the C found here, instead of fresh C.")
]
Board = Annotated[
    str,
    Option(
        "--board",
        metavar="NAME",
        help="One of those in `swobs boards`, a PlatformIO board id, or PLATFORM:ID.",
    ),
]
Port = Annotated[
    str | None,
    Option(
        "--port",
        metavar="PORT",
        help="A serial device or a pyserial URL. Without one, swobs starts the board itself.",
    ),
]
NoUpload = Annotated[
    bool, Option("--no-upload", help="The board on --port already runs the firmware.")
]
Baud = Annotated[int, Option("--baud", metavar="N", help="The speed of the serial line.")]
Log = Annotated[
    Path | None,
    Option(
        "--data",
        metavar="LOG",
        help="A log, as CSV or .xlsx, with a column per input and output. An empty output is a "
        "lost one. Without a log, the plant is simulated.",
    ),
]

ColumnTitles = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="NAME=TITLE",
        help="Read NAME, which is an input, an output, mode or time, from the log's column TITLE. "
        "Give it once per column. With time= no time column is read.",
    ),
]
RunSteps = Annotated[
    int | None,
    Option(
        "--steps",
        min=1,
        metavar="N",
        help="Stop after N samples. Default: the whole log, or as the spec's scenario says, else "
        f"{SIMULATED_STEPS}.",
    ),
]
RunSeed = Annotated[
    int | None,
    Option(
        "--seed",
        min=0,
        metavar="N",
        help="Seed of the simulated samples. Default: as the spec's scenario says, else 0.",
    ),
]
Seed = Annotated[int, Option("--seed", min=0, metavar="N", help="Seed of the simulated samples.")]
Plot = Annotated[
    Path | None,
    output_file("--plot", metavar="FILE", help="Draw the result into a .png, .svg or .pdf file."),
]


def parse_column_options(options: Sequence[str] | None, design: swobs.Design) -> dict[str, str]:
    """Return the titles that --column NAME=TITLE gives, by name.

    Each option is split at its first equals sign that is not part of a signal's name.
    """
    ages = (sensor.age_name for sensor in design.sensors)
    names = sorted((*design.plant.inputs, *design.plant.outputs, *ages), key=len, reverse=True)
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
