"""The interval observer with its rules, and the proofs of what holds for it.

MERGED: The certificate that the global box stays narrow: weights that every sample shrinks.

Let e be the distance from each true state to the farther end of its interval. The box has a size
of at most |x| + e, so a rule leaves at most G e plus terms in |x| and the signals, with
G = |M| + own. The box is at least as narrow as its best usable rule. If that has G p <= decay p
for weights p > 0, then max(e / p) shrinks by `decay` at each sample, down to those terms' level.

MERGED: The interval observers in float64, on data that keep to the spec.

MERGED: What an interval design claims, and the proof of it with no solver.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np

from swobs.designer.analysis.certificates import rounded_up
from swobs.designer.arrays import Array, Flags, Indices, Matrix, SavedArray, rounded
from swobs.designer.design import Design
from swobs.designer.errors import CheckError, InputError
from swobs.designer.methods.checks import against_own_spec, require_decay, require_proved
from swobs.designer.methods.interval.model import Model, model_of
from swobs.designer.methods.interval.rules import (
    NO_STATE,
    Rules,
    first_box,
    least_margins,
    rounding_share,
)
from swobs.designer.methods.interval.simulation import SimulatedBoundedPlant
from swobs.designer.model.losses import Losses, losses_of
from swobs.designer.model.samples import Estimates, Samples
from swobs.designer.numerics.exact import Fractions, held, upward
from swobs.designer.simulation.scenario import TYPICAL, Scenario
from swobs.designer.simulation.simulator import simulate
from swobs.designer.spec.schema import Spec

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


def run_boxes(design: IntervalDesign, samples: Samples) -> Array:
    """Return per sample the global box and then the bank's, each as its low and its high end."""
    u, y = samples.u - design.u_offset, samples.y - design.y_offset
    earlier = np.vstack([np.full(u.shape[1] + y.shape[1], np.nan), np.hstack([u, y])])[:-1]
    boxes = np.empty((len(samples), 1 + len(design.bank), *design.first_box.shape))
    last = np.broadcast_to(design.first_box, boxes.shape[1:])
    unknown = float(np.finfo(design.spec.type).max) * np.array([[-1], [1]])
    for k, signals in enumerate(np.hstack([earlier, y, u])):
        now = boxes[k]
        now[:] = unknown if k else last
        rules = design.rules if k else design.first_rules
        state, low, high = _bounds(rules, last[0], last[0], signals)
        np.maximum.at(now[0, 0], state, low)
        np.minimum.at(now[0, 1], state, high)
        for j, rules in enumerate(design.bank if k else (), 1):
            for i, *ends in zip(*_bounds(rules, last[j], last[0], signals), strict=True):
                now[j, :, i] = ends
        last = now
    beyond = (np.abs(boxes[:, 0]) > design.horizon).any(axis=1, keepdims=True)
    boxes[:, 0] = np.where(beyond, [[-np.inf], [np.inf]], boxes[:, 0])
    return boxes


def _bounds(
    rules: Rules, box: Matrix, feed: Matrix, signals: Array
) -> tuple[Indices, Array, Array]:
    """Return the state, the low and the high of each rule that can be used."""
    known = np.isfinite(signals)
    s = np.where(known, signals, 0)
    with np.errstate(all="ignore"):
        centre = rules.M @ (box[0] / 2 + box[1] / 2) + rules.gains @ s
        radius = np.abs(rules.M) @ (box[1] / 2 - box[0] / 2) + rules.signal_margin @ np.abs(s)
        radius += rules.own @ np.abs(box).max(axis=0) + rules.fed @ np.abs(feed).max(axis=0)
        low, high = centre - radius - rules.floor, centre + radius + rules.floor
    usable = ~rules.signal_margin[:, ~known].any(axis=1) & np.isfinite(low) & np.isfinite(high)
    return rules.state[usable], low[usable], high[usable]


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


ENDS = ("low", "high")


class IntervalDesign(Design):
    """Rotondo, Efimov, Cristofaro and Johansen's observers for a plant in an unknown mode.

    The global box of a sample is the intersection of all of `rules` whose signals arrived. The
    box of each mode in the bank takes, per state, the last of its rules whose signals arrived.
    """

    u_offset: SavedArray
    y_offset: SavedArray
    first_box: SavedArray
    """Its low end, then its high end."""
    first_rules: Rules
    """For the first sample, which has no last one: they narrow `first_box` by y[k] alone."""
    rules: Rules
    bank: list[Rules]
    tests: Rules
    """Per channel, a rule whose bounds hold zero if that measurement fits a box of its sample."""
    weights: SavedArray
    decay: float

    @cached_property
    def model(self) -> Model:
        """All that the spec allows the plant to do."""
        return model_of(self.spec)

    @cached_property
    def losses(self) -> Losses:
        """The typical losses, and those under which the widths are certified."""
        return losses_of(self.spec.loss, self.plant.outputs)

    @property
    def bank_kind(self) -> str:
        """One of "none", "local" and "glocal"."""
        return bank_of(self.spec)

    @property
    def horizon(self) -> float:
        """The magnitude beyond which a global bound is reported as infinite."""
        return float(2.0 ** (np.finfo(self.spec.type).maxexp // 2))

    def check(self) -> None:
        check_claims(self)

    def error_dynamics(self) -> None:
        return None

    def figures(self) -> dict[str, float | None]:
        return {"decay": self.decay}

    def guarantee(self) -> list[str]:
        return state_claims(self)

    def textbook(self, samples: Samples) -> Estimates:
        boxes = run_boxes(self, samples)
        names = ["x", *(f"mode{j + 1}" for j in range(len(self.bank)))]
        return {
            f"{name}_{end}": boxes[:, i, side]
            for i, name in enumerate(names)
            for side, end in enumerate(ENDS)
        }

    def simulate(
        self, steps: int, seed: int = 0, scenario: Scenario = TYPICAL
    ) -> Iterator[Samples]:
        plant = SimulatedBoundedPlant(self.modes, self.model, self.losses)
        return simulate(plant, steps, seed, scenario)


def bank_of(spec: Spec) -> str:
    """Return the kind of bank. Unless the spec says, only a plant with several modes gets one."""
    return spec.observer.bank or ("glocal" if len(spec.mode or ()) > 1 else "none")


def suffix_of(end: str, mode: int | None = None) -> str:
    """Return what follows a state's name in the title of a global bound, or of a mode's."""
    return f"_{end}" if mode is None else f"_{end}_mode{mode}"


def flag_title(mode: int) -> str:
    """Return the name of the flag that says whether a mode fits the data."""
    return f"consistent_mode{mode}"


def column_titles(spec: Spec, states: tuple[str, ...]) -> list[str]:
    """Return the title of each result."""
    modes = range(1, 1 if bank_of(spec) == "none" else len(spec.mode or [None]) + 1)
    suffixes = [suffix_of(end, mode) for mode in (None, *modes) for end in ENDS]
    return [state + suffix for state in states for suffix in suffixes] + [*map(flag_title, modes)]
