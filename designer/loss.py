"""Which channels can be lost, how often, and which sequences the certificate must cover."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.errors import InputError
from swobs.designer.plant import per_entry
from swobs.designer.spec import LossSpec
from swobs.designer.validation import suggestion

MAX_GROUPS = 10
_DEFAULT_RATE = 0.1


@dataclass(frozen=True, eq=False)
class Losses:
    """The losses of a plant's channels.

    Channels are lost in `groups`. A channel that is lost alone is a group of one, and a reliable
    channel is in none. Loss set number s has lost group i when bit i of s is set.
    """

    channels: tuple[str, ...]
    groups: tuple[tuple[int, ...], ...]
    rates: Array
    """The typical share of samples lost, per group."""
    max_lost: int
    max_burst: int

    @property
    def count(self) -> int:
        """The number of loss sets."""
        return 1 << len(self.groups)

    @cached_property
    def lost_groups(self) -> Flags:
        """Per loss set and group, whether it is lost."""
        return (np.arange(self.count)[:, None] >> np.arange(len(self.groups)) & 1).astype(bool)

    @cached_property
    def received(self) -> Flags:
        """Per loss set and channel, whether it arrives."""
        received = np.ones((self.count, len(self.channels)), dtype=bool)
        for i, group in enumerate(self.groups):
            received[:, group] = ~self.lost_groups[:, [i]]
        return received

    @cached_property
    def sustainable(self) -> Flags:
        """Per loss set, whether it may last for ever. Any other set is part of a burst."""
        return np.asarray(self.lost_groups.sum(axis=1) <= self.max_lost)

    @cached_property
    def probabilities(self) -> Array:
        """Per loss set, its share of typical samples."""
        return np.asarray(np.where(self.lost_groups, self.rates, 1 - self.rates).prod(axis=1))

    @cached_property
    def transitions(self) -> Array:
        """Per last loss set, the chance of each next one. One row if losses are independent."""
        return self.probabilities[None]

    def traffic(self) -> Callable[[np.random.Generator, int], Flags]:
        """Return a source of typical traffic: per sample and channel, whether it is lost."""
        return lambda random, rows: (
            ~self.received[random.choice(self.count, rows, p=self.probabilities)]
        )

    def with_least_rate(self, rate: float) -> "Losses":
        """Return these losses, with no group lost more rarely than `rate`."""
        return replace(self, rates=np.maximum(self.rates, rate))

    def sets_of(self, lost: Flags) -> tuple[Indices, Flags]:
        """Return per row of lost channels the set that serves it, and whether any set does.

        Half a group counts as the whole group. No set serves the loss of a reliable channel;
        the last set, in which every group is lost, then stands for it.
        """
        sets = np.zeros(len(lost), dtype=np.int64)
        for i, group in enumerate(self.groups):
            sets |= lost[:, group].any(axis=1).astype(np.int64) << i
        served = ~(lost & self.received[-1]).any(axis=1)
        return np.where(served, sets, self.count - 1), served

    def describe(self, loss_set: int) -> str:
        """Return for example `"position" and "angle" lost`."""
        names = [f'"{self.channels[i]}"' for i in np.flatnonzero(~self.received[loss_set])]
        return f"{' and '.join(names) or 'no channel'} lost"


def losses_of(given: LossSpec, channels: tuple[str, ...]) -> Losses:
    """Return the losses that a spec describes."""
    groups = _groups(given, channels)
    if len(groups) > MAX_GROUPS:
        raise InputError(
            f"{len(groups)} channels can be lost independently, and the limit is {MAX_GROUPS}: "
            "each one doubles the gain table. List channels that share a packet under "
            "loss.groups, and those that are never lost under loss.reliable."
        )
    if given.max_burst == "max":
        raise InputError('loss.max_burst = "max" is for the designer to resolve. Give a number.')
    max_lost, max_burst = given.max_lost or 0, given.max_burst or 0
    default = _DEFAULT_RATE if max_lost or max_burst else 0.0
    rates = per_group("loss.rate", given.rate or [default], groups, channels)
    return Losses(channels, groups, rates, min(max_lost, len(groups)), max_burst)


def per_group(
    key: str, given: list[float], groups: tuple[tuple[int, ...], ...], channels: tuple[str, ...]
) -> Array:
    """Return one number per group, from one for all channels or one for each."""
    values = per_entry(key, given, len(channels), "output")
    for first, *others in groups:
        for other in others:
            if values[other] != values[first]:
                raise InputError(
                    f'{key} differs between "{channels[first]}" and "{channels[other]}", which '
                    "loss.groups says are lost together. Give them the same value."
                )
    return values[[group[0] for group in groups]]


def _groups(given: LossSpec, channels: tuple[str, ...]) -> tuple[tuple[int, ...], ...]:
    taken: set[str] = set()

    def take(key: str, name: str) -> int:
        if name not in channels:
            raise InputError(f'{key} lists "{name}", not an output. {suggestion(name, channels)}')
        if name in taken:
            raise InputError(
                f'"{name}" is listed twice under loss.reliable and loss.groups. List it once.'
            )
        taken.add(name)
        return channels.index(name)

    for name in given.reliable or ():
        take("loss.reliable", name)
    groups = [sorted(take("loss.groups", name) for name in names) for names in given.groups or ()]
    groups += [[i] for i, name in enumerate(channels) if name not in taken]
    return tuple(sorted(tuple(group) for group in groups if group))
