"""The certificate that the global box stays narrow: weights that every sample shrinks.

Let e be the distance from each true state to the farther end of its interval. The box has a size
of at most |x| + e, so a rule leaves at most G e plus terms in |x| and the signals, with
G = |M| + own. The box is at least as narrow as its best usable rule. If that has G p <= decay p
for weights p > 0, then max(e / p) shrinks by `decay` at each sample, down to those terms' level.
"""

from itertools import product

import numpy as np

from swobs.designer.arrays import Array, Flags
from swobs.designer.errors import InputError
from swobs.designer.interval.model import Model
from swobs.designer.interval.rules import Rules, rounding_share
from swobs.designer.losses.sets import Losses

_MAX_LOSS_SETS = 10


def worst_arrivals(losses: Losses) -> Flags:
    """Return each pair of samples with max_lost lost in both. Losing less leaves more rules."""
    sets = losses.received[losses.lost_groups.sum(axis=1) == losses.max_lost]
    if len(sets) > _MAX_LOSS_SETS:
        raise InputError(
            f"loss.max_lost = {losses.max_lost} allows {len(sets)} worst sets of lost channels, "
            f"and the limit is {_MAX_LOSS_SETS}: each pair of them needs rules of its own. Lower "
            "it, or use loss.groups or loss.reliable. The box holds the state under any loss."
        )
    return np.array([np.concatenate(pair) for pair in product(sets, sets)])


def proved_decay(model: Model, rules: Rules, arrivals: Flags, weights: Array) -> float:
    """Return the decay that positive weights prove, allowing for the rounding of this function."""
    with np.errstate(all="ignore"):
        ratios = _next(model, rules, _choices(model, rules, arrivals), weights) / weights
    return float(ratios.max() * (1 + 1e-12))


def best_weights(model: Model, rules: Rules, arrivals: Flags, start: Array) -> Array:
    """Return weights that prove no worse a decay than `start`, by a damped power iteration."""
    choices, weights = _choices(model, rules, arrivals), start
    for _ in range(200):
        following = _next(model, rules, choices, weights)
        weights = following + max((following / weights).max(), 1e-3) * weights
        weights = np.maximum(weights / (weights / start).max(), 1e-9 * start)
    return weights


def _choices(model: Model, rules: Rules, arrivals: Flags) -> Flags:
    """Return per pair of samples, state and rule whether the rule can bound the state."""
    bounds = rules.state == np.arange(model.sizes[0])[:, None]
    return np.asarray(rules.usable(model, arrivals)[:, None] & bounds)


def _next(model: Model, rules: Rules, choices: Flags, weights: Array) -> Array:
    G = (np.abs(rules.M) + rules.own) * (1 + 4 * rounding_share(model))
    return np.asarray(np.where(choices, G @ weights, np.inf).min(axis=2).max(axis=0))
