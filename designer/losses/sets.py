"""Which channels can be lost, how often, and which sequences the certificate must cover."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.errors import InputError
from swobs.designer.losses.chain import chain_source, loss_chances
from swobs.designer.losses.keys import Groups, groups_of, typical_losses
from swobs.designer.spec.schema import LossSpec

_MAX_GROUPS = 10


@dataclass(frozen=True, eq=False)
class Losses:
    """The losses of a plant's channels.

    Channels are lost in `groups`. A channel that is lost alone is a group of one, and a reliable
    channel is in none. Loss set number s has lost group i when bit i of s is set.
    """

    channels: tuple[str, ...]
    groups: Groups
    rates: Array
    """The typical share of samples lost, per group."""
    correlations: Array
    """Per group, between one sample's loss and the next. Zero if they are independent."""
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

    @property
    def reliable(self) -> tuple[str, ...]:
        """The channels that are never lost."""
        return tuple(self.channels[i] for i in np.flatnonzero(self.received[-1]))

    @cached_property
    def sustainable(self) -> Flags:
        """Per loss set, whether it may last for ever. Any other set is part of a burst."""
        return np.asarray(self.lost_groups.sum(axis=1) <= self.max_lost)

    @cached_property
    def probabilities(self) -> Array:
        """Per loss set, its share of typical samples."""
        return np.asarray(np.where(self.lost_groups, self.rates, 1 - self.rates).prod(axis=1))

    @property
    def bursty(self) -> bool:
        """Whether a sample's losses depend on the last one's."""
        return bool(self.correlations.any())

    @cached_property
    def transitions(self) -> Array:
        """Per last loss set, the chance of each next one. One row if losses are not bursty."""
        return self.expected(np.eye(self.count)) if self.bursty else self.probabilities[None]

    def expected(self, values: Array) -> Array:
        """Return `transitions` times values given per loss set, without forming `transitions`."""
        if not self.bursty:
            return np.tensordot(self.probabilities[None], values, 1)
        result = values
        for i, chances in enumerate(loss_chances(self.rates, self.correlations)):
            step = np.column_stack([1 - chances, chances])
            result = step @ result.reshape(self.count >> i + 1, 2, -1)
        return result.reshape(values.shape)

    @cached_property
    def share_outside(self) -> float:
        """The share of typical samples that come after the first `max_burst` of a burst."""
        in_burst = ~self.sustainable
        goes_on = in_burst.astype(np.float64)
        for _ in range(self.max_burst if in_burst.any() else 0):
            goes_on = in_burst * self.expected(goes_on)
        return float(self.probabilities @ goes_on)

    def traffic(self) -> Callable[[np.random.Generator, int], Flags]:
        """Return a source of typical traffic: per sample and channel, whether it is lost."""
        draw, bits = chain_source(self.rates, self.correlations), 1 << np.arange(len(self.groups))
        return lambda random, rows: ~self.received[draw(random, rows) @ bits]

    def with_least_rate(self, rate: float) -> "Losses":
        """Return these losses with no group rarer than `rate`, and no sequence impossible."""
        return replace(
            self,
            rates=np.maximum(self.rates, rate),
            correlations=np.maximum(self.correlations, (1 - rate) * self.correlations),
        )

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
    if isinstance(given.trace, str):
        raise InputError(
            f'loss.trace names "{given.trace}", which has not been read. Put the spec in a file '
            "beside it and open that with read_spec, or give the other keys of [loss] instead."
        )
    groups = groups_of(given, channels)
    if len(groups) > _MAX_GROUPS:
        raise InputError(
            f"{len(groups)} channels can be lost independently, and the limit is {_MAX_GROUPS}: "
            "each one doubles the gain table. List channels that share a packet under "
            "loss.groups, and those that are never lost under loss.reliable."
        )
    if given.max_burst == "max":
        raise InputError('loss.max_burst = "max" is for the designer to resolve. Give a number.')
    rates, correlations = typical_losses(given, groups, channels)
    max_lost = min(given.max_lost or 0, len(groups))
    return Losses(channels, groups, rates, correlations, max_lost, given.max_burst or 0)
