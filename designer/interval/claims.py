"""What an interval design claims, and the proof of it with no solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from swobs.designer.arrays import rounded
from swobs.designer.certificate import rounded_up
from swobs.designer.claims import against_own_spec, require_decay, require_proved
from swobs.designer.errors import CheckError
from swobs.designer.interval.model import Model
from swobs.designer.interval.rationals import Fractions, held, upward
from swobs.designer.interval.rules import NO_STATE, Rules, first_box, least_margins
from swobs.designer.interval.widths import proved_decay, worst_arrivals

if TYPE_CHECKING:
    from swobs.designer.interval.observer import IntervalDesign


def check_claims(design: IntervalDesign) -> None:
    """Prove every rule in exact arithmetic, and the decay from the weights."""
    try:
        with against_own_spec(design, "interval"):
            _check_rules(design)
            _check_decay(design)
    except OverflowError:
        raise CheckError(f"The design's spec is out of the range of {design.spec.type}.") from None


def _check_rules(design: IntervalDesign) -> None:
    model, plant, kind = design.model, design.plant, design.bank_kind
    for name in ("u_offset", "y_offset"):
        if not np.array_equal(
            getattr(design, name), rounded(getattr(plant, name), design.spec.type)
        ):
            raise CheckError(f"{name} is not that of the spec's plant.")
    if not np.array_equal(design.first_box, first_box(model)):
        raise CheckError("first_box is not bounds.x0_low and bounds.x0_high, rounded outward.")
    if len(design.bank) != (0 if kind == "none" else len(model.motions)):
        raise CheckError(
            f'The bank has {len(design.bank)} modes, unlike a "{kind}" one of the spec.'
        )
    _prove(design, "rules", design.rules, model)
    for mode, rules in enumerate(design.bank):
        _prove(design, f"bank[{mode}]", rules, model.in_mode(mode), glocal=kind == "glocal")
    for name, rules in (("first_rules", design.first_rules), ("tests", design.tests)):
        _prove(design, name, rules, model.frozen())
        if rules.signal_margin[:, : sum(model.sizes[1:])].any():
            raise CheckError(f"{name} reads the last sample, of which it can know nothing.")


def _prove(
    design: IntervalDesign, name: str, rules: Rules, model: Model, *, glocal: bool = False
) -> None:
    (n, p, m), count = model.sizes, rules.state.size
    states = [NO_STATE] if name == "tests" else range(n)
    if rules.state.ndim != 1 or not np.isin(rules.state, states).all():
        raise CheckError(f"{name}.state is not a list of the states that such rules can bound.")
    per_state, per_signal = (count, n), (count, 2 * (p + m))
    shapes = dict.fromkeys(("M", "own", "fed"), per_state)
    shapes |= dict.fromkeys(("gains", "signal_margin"), per_signal)
    for field, shape in (*shapes.items(), ("floor", (count,))):
        design.require_coefficients(f"{name}.{field}", getattr(rules, field), shape)
    if rules.fed.any() and not glocal:
        raise CheckError(f"{name}.fed is not zero, but only a glocal box is fed by another.")
    least = least_margins(model, rules.state, rules.M, rules.gains, glocal=glocal)
    for field, margin in least.items():
        for rule, *_ in np.argwhere(held(getattr(rules, field)) < margin):
            raise CheckError(
                f"Rule {rule} of {name} can miss the state: its margin `{field}` does not cover "
                "the spec's bounds and the rounding."
            )
    if name == "rules":
        _require_narrow(rules, least, model)


def _require_narrow(rules: Rules, least: dict[str, Fractions], model: Model) -> None:
    """Refuse padded margins. The box would hold, but not shrink to a level set by the bounds."""
    for field, margin in least.items():
        if (getattr(rules, field) / 2 > upward(margin, model.number_type)).any():
            raise CheckError(f"rules.{field} is over twice the margin that the spec's bounds need.")


def _check_decay(design: IntervalDesign) -> None:
    weights = design.weights
    if weights.shape != (len(design.plant.states),) or not (weights > 1e-150).all():
        raise CheckError("weights must hold a positive number for each state.")
    if not design.rules.state.size:
        raise CheckError("rules is empty, so nothing bounds the state.")
    proved = proved_decay(design.model, design.rules, worst_arrivals(design.losses), weights)
    require_decay(design.decay, None)
    require_proved("decay", proved, design.decay)


def state_claims(design: IntervalDesign) -> list[str]:
    """Return the guarantee in plain sentences."""
    losses, number_type = design.losses, design.spec.type
    lost = "nothing is lost"
    if losses.max_lost:
        lost = f"at most {losses.max_lost} of the channels or groups that can be lost are lost"
        lost += ", and none that is listed as reliable" * bool(losses.reliable)
    decay = short if (short := rounded_up(design.decay, 6)) < 1 else design.decay
    claims = [
        "The box from x_low to x_high holds the true state at every sample, provided that the "
        "plant keeps to the spec's bounds, of which any not given is zero, and starts in its first "
        "box. That is so for any sequence of modes and any losses, and it allows for the rounding "
        f"to {number_type} of the coefficients, of u and y, and of every operation.",
        f"While {lost}, the distance from the state to the ends of the box shrinks by a factor "
        f"of {decay or 0} or better per sample, in a weighted maximum, down to a level set "
        "by the bounds and by the size of x and u. "
        "Under other losses the box still holds the state, but may grow.",
        "Where nothing is known, as after an overflow or a non-finite u, a bound is infinite. The "
        f"box then recovers, on the one assumption that the state is within the range of "
        f"{number_type}.",
    ]
    if design.bank:
        claims.append(
            f"A mode's {design.bank_kind} box holds the state, and its flag is 1, for as long as "
            "that mode stays in force from a sample at which the box held it. After a switch both "
            "can be wrong for a while. A flag of 1 does not prove that its mode is in force, and "
            "nothing is certified of these boxes' widths."
        )
    return claims
