"""The rules of an interval observer, and the proofs that they hold the state and contract.

A rule bounds one state from the last box and some signals. For any rows L and N, with t the row
that picks the state and T = t - N C,

    t x[k] = (T A - L C) x[k-1] + (T B - L D) u[k-1] + L y[k-1] + N y[k] - N D u[k]
             + T (all that is uncertain in the step) - L v[k-1] - N v[k].

Containment. A rule keeps the coefficients of the first line as the target holds them. Its margin
covers the second line, the other modes, and all rounding. docs/interval.md has the argument.

Contraction. Let e be the distance from each true state to the farther end of its interval. The
box has a size of at most |x| + e, so a rule leaves at most G e plus terms in |x| and the signals,
with G = |M| + own. The box is at least as narrow as its best usable rule. If that has
G p <= decay p for weights p > 0, then the weighted maximum norm max(e / p) is a Lyapunov function:
it shrinks by `decay` at each sample, down to those terms' level.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from pydantic import BaseModel, ConfigDict

from swobs.designer.arrays import (
    Array,
    Flags,
    Indices,
    Matrix,
    SavedArray,
    SavedIndices,
    round_to_type,
)
from swobs.designer.errors import InputError
from swobs.designer.methods.interval.model import BoundedPlant
from swobs.designer.model.losses import Losses
from swobs.designer.numerics.exact import Fractions, binary_fractions, nearest_floats, round_up

NO_STATE = -1
"""The state of a rule that bounds zero, and so tests a measurement against the box."""
_MAX_LOSS_SETS = 10


class BoundingRules(BaseModel):
    """One rule per row. The signals s are u[k-1], y[k-1], y[k] and u[k], less their offsets.

    margin = own size(box) + fed size(global box) + signal_margin |s| + floor
    low    = M+ box_low  - M- box_high + gains s - margin
    high   = M+ box_high - M- box_low  + gains s + margin

    A box's size is the largest magnitude that it allows. A signal that is missing has size inf.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    state: SavedIndices
    M: SavedArray
    gains: SavedArray
    own: SavedArray
    fed: SavedArray
    signal_margin: SavedArray
    floor: SavedArray


def rules_for_gains(
    model: BoundedPlant, state: Indices, LN: Matrix, *, glocal: bool = False
) -> BoundingRules:
    """Return the rules with the gains [L N], centred among the modes and with the least margins.

    `state` holds the state that each row bounds. Raises OverflowError if the type is too small.
    """
    n, number_type = model.sizes[0], model.number_type
    LN = round_to_type(LN, number_type)
    if not np.isfinite(LN).all():
        raise OverflowError
    pairs = _exact_coefficients(model, state, binary_fractions(LN))
    cases = np.array([nearest_floats(exact) for exact, _, _ in pairs])
    centre = cases.max(axis=0) / 2 + cases.min(axis=0) / 2
    # What is left of a coefficient that the gains were meant to cancel goes into the margin.
    L = np.abs(LN[:, : model.sizes[2]])
    parts = np.max([L @ nearest_floats(abs(mode.CD)) for mode in model.modes], axis=0)
    centre[:, : parts.shape[1]] *= np.abs(centre[:, : parts.shape[1]]) > 1e-7 * parts
    centre = round_to_type(centre, number_type)
    if not np.isfinite(centre).all():
        raise OverflowError
    M, gains = centre[:, :n], centre[:, n:]
    margins = least_margins(model, state, M, gains, glocal=glocal)
    stored = {name: round_up(margin, number_type) for name, margin in margins.items()}
    return BoundingRules(state=state, M=M, gains=gains, **stored)


def least_margins(
    model: BoundedPlant, state: Indices, M: Matrix, gains: Matrix, *, glocal: bool
) -> dict[str, Fractions]:
    """Return the least margins with which these rules hold the state, by their fields' names."""
    n, limits = model.sizes[0], np.finfo(model.number_type)
    gamma, eps, tiny = binary_fractions(
        np.array([_sum_rounding_bound(model), limits.eps, limits.tiny])
    )
    stored, LN = binary_fractions(np.hstack([M, gains])), gains[:, _output_columns(model)]
    deviation, floor = 0 * stored, 0 * stored[:, 0]
    for exact, radius, noise in _exact_coefficients(model, state, binary_fractions(LN)):
        deviation = np.maximum(deviation, abs(exact - stored) + radius)
        floor = np.maximum(floor, noise)
    # A signal is rounded, and so are its offset and their difference.
    weight = (abs(stored) + deviation)[:, n:]
    offsets = np.concatenate([model.u_offset, model.y_offset, model.y_offset, model.u_offset])
    floor = floor + weight @ (2 * eps * abs(offsets) + tiny) + tiny * gamma / eps
    arithmetic = gamma * abs(stored)
    margins = {
        "own": arithmetic[:, :n] + deviation[:, :n] * int(not glocal),
        "fed": deviation[:, :n] * int(glocal),
        "signal_margin": arithmetic[:, n:] + deviation[:, n:] + 2 * eps * weight,
        "floor": floor,
    }
    # The margin is a rounded sum itself, and a term of another.
    return {name: margin / (1 - gamma) ** 2 for name, margin in margins.items()}


