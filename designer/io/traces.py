"""Loss traces: read one, and fit to it the keys of [loss] that a spec leaves out.

A trace is a table with a row per sample, of 1 (received) or 0 (lost) per channel. Its rates and
mean bursts give each group's Gilbert model, and its longest burst gives the worst case.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.errors import InputError
from swobs.designer.io.tables import (
    Heading,
    Row,
    find_heading,
    first_row,
    is_comment,
    quote_cell,
    split_rows,
)
from swobs.designer.io.text import TextBlock, open_input, text_blocks
from swobs.designer.model.losses import Groups, least_mean_burst, loss_groups, per_group
from swobs.designer.spec.schema import FittedTrace, LossSpec
from swobs.designer.spec.shapes import per_entry

_MIN_SHARED_BURSTS = 5
"""Channels form a group if they were only ever lost together, in at least this many bursts."""


@dataclass(frozen=True, eq=False)
class LossTrace:
    """Per sample and channel, whether it was lost."""

    lost: Flags
    by_position: bool
    """Whether the columns were taken in order, for want of the channels' names."""


def read_trace(path: Path, channels: tuple[str, ...]) -> LossTrace:
    """Return the columns that have the channels' names or, if none has, all columns in order."""
    with open_input(path) as file:
        blocks = text_blocks(path, file)
        start = next(blocks, TextBlock(1, ""))
        named = find_heading(start, channels)
        if (heading := named or first_row(start)) is None:
            raise _no_samples(path)
        titles = _trim(heading.titles)
        rows = _data_rows(path, chain([heading.rest], blocks), heading.separator, len(titles))
        if named:
            columns = _named_columns(path, named, channels)
        elif len(titles) == len(channels):
            columns = list(range(len(channels)))
            if any(_is_lost(title) is not None for title in titles):  # a sample, and not titles
                rows, titles = chain([(heading.number, titles)], rows), []
        else:
            raise InputError(
                f"{path}, row {heading.number} names none of the outputs, and does not have one "
                f"column for each. Start the file with the titles {_quote_titles(channels)}."
            )
        lost = _read_samples(path, rows, columns, titles)
    if not len(lost):
        raise _no_samples(path)
    return LossTrace(lost, by_position=not named)


def fit_losses(given: LossSpec, trace: LossTrace, channels: tuple[str, ...]) -> LossSpec:
    """Return `given` with its missing keys fitted, and notes on the fit in place of the file."""
    keys: dict[str, Any] = {}
    if given.groups is None and (together := _lost_together(given, trace.lost, channels)):
        keys["groups"] = together
    groups = loss_groups(given.model_copy(update=keys), channels)
    lost = np.zeros((len(trace.lost), len(groups)), dtype=bool)
    for i, group in enumerate(groups):
        lost[:, i] = trace.lost[:, group].any(axis=1)
    keys |= _typical_keys(given, lost, groups, channels) | _worst_case_keys(given, lost)
    fit = ", ".join(f"{key} = {json.dumps(keys[key], ensure_ascii=False)}" for key in keys)
    notes = [
        f'Fitted to the {len(lost)} samples of "{given.trace}": '
        f"{fit or 'nothing, since the spec gives every key'}.",
        *_fit_remarks(given, trace, channels),
    ]
    return given.model_copy(update=keys | {"trace": FittedTrace(notes=notes)})


def _no_samples(path: Path) -> InputError:
    return InputError(f"{path} holds no samples. It needs a row of 1 and 0 for each.")


def _data_rows(
    path: Path, blocks: Iterator[TextBlock], separator: str, width: int
) -> Iterator[Row]:
    """Yield the rows but for comments and blank lines. In a lone column, those are empty cells."""
    for block in blocks:
        for number, cells in split_rows(path, block, separator):
            if (width == 1 or len(cells) > 1 or cells[0].strip()) and not is_comment(cells):
                yield number, _trim(cells)


def _trim(cells: list[str]) -> list[str]:
    """Return the cells without space around them, and without empty ones at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _named_columns(path: Path, heading: Heading, channels: tuple[str, ...]) -> list[int]:
    for channel, places in zip(channels, heading.places, strict=True):
        if len(places) != 1:
            raise InputError(
                f'{path} has {len(places) or "no"} columns titled "{channel}". It needs '
                f"one for each of {_quote_titles(channels)}."
            )
    return [places[0] for places in heading.places]


def _read_samples(path: Path, rows: Iterator[Row], columns: list[int], titles: list[str]) -> Flags:
    values, width, empty = bytearray(), len(titles) or len(columns), None
    for number, cells in rows:
        if not cells:  # a spreadsheet leaves such rows at the end
            empty = empty or number
            continue
        if empty:
            raise InputError(f"{path}, row {empty} is empty. Remove it, or write 0 for each loss.")
        if len(cells) > width:
            raise InputError(
                f"{path}, row {number} has {len(cells)} cells, but the first row has {width}."
            )
        for column in columns:
            cell = cells[column] if column < len(cells) else ""
            if (lost := _is_lost(cell)) is None:
                title = f' ("{titles[column]}")' if titles else ""
                found = f"holds {quote_cell(cell)}" if cell else "is empty"
                raise InputError(
                    f"{path}, row {number}, column {column + 1}{title} {found}. "
                    "Write 1 for a sample received, and 0 for one lost."
                )
            values.append(lost)
    return np.frombuffer(values, dtype=bool).reshape(-1, len(columns))


@lru_cache(maxsize=16)
def _is_lost(cell: str) -> bool | None:
    """Return None if the cell is neither 1 nor 0."""
    try:
        return {0.0: True, 1.0: False}.get(float(cell.replace(",", ".")))
    except ValueError:
        return {"false": True, "true": False}.get(cell.casefold())


def _quote_titles(names: tuple[str, ...]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def _run_lengths(flags: Flags) -> Indices:
    """Return the length of each run of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[1::2] - edges[::2]


