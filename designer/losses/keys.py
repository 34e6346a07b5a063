"""The keys of [loss], checked against each other and against the plant's outputs."""

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.errors import InputError
from swobs.designer.losses.chain import correlations_of, least_mean_burst
from swobs.designer.spec.schema import LossSpec
from swobs.designer.spec.shapes import per_entry
from swobs.designer.spec.validation import suggestion

Groups = tuple[tuple[int, ...], ...]
"""Per group, the numbers of its channels."""
_DEFAULT_RATE = 0.1


def groups_of(given: LossSpec, channels: tuple[str, ...]) -> Groups:
    """Return all that can be lost, in order. A channel that is lost alone is a group of one."""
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


def typical_losses(
    given: LossSpec, groups: Groups, channels: tuple[str, ...]
) -> tuple[Array, Array]:
    """Return per group the rate, and the correlation between one sample's loss and the next."""
    default = _DEFAULT_RATE if given.max_lost or given.max_burst or given.mean_burst else 0.0
    rates = per_group(
        "loss.rate", [default] if given.rate is None else given.rate, groups, channels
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
    return rates, correlations_of(rates, bursts)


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