def first_box(model: BoundedPlant) -> Matrix:
    """Return the spec's first box, low then high, widened for the rounding of adding an x0."""
    eps = binary_fractions([np.finfo(model.number_type).eps])
    outward = [end + 4 * eps * abs(end) for end in (-model.x0_low, model.x0_high)]
    return round_up(np.array(outward), model.number_type) * [[-1], [1]] + 0.0


def worst_loss_patterns(losses: Losses) -> Flags:
    """Return what arrives of (y[k-1], y[k]), for each way to lose max_lost at both samples.

    Losing less only leaves more rules usable.
    """
    sets = losses.received[losses.lost_groups.sum(axis=1) == losses.max_lost]
    if len(sets) > _MAX_LOSS_SETS:
        raise InputError(
            f"loss.max_lost = {losses.max_lost} allows {len(sets)} worst sets of lost channels, "
            f"and the limit is {_MAX_LOSS_SETS}: each pair of them needs rules of its own. Lower "
            "it, or use loss.groups or loss.reliable. The box holds the state under any loss."
        )
    return np.array([np.concatenate(pair) for pair in product(sets, sets)])


def proved_decay(
    model: BoundedPlant, rules: BoundingRules, patterns: Flags, weights: Array
) -> float:
    """Return the decay that positive weights prove, allowing for the rounding of this function."""
    usable = _usable_rules(model, rules, patterns)
    with np.errstate(all="ignore"):
        ratios = _worst_next_distance(model, rules, usable, weights) / weights
    return float(ratios.max() * (1 + 1e-12))


def contraction_weights(
    model: BoundedPlant, rules: BoundingRules, patterns: Flags, start: Array
) -> Array:
    """Return weights that prove no worse a decay than `start`, by a damped power iteration."""
    usable, weights = _usable_rules(model, rules, patterns), start
    for _ in range(200):
        following = _worst_next_distance(model, rules, usable, weights)
        weights = following + max((following / weights).max(), 1e-3) * weights
        weights = np.maximum(weights / (weights / start).max(), 1e-9 * start)
    return weights


def _output_columns(model: BoundedPlant) -> slice:
    """Return the place of y[k-1] and y[k] among the signals."""
    _, p, m = model.sizes
    return slice(p, p + 2 * m)


def _sum_rounding_bound(model: BoundedPlant) -> float:
    """Return a bound on the error of any sum in a rule, as a share of its terms' magnitudes."""
    n, p, m = model.sizes
    return (n + 2 * p + 2 * m + 4) * float(np.finfo(model.number_type).eps)


def _exact_coefficients(
    model: BoundedPlant, state: Indices, LN: Fractions
) -> Iterator[tuple[Fractions, Fractions, Fractions]]:
    """Yield per pair of modes the coefficients of (x[k-1], s), their radius, and a noise bound."""
    n, _, m = model.sizes
    L, N = LN[:, :m], LN[:, m:]
    noise = (abs(L) + abs(N)) @ model.v_radius
    for CD in model.output_matrices:
        T = binary_fractions(state[:, None] == np.arange(n)) - N @ CD[:, :n]
        direct = np.hstack([LN, -N @ CD[:, n:]])
        for mode in model.modes:
            yield (
                np.hstack([T @ mode.AB - L @ mode.CD, direct]),
                np.hstack([abs(T) @ mode.AB_radius, 0 * direct]),
                abs(T) @ mode.w_radius + noise,
            )


def _usable_rules(model: BoundedPlant, rules: BoundingRules, patterns: Flags) -> Flags:
    """Return per loss pattern, state and rule whether the rule can bound the state."""
    missing = ~patterns @ (rules.signal_margin[:, _output_columns(model)] > 0).T
    bounds = rules.state == np.arange(model.sizes[0])[:, None]
    return np.asarray(~missing[:, None] & bounds)


def _worst_next_distance(
    model: BoundedPlant, rules: BoundingRules, usable: Flags, weights: Array
) -> Array:
    """Return G `weights` for each state's best usable rule, under its worst loss pattern."""
    G = (np.abs(rules.M) + rules.own) * (1 + 4 * _sum_rounding_bound(model))
    return np.asarray(np.where(usable, G @ weights, np.inf).min(axis=2).max(axis=0))
