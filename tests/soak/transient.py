"""Attack a design's overshoot and time to halve, from a wrong x0 with the plant at rest."""

import numpy as np

from soak.finding import Finding
from soak.search import worst_attacks

_SEARCH_STEPS = 150_000
_MOST_TRIALS = 100
_SHORT_RUN, _LONG_RUN = 2000, 200_000
_SMALLEST = 1e-8
"""The share of its first size below which an error is no new start, for fear of underflow."""


def attack_transient(design, observer, allowed, random):
    """Yield a finding for each of the two figures that is proved."""
    if (bounds := design.bounds) is None or bounds.overshoot.proved is None:
        return
    n, halving = len(design.plant.states), bounds.halving.proved / design.plant.dt * (1 + 1e-12)
    units = np.array([row.unit for row in bounds.errors[: bounds.sized]])
    scale = 1e4 / np.sqrt(units.min() * units.max())

    def shares(attack, steps):
        x0 = (scale * units[:n] * attack.direction).astype(observer.real)
        events = observer.follow(allowed, attack.wishes, steps)
        errors = observer.estimates(observer.play(observer.start(x0), allowed, events)[0])
        sizes = np.linalg.norm(errors[:, : len(units)] / units, axis=1)
        first = np.linalg.norm(x0 / units[:n])
        # The renewal law's figures are from x0 alone, and the others' from any sample too.
        later = np.flatnonzero((sizes > _SMALLEST * first) & (design.method != "renewal"))
        samples, starts = np.append(0, later), np.append(first, sizes[later])
        peaks = np.maximum.accumulate(sizes[::-1])[::-1]
        halved = np.searchsorted(-peaks, -starts / 2)
        overshoot = (peaks[samples] / starts).max()
        return overshoot / bounds.overshoot.proved, (halved - samples).max() / halving

    steps = max(min(2 * int(halving) + 10, _SHORT_RUN), 4 * allowed.span)
    long_run = max(min(2 * int(halving) + 10, _LONG_RUN), steps)
    trials = int(np.clip(_SEARCH_STEPS // steps, 6, _MOST_TRIALS))
    finalists = [
        worst_attacks(lambda each, i=i: shares(each, steps)[i], allowed, n, random, trials)[0]
        for i in range(2)
    ]
    found = np.array([shares(attack, long_run) for attack in finalists])
    for claim, column in zip(("overshoot", "halving"), found.T, strict=True):
        how = f"(event, length) = {finalists[column.argmax()].runs}"
        yield Finding(claim, float(column.max()), how)
