"""Choose how fast each mode shrinks its norm, for no dwell time or else the shortest."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.arrays import Array
from swobs.designer.progress import Progress
from swobs.designer.switched_uio.norms import (
    ErrorSystem,
    closest_norms,
    jump_between,
    separate_norms,
    shared_norm,
)

_MOST_RATES = 10
_ODDS = (-7.0, 5.5)
"""The range of the rate, as log odds of its place between the wanted decay and the slowest zero."""
_LARGE_JUMP = 100.0
"""A larger one counts against a dwell time: it comes with gains that noise would make useless."""
_ROOM = 2e-3
"""The share of the wanted decay's distance from 1 that is left for the rounding of the gains."""


@dataclass(frozen=True, eq=False)
class Norms:
    """In mode i, some gain shrinks |factors[i] e| by `rate` per sample."""

    rate: float
    factors: Array
    shared: bool


def shared_norms(system: ErrorSystem, decay: float | None, zero: float) -> Iterator[Norms]:
    """Yield norms that allow any switching, at the wanted decay or else at one near 1."""
    if decay:
        rates = [decay - min(_ROOM * (1 - decay), (decay - zero) / 2)]
    else:
        rates = [1 - share * min(1e-4, (1 - zero) / 2) for share in (1, 0.01)]
    for rate in rates:
        start = separate_norms(system, rate)
        if start is not None and (factors := shared_norm(system, rate, start)) is not None:
            yield Norms(rate, factors, shared=True)


def dwelling_norms(
    system: ErrorSystem, decay: float, zero: float, progress: Progress
) -> list[Norms]:
    """Return norms for several rates, the best first.

    A faster rate makes up for a jump sooner, but leaves the norms less freedom to be alike.
    """
    found: list[tuple[float, Norms]] = []

    def log_cost(odds: float) -> float:
        progress("Shortening the dwell time", len(found), _MOST_RATES)
        rate = decay * (zero / decay) ** float(scipy.special.expit(odds))
        if (start := separate_norms(system, rate)) is None:
            return 100 + odds  # worse than any dwell time, and sloping towards slower rates
        faster = [norms.factors for _, norms in found if norms.rate <= rate]  # they serve here too
        factors = closest_norms(system, rate, min([start, *faster], key=jump_between))
        jump = jump_between(factors)
        cost = max(math.log(jump) / math.log(decay / rate), 1e-9) * max(1, jump / _LARGE_JUMP)
        found.append((cost, Norms(rate, factors, shared=False)))
        return math.log(cost)

    options = {"maxiter": _MOST_RATES, "xatol": 0.3}
    scipy.optimize.minimize_scalar(log_cost, bounds=_ODDS, method="bounded", options=options)
    return [norms for _, norms in sorted(found, key=lambda pair: pair[0])]