def _lost_together(given: LossSpec, lost: Flags, channels: tuple[str, ...]) -> list[list[str]]:
    """Return the groups that the trace shows and the spec's own keys do not tell apart."""
    rates = per_entry("loss.rate", given.rate or [0], len(channels), "output")
    bursts = per_entry("loss.mean_burst", given.mean_burst or [0], len(channels), "output")
    alike: dict[tuple[bytes, float, float], list[str]] = {}
    for name, column, rate, burst in zip(channels, lost.T, rates, bursts, strict=True):
        if name not in (given.reliable or ()) and len(_run_lengths(column)) >= _MIN_SHARED_BURSTS:
            alike.setdefault((column.tobytes(), rate, burst), []).append(name)
    return [names for names in alike.values() if len(names) > 1]


def _typical_keys(
    given: LossSpec, lost: Flags, groups: Groups, channels: tuple[str, ...]
) -> dict[str, list[float]]:
    def per_channel(values: Array, reliable: float) -> list[float]:
        value_of = {i: value for group, value in zip(groups, values, strict=True) for i in group}
        return [float(value_of.get(i, reliable)) for i in range(len(channels))]

    for group, column in zip(groups, lost.T, strict=True):
        if column.all():
            raise InputError(
                f'"{channels[group[0]]}" never arrives in "{given.trace}", where 1 means received '
                "and 0 lost. Check the trace, or take that output out of the plant."
            )
    keys, counts = {}, lost.sum(axis=0)
    if given.rate is None:
        # With no loss seen, Laplace's rule of succession gives the chance of one.
        shares = np.where(counts > 0, counts / len(lost), 1 / (len(lost) + 2))
        rates = np.array([_round_to_scale(share, min(share, 1 - share)) for share in shares])
        keys["rate"] = per_channel(rates, 0.0)
    else:
        rates = per_group("loss.rate", given.rate, groups, channels)
    if given.mean_burst is None:
        means = counts / np.array([max(len(_run_lengths(column)), 1) for column in lost.T])
        least = np.ceil(least_mean_burst(rates) * 1000) / 1000
        keys["mean_burst"] = per_channel(np.maximum(means.round(3), least), 1.0)
    return keys


def _round_to_scale(value: float, size: float) -> float:
    """Round a value to the fourth digit of `size`."""
    return round(float(value), 3 - math.floor(math.log10(size)))


def _worst_case_keys(given: LossSpec, lost: Flags) -> dict[str, int]:
    """Return the least `max_lost`, and then the least `max_burst`, that cover the whole trace."""
    at_once = lost.sum(axis=1)

    def longest_beyond(max_lost: int) -> int:
        return int(_run_lengths(at_once > max_lost).max(initial=0))

    keys, max_lost = {}, given.max_lost
    if max_lost is None:
        allowed = given.max_burst if isinstance(given.max_burst, int) else len(lost)
        enough = (count for count in range(lost.shape[1] + 1) if longest_beyond(count) <= allowed)
        max_lost = keys["max_lost"] = next(enough)
    if given.max_burst is None:
        keys["max_burst"] = longest_beyond(max_lost)
    return keys


def _fit_remarks(given: LossSpec, trace: LossTrace, channels: tuple[str, ...]) -> list[str]:
    remarks = []
    if trace.by_position:
        names = _quote_titles(channels)
        remarks.append(f"The trace names no output, so its columns were taken in order: {names}.")
    for name, count in zip(channels, trace.lost.sum(axis=0), strict=True):
        reliable = name in (given.reliable or ())
        if reliable and count:
            remarks.append(
                f'"{name}" is listed under loss.reliable, but the trace loses it in {count} of its '
                "samples. The guarantee does not cover those."
            )
        elif not reliable and not count:
            remarks.append(
                f'The trace never loses "{name}", but a longer one might, so it is not taken as '
                "reliable. If it cannot be lost, list it under loss.reliable."
            )
    return remarks
