"""Packet loss: which channels can be lost, how often, and in how long a burst at worst.

The worst case, `max_lost` and `max_burst`, is what a certificate must cover. Typical traffic tunes
the gains. In it each group of channels is lost by a two-state Markov chain of its own (Gilbert,
"Capacity of a burst-noise channel", 1960). A chain is given by its rate and by the correlation
between one sample's loss and the next, which is 0 for independent losses.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.errors import InputError
from swobs.designer.spec.schema import LossSpec
from swobs.designer.spec.shapes import per_entry
from swobs.designer.spec.validation import suggestion

_MAX_GROUPS = 10
_DEFAULT_RATE = 0.1
_MIN_CORRELATION = 1e-9
"""A smaller correlation is the rounding of mean_burst = 1 / (1 - rate)."""

Groups = tuple[tuple[int, ...], ...]
"""Per group, the numbers of its channels."""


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
        """Per loss set, its stationary probability: its share of typical samples."""
        return np.asarray(np.where(self.lost_groups, self.rates, 1 - self.rates).prod(axis=1))

    @property
    def bursty(self) -> bool:
        """Whether a sample's losses depend on the last one's."""
        return bool(self.correlations.any())

    @cached_property
    def transitions(self) -> Array:
        """The Markov transition matrix between loss sets. One row if they are not bursty."""
        return self.expected(np.eye(self.count)) if self.bursty else self.probabilities[None]

    def expected(self, values: Array) -> Array:
        """Return `transitions` times values given per loss set, without forming `transitions`."""
        if not self.bursty:
            return np.tensordot(self.probabilities[None], values, 1)
        result = values
        for i, chances in enumerate(_loss_probabilities(self.rates, self.correlations)):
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
        draw, bits = (
            gilbert_sampler(self.rates, self.correlations),
            1 << np.arange(len(self.groups)),
        )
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


def resolve_losses(given: LossSpec, channels: tuple[str, ...]) -> Losses:
    """Return the losses that a spec describes."""
    if isinstance(given.trace, str):
        raise InputError(
            f'loss.trace names "{given.trace}", which has not been read. Put the spec in a file '
            "beside it and open that with read_spec, or give the other keys of [loss] instead."
        )
    groups = loss_groups(given, channels)
    if len(groups) > _MAX_GROUPS:
        raise InputError(
            f"{len(groups)} channels can be lost independently, and the limit is {_MAX_GROUPS}: "
            "each one doubles the gain table. List channels that share a packet under "
            "loss.groups, and those that are never lost under loss.reliable."
        )
    if given.max_burst == "max":
        raise InputError('loss.max_burst = "max" is for the designer to resolve. Give a number.')
    rates, correlations = gilbert_parameters(given, groups, channels)
    max_lost = min(given.max_lost or 0, len(groups))
    return Losses(channels, groups, rates, correlations, max_lost, given.max_burst or 0)


def loss_groups(given: LossSpec, channels: tuple[str, ...]) -> Groups:
    """Return the groups by their first channels. A channel that is lost alone is a group of one."""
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


def default_rate(given: LossSpec) -> float:
    """Return the loss.rate of a spec that gives none."""
    return _DEFAULT_RATE if given.max_lost or given.max_burst or given.mean_burst else 0.0


def gilbert_parameters(
    given: LossSpec, groups: Groups, channels: tuple[str, ...]
) -> tuple[Array, Array]:
    """Return per group the rate, and the correlation between one sample's loss and the next."""
    rates = per_group(
        "loss.rate", [default_rate(given)] if given.rate is None else given.rate, groups, channels
    )
    if given.mean_burst is None:
        return rates, np.zeros(len(groups))
    bursts = per_group("loss.mean_burst", given.mean_burst, groups, channels)
    for group, rate, burst, least in zip(
        groups, rates, bursts, least_mean_burst(rates), strict=True
    ):
        if burst < least * (1 - 1e-12):
            raise InputError(
                f'"{channels[group[0]]}" cannot have loss.rate = {rate:g} with loss.mean_burst = '
                f"{burst:g}: the gaps between its bursts would be shorter than one sample. Raise "
                f"mean_burst to {np.ceil(least * 100 - 1e-10) / 100:g} or more, or lower rate."
            )
    return rates, _burst_correlations(rates, bursts)


def per_group(key: str, given: list[float], groups: Groups, channels: tuple[str, ...]) -> Array:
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


def least_mean_burst(rates: Array) -> Array:
    """Return the shortest mean burst at each rate: bursts are at least one sample apart."""
    return np.maximum(1.0, rates / (1 - rates))


def gilbert_sampler(
    rates: Array, correlations: Array
) -> Callable[[np.random.Generator, int], Flags]:
    """Return a sampler of the chains, per sample and group. Each call goes on from the last."""
    chances = _loss_probabilities(rates, correlations)
    last: Flags | None = None

    def draw(random: np.random.Generator, rows: int) -> Flags:
        nonlocal last
        if last is None:
            last = random.random(len(rates)) < rates
        # Most draws give one outcome whatever came before. Each of the others repeats the sample
        # before it, or reverses it if the correlation is negative.
        if_received, if_lost = random.random((rows, len(rates))) < chances.T[:, None]
        outcomes = np.vstack([last, if_lost])
        row = np.arange(rows + 1)[:, None]
        settled = np.maximum.accumulate(row * (outcomes == np.vstack([last, if_received])))
        reverses = (correlations < 0) & ((row - settled) % 2 == 1)
        lost: Flags = np.take_along_axis(outcomes, settled, axis=0) ^ reverses
        last = lost[-1]
        return lost[1:]

    return draw


def _burst_correlations(rates: Array, mean_bursts: Array) -> Array:
    """Return the correlations at which a run of losses lasts `mean_bursts` samples on average."""
    correlations = 1 - 1 / (mean_bursts * (1 - rates))
    return np.where((rates > 0) & (np.abs(correlations) > _MIN_CORRELATION), correlations, 0.0)


def _loss_probabilities(rates: Array, correlations: Array) -> Array:
    """Return per group the probability of a loss after a sample received, and after one lost."""
    after = np.arange(2) - rates[:, None]
    return np.clip(rates[:, None] + correlations[:, None] * after, 0.0, 1.0)
