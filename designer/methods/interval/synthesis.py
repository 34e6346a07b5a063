"""From a spec to an interval observer: which rules to keep, and with which gains."""

from collections.abc import Iterable

import numpy as np

from swobs.designer.arrays import Array, Flags, Matrix, round_to_type
from swobs.designer.errors import DesignError
from swobs.designer.methods.interval.design import (
    IntervalDesign,
    bank_kind,
)
from swobs.designer.methods.interval.feasibility import require_supported, unbounded_widths_error
from swobs.designer.methods.interval.gains import (
    WidthModel,
    one_step_gains,
    steady_state_gains,
    width_model,
)
from swobs.designer.methods.interval.model import BoundedPlant, bounded_plant
from swobs.designer.methods.interval.rules import (
    NO_STATE,
    BoundingRules,
    contraction_weights,
    first_box,
    proved_decay,
    rules_for_gains,
    worst_loss_patterns,
)
from swobs.designer.model.losses import Losses, resolve_losses
from swobs.designer.model.plant import sampled_plant
from swobs.designer.progress import Progress, silent
from swobs.designer.spec.schema import Spec

_MAX_WIDTH_RATIO = 0.9
"""An optional rule must leave at most this share of the width that the others would."""
_ROUNDS = 12

_Row = tuple[int, Array]
"""A state, and scaled gains for it."""


def design_interval(spec: Spec, progress: Progress = silent) -> IntervalDesign:
    """Return the global observer and the bank that the spec asks for, or raise DesignError."""
    require_supported(spec)
    try:
        return _design(spec, progress)
    except OverflowError:
        raise DesignError(
            f"No interval observer was found: a bound or a coefficient is too large for "
            f"{spec.type}. Choose units that bring the numbers closer to 1."
        ) from None


def design_bank(model: BoundedPlant, losses: Losses, kind: str) -> list[BoundingRules]:
    """Return the rules of each mode, for a bank that is "local" or "glocal", or "none"."""
    modes = range(0 if kind == "none" else len(model.modes))
    return [_mode_rules(model.in_mode(mode), losses, glocal=kind == "glocal") for mode in modes]


def _design(spec: Spec, progress: Progress) -> IntervalDesign:
    model, plant = bounded_plant(spec), sampled_plant(spec)
    losses, first = resolve_losses(spec.loss, plant.outputs), first_box(model)
    patterns, problem, m = worst_loss_patterns(losses), width_model(model), len(plant.outputs)
    progress("Designing the global observer", 0, None)
    steady = steady_state_gains(problem, np.ones(2 * m, dtype=bool))
    if steady is None:
        raise unbounded_widths_error(spec, losses, under_loss=False)
    widths = problem.steady_widths(steady)
    needed, worst = (
        _gains_under_loss(problem, patterns, widths) if losses.max_lost else ([], widths)
    )
    optional = _useful_rows(problem, widths, _common_loss_patterns(losses))
    rules = _distinct_rules(model, problem, [*optional, *_rows(*needed, steady)])
    weights = contraction_weights(model, rules, patterns, worst * problem.state_scale)
    decay = proved_decay(model, rules, patterns, weights) * (1 + 1e-9)
    if not decay < 1:
        raise unbounded_widths_error(spec, losses, under_loss=losses.max_lost > 0)
    progress("Designing the bank", 0, None)
    return IntervalDesign(
        method="interval",
        spec=spec,
        u_offset=round_to_type(plant.u_offset, spec.type),
        y_offset=round_to_type(plant.y_offset, spec.type),
        first_box=first,
        first_rules=_first_rules(model.static(), losses),
        rules=rules,
        bank=design_bank(model, losses, bank_kind(spec)),
        tests=rules_for_gains(model.static(), np.full(m, NO_STATE), np.eye(m, 2 * m, m)),
        weights=weights,
        decay=decay,
    )


def _rows(*gains: Matrix) -> list[_Row]:
    return [row for matrix in gains for row in enumerate(matrix)]


