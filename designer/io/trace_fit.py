"""Fit to a trace the keys of [loss] that a spec leaves out.

Its rates and mean bursts give each group's Gilbert model, and its longest burst the worst case.
"""

import json
import math
from collections import Counter
from typing import Any

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.errors import InputError
from swobs.designer.io.traces import LossTrace
from swobs.designer.model.losses import Groups, least_mean_burst, loss_groups, per_group
from swobs.designer.spec.schema import FittedTrace, LossSpec
from swobs.designer.spec.shapes import per_entry

_MIN_SHARED_BURSTS = 5
"""Channels form a group if they were only ever lost together, in at least this many bursts."""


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
    fitted = given.model_copy(update=keys)
    bursts = Counter(run_lengths(lost.sum(axis=1) > fitted.max_lost).tolist())
    record = FittedTrace(notes=notes, samples=len(lost), bursts=sorted(map(list, bursts.items())))
    return fitted.model_copy(update={"trace": record})


def run_lengths(flags: Flags) -> Indices:
    """Return the length of each run of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[1::2] - edges[::2]


def _lost_together(given: LossSpec, lost: Flags, channels: tuple[str, ...]) -> list[list[str]]:
    """Return the groups that the trace shows and the spec's own keys do not tell apart."""
    rates = per_entry("loss.rate", given.rate or [0], len(channels), "output")
    bursts = per_entry("loss.mean_burst", given.mean_burst or [0], len(channels), "output")
    alike: dict[tuple[bytes, float, float], list[str]] = {}
    for name, column, rate, burst in zip(channels, lost.T, rates, bursts, strict=True):
        if name not in (given.reliable or ()) and len(run_lengths(column)) >= _MIN_SHARED_BURSTS:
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
                f'"{channels[group[0]]}" never arrives in "{given.trace}". Check the trace, in '
                "which a loss is 0 or, in a log, an empty cell. Or take that output out of the "
                "plant."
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
        means = counts / np.array([max(len(run_lengths(column)), 1) for column in lost.T])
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
        return int(run_lengths(at_once > max_lost).max(initial=0))

    keys, max_lost = {}, given.max_lost
    if max_lost is None:
        allowed = given.max_burst if isinstance(given.max_burst, int) else len(lost)
        enough = (count for count in range(lost.shape[1] + 1) if longest_beyond(count) <= allowed)
        max_lost = keys["max_lost"] = next(enough)
    if given.max_burst is None:
        keys["max_burst"] = longest_beyond(max_lost)
    return keys


def _fit_remarks(given: LossSpec, trace: LossTrace, channels: tuple[str, ...]) -> list[str]:
    remarks = list(trace.remarks)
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
