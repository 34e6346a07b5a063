"""From a spec to an interval observer: which rules to keep, and with which gains."""

from collections.abc import Iterable

import numpy as np

from swobs.designer.arrays import Array, Flags, Matrix, rounded
from swobs.designer.errors import DesignError
from swobs.designer.methods.interval.design import (
    IntervalDesign,
    bank_of,
    best_weights,
    proved_decay,
    worst_arrivals,
)
from swobs.designer.methods.interval.feasibility import none_found, require_supported
from swobs.designer.methods.interval.gains import Tuning, next_gains, steady_gains, tuning_of
from swobs.designer.methods.interval.model import Model, model_of
from swobs.designer.methods.interval.rules import NO_STATE, Rules, first_box, rules_of
from swobs.designer.model.losses import Losses, losses_of
from swobs.designer.model.plant import sampled_plant
from swobs.designer.progress import Progress, silent
from swobs.designer.spec.schema import Spec

_WORTH_KEEPING = 0.9
"""An optional rule must leave at most this share of the width that the others would."""
_ROUNDS = 12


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


def _design(spec: Spec, progress: Progress) -> IntervalDesign:
    model, plant = model_of(spec), sampled_plant(spec)
    losses, first = losses_of(spec.loss, plant.outputs), first_box(model)
    arrivals, tuning, m = worst_arrivals(losses), tuning_of(model), len(plant.outputs)
    progress("Designing the global observer", 0, None)
    steady = steady_gains(tuning, np.ones(2 * m, dtype=bool))
    if steady is None:
        raise none_found(spec, losses, under_loss=False)
    widths = tuning.steady_widths(steady)
    needed, worst = _under_loss(tuning, arrivals, widths) if losses.max_lost else ([], widths)
    optional = _useful(tuning, widths, _partial_arrivals(losses))
    rules = _rules(model, tuning, [*optional, *_rows(*needed, steady)])
    weights = best_weights(model, rules, arrivals, worst * tuning.unit)
    decay = proved_decay(model, rules, arrivals, weights) * (1 + 1e-9)
    if not decay < 1:
        raise none_found(spec, losses, under_loss=losses.max_lost > 0)
    progress("Designing the bank", 0, None)
    return IntervalDesign(
        method="interval",
        spec=spec,
        u_offset=rounded(plant.u_offset, spec.type),
        y_offset=rounded(plant.y_offset, spec.type),
        first_box=first,
        first_rules=_first_rules(model.frozen(), losses),
        rules=rules,
        bank=design_bank(model, losses, bank_of(spec)),
        tests=rules_of(model.frozen(), np.full(m, NO_STATE), np.eye(m, 2 * m, m)),
        weights=weights,
        decay=decay,
    )


def design_bank(model: Model, losses: Losses, kind: str) -> list[Rules]:
    """Return the rules of each mode, for a bank that is "local" or "glocal", or "none"."""
    modes = range(0 if kind == "none" else len(model.motions))
    return [_member(model.in_mode(mode), losses, glocal=kind == "glocal") for mode in modes]


_Row = tuple[int, Array]
"""A state, and scaled gains for it."""


def _rows(*gains: Matrix) -> list[_Row]:
    return [row for matrix in gains for row in enumerate(matrix)]


def _rules(model: Model, tuning: Tuning, rows: list[_Row], *, glocal: bool = False) -> Rules:
    """Return each distinct rule once, state by state, and else in the order of its last mention."""
    distinct = {(i, *np.round(gains, 9)): (i, gains) for i, gains in reversed(rows)}
    rows = list(reversed(distinct.values()))
    rows.sort(key=lambda row: row[0])
    state = np.array([i for i, _ in rows], dtype=np.int64)
    gains = np.reshape([gains for _, gains in rows], (len(rows), len(tuning.signal_unit)))
    return rules_of(model, state, tuning.unscaled(gains, tuning.unit[state]), glocal=glocal)


def _partial_arrivals(losses: Losses) -> list[Flags]:
    """Return the cases of loss that get rules, with the fewest signals first."""
    if not losses.groups:
        return []
    count = losses.lost_groups.sum(axis=1)
    sets = losses.received[np.isin(count, (1, len(losses.groups) - 1, len(losses.groups)))]
    everything = losses.received[0]
    pairs = [(each, each) for each in sets] + [(everything, ~everything), (~everything, everything)]
    return sorted((np.concatenate(pair) for pair in pairs), key=np.count_nonzero)


def _useful(tuning: Tuning, last: Array, arrivals: Iterable[Flags]) -> list[_Row]:
    """Return the plain prediction, and the rules that narrow the box after the widths `last`."""
    plain = np.zeros((len(last), len(tuning.signal_unit)))
    kept = [
        (i, row, width)
        for (i, row), width in zip(_rows(plain), tuning.widths(plain, last), strict=True)
    ]
    for arrived in {tuple(each): each for each in arrivals}.values():
        gains = next_gains(tuning, arrived, last)
        for i, width in enumerate(tuning.widths(gains, last)):
            best = min(w for state, row, w in kept if state == i and not row[~arrived].any())
            if width < _WORTH_KEEPING * best:
                kept.append((i, gains[i], width))
    return [(i, row) for i, row, _ in sorted(kept, key=lambda each: -each[2])]


def _under_loss(tuning: Tuning, arrivals: Flags, widths: Array) -> tuple[list[Matrix], Array]:
    """Return gains for each of the worst losses, and the widths that these may lead to.

    The gains suit the widths, and the widths follow from the gains, in turn.
    """
    for _ in range(_ROUNDS):
        gains, before = [next_gains(tuning, arrived, widths) for arrived in arrivals], widths
        for _ in range(200):
            widths = tuning.widths(np.array(gains), widths).max(axis=0)
            widths = widths / max(1.0, widths.max() / 1e4)
        if np.allclose(widths, before, rtol=1e-3, atol=0):
            break
    return gains, widths


def _first_rules(frozen: Model, losses: Losses) -> Rules:
    """Return the rules by which one sample's measurements narrow a wide box."""
    tuning, m = tuning_of(frozen), len(losses.channels)
    arrivals = np.hstack([np.zeros((m + 1, m)), np.vstack([np.eye(m), np.ones(m)])]).astype(bool)
    rows = _useful(tuning, np.full(len(tuning.unit), 100.0), arrivals)
    return _rules(frozen, tuning, [(i, gains) for i, gains in rows if gains.any()])


def _member(model: Model, losses: Losses, *, glocal: bool) -> Rules:
    """Return one mode's rules, the best last. As published they leave out y[k], if that will do.

    A box that has not seen y[k] is a sharper test of it.
    """
    tuning = tuning_of(model, glocal=glocal)
    earlier = np.repeat([True, False], len(losses.channels))
    for allowed in (earlier, earlier | True):
        if (steady := steady_gains(tuning, allowed)) is not None:
            arrivals = (each & allowed for each in _partial_arrivals(losses))
            optional = _useful(tuning, tuning.steady_widths(steady), arrivals)
            return _rules(model, tuning, [*optional, *_rows(steady)], glocal=glocal)
    raise DesignError('No bank of interval observers was found. Set observer.bank = "none".')