def _distinct_rules(
    model: BoundedPlant, problem: WidthModel, rows: list[_Row], *, glocal: bool = False
) -> BoundingRules:
    """Return each distinct rule once, state by state, and else in the order of its last mention."""
    distinct = {(i, *np.round(gains, 9)): (i, gains) for i, gains in reversed(rows)}
    rows = list(reversed(distinct.values()))
    rows.sort(key=lambda row: row[0])
    state = np.array([i for i, _ in rows], dtype=np.int64)
    gains = np.reshape([gains for _, gains in rows], (len(rows), len(problem.signal_scale)))
    LN = problem.unscaled(gains, problem.state_scale[state])
    return rules_for_gains(model, state, LN, glocal=glocal)


def _common_loss_patterns(losses: Losses) -> list[Flags]:
    """Return what arrives of (y[k-1], y[k]) in each case that gets rules, the fewest first.

    The cases are the loss of one group, of all but one, and of a whole sample.
    """
    if not losses.groups:
        return []
    count = losses.lost_groups.sum(axis=1)
    sets = losses.received[np.isin(count, (1, len(losses.groups) - 1, len(losses.groups)))]
    everything = losses.received[0]
    pairs = [(each, each) for each in sets] + [(everything, ~everything), (~everything, everything)]
    return sorted((np.concatenate(pair) for pair in pairs), key=np.count_nonzero)


def _useful_rows(problem: WidthModel, last: Array, patterns: Iterable[Flags]) -> list[_Row]:
    """Return the open-loop rules, and each rule that narrows a box of the widths `last`."""
    no_gains = np.zeros((len(last), len(problem.signal_scale)))
    kept = [
        (i, row, width)
        for (i, row), width in zip(_rows(no_gains), problem.widths(no_gains, last), strict=True)
    ]
    for arrived in {tuple(each): each for each in patterns}.values():
        gains = one_step_gains(problem, arrived, last)
        for i, width in enumerate(problem.widths(gains, last)):
            best = min(w for state, row, w in kept if state == i and not row[~arrived].any())
            if width < _MAX_WIDTH_RATIO * best:
                kept.append((i, gains[i], width))
    return [(i, row) for i, row, _ in sorted(kept, key=lambda each: -each[2])]


def _gains_under_loss(
    problem: WidthModel, patterns: Flags, widths: Array
) -> tuple[list[Matrix], Array]:
    """Return gains for each of the worst losses, and the widths that these may lead to.

    This is policy iteration: the best gains for the widths, then the worst widths for the gains.
    """
    for _ in range(_ROUNDS):
        gains, before = [one_step_gains(problem, arrived, widths) for arrived in patterns], widths
        for _ in range(200):
            widths = problem.widths(np.array(gains), widths).max(axis=0)
            widths = widths / max(1.0, widths.max() / 1e4)
        if np.allclose(widths, before, rtol=1e-3, atol=0):
            break
    return gains, widths


def _first_rules(static: BoundedPlant, losses: Losses) -> BoundingRules:
    """Return the rules by which one sample's measurements narrow a wide box."""
    problem, m = width_model(static), len(losses.channels)
    patterns = np.hstack([np.zeros((m + 1, m)), np.vstack([np.eye(m), np.ones(m)])]).astype(bool)
    rows = _useful_rows(problem, np.full(len(problem.state_scale), 100.0), patterns)
    return _distinct_rules(static, problem, [(i, gains) for i, gains in rows if gains.any()])


def _mode_rules(model: BoundedPlant, losses: Losses, *, glocal: bool) -> BoundingRules:
    """Return one mode's rules, the best last. As published they leave out y[k], if that will do.

    A box that has not seen y[k] is a sharper test of whether y[k] fits the mode.
    """
    problem = width_model(model, glocal=glocal)
    earlier = np.repeat([True, False], len(losses.channels))
    for allowed in (earlier, earlier | True):
        if (steady := steady_state_gains(problem, allowed)) is not None:
            patterns = (each & allowed for each in _common_loss_patterns(losses))
            optional = _useful_rows(problem, problem.steady_widths(steady), patterns)
            return _distinct_rules(model, problem, [*optional, *_rows(steady)], glocal=glocal)
    raise DesignError('No bank of interval observers was found. Set observer.bank = "none".')
