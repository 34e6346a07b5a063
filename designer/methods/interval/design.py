"""The interval observer: its saved rules, its guarantee, and the check of it with no solver.

The observer keeps a global box that holds the state in any mode and, optionally, a bank with one
box per mode. `check` proves each rule's margins in exact arithmetic, and the decay of the widths
from the saved weights.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from swobs.designer.analysis.certificates import round_up_digits
from swobs.designer.arrays import Array, Indices, Matrix, SavedArray, round_to_type
from swobs.designer.design import Design
from swobs.designer.errors import CheckError
from swobs.designer.guarantee import GuaranteeTable, decay_table
from swobs.designer.listing import Listing, NamedGain
from swobs.designer.methods.checks import against_own_spec, require_decay, require_proved
from swobs.designer.methods.interval import SCOPE
from swobs.designer.methods.interval.model import BoundedPlant, bounded_plant
from swobs.designer.methods.interval.rules import (
    NO_STATE,
    BoundingRules,
    first_box,
    least_margins,
    proved_decay,
    worst_loss_patterns,
)
from swobs.designer.methods.interval.simulation import SimulatedBoundedPlant
from swobs.designer.model.losses import Losses, resolve_losses
from swobs.designer.model.samples import Estimates, Samples
from swobs.designer.numerics.exact import Fractions, binary_fractions, round_up
from swobs.designer.spec.schema import Spec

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
    first_rules: BoundingRules
    """For the first sample, which has no last one: they narrow `first_box` by y[k] alone."""
    rules: BoundingRules
    bank: list[BoundingRules]
    """Per mode, or empty."""
    tests: BoundingRules
    """Per channel, a rule for its residual: the bounds hold zero if y[k] fits a box of x[k]."""
    weights: SavedArray
    """Of the maximum norm in which the widths contract by `decay`."""
    decay: float

    @cached_property
    def model(self) -> BoundedPlant:
        """The plant with its bounds, in exact fractions."""
        return bounded_plant(self.spec)

    @cached_property
    def losses(self) -> Losses:
        """The typical losses, and those under which the widths are certified."""
        return resolve_losses(self.spec.loss, self.plant.outputs)

    @property
    def bank_kind(self) -> str:
        """One of "none", "local" and "glocal"."""
        return bank_kind(self.spec)

    @property
    def horizon(self) -> float:
        """The magnitude beyond which a global bound is reported as infinite."""
        return float(2.0 ** (np.finfo(self.spec.type).maxexp // 2))

    def check_certificate(self) -> None:
        try:
            with against_own_spec(self, SCOPE):
                _check_rules(self)
                _check_decay(self)
        except OverflowError:
            raise CheckError(
                f"The design's spec is out of the range of {self.spec.type}."
            ) from None

    def error_dynamics(self) -> None:
        return None

    def error_system(self) -> None:
        return None

    def figures(self) -> dict[str, float | None]:
        return {"decay": self.decay}

    def guarantee(self) -> list[str]:
        losses, number_type = self.losses, self.spec.type
        lost = "nothing is lost"
        if losses.max_lost:
            lost = f"at most {losses.max_lost} of the channels or groups that can be lost are lost"
            lost += ", and none that is listed as reliable" * bool(losses.reliable)
        decay = short if (short := round_up_digits(self.decay, 6)) < 1 else self.decay
        claims = [
            "The box from x_low to x_high holds the true state at every sample, provided that the "
            "plant keeps to the spec's bounds, of which any not given is zero, and starts in its "
            "first box. That is so for any sequence of modes and any losses, and it allows for the "
            f"rounding to {number_type} of the coefficients, of u and y, and of every operation.",
            f"While {lost}, the distance from the state to the ends of the box shrinks by a factor "
            f"of {decay or 0} or better per sample, in a weighted maximum, down to a level set "
            "by the bounds and by the size of x and u. "
            "Under other losses the box still holds the state, but may grow.",
            "Where nothing is known, as after an overflow or a non-finite u, a bound is infinite. "
            "The box then recovers, on the one assumption that the state is within the range of "
            f"{number_type}.",
        ]
        if self.bank:
            claims.append(
                f"A mode's {self.bank_kind} box holds the state, and its flag is 1, for as long as "
                "that mode stays in force from a sample at which the box held it. After a switch "
                "both can be wrong for a while. A flag of 1 does not prove that its mode is in "
                "force, and nothing is certified of these boxes' widths."
            )
        return claims

    def guarantee_table(self) -> GuaranteeTable:
        return decay_table(
            "time to halve (s)",
            self.decay,
            self.plant.dt,
            "That is of the box's excess width, in the weighted maximum below, where it has no "
            "overshoot. The box itself bounds the error, so no bound from noise and no Kalman "
            "filter apply.",
        )

    def listing(self) -> Listing:
        return Listing(
            "An interval observer. It gives a box that holds the state, and needs to know "
            "neither the mode nor the noise, but only their bounds.",
            [
                "each row bounds its state by M box[k-1] + G (u[k-1], y[k-1], y[k], u[k]) ± margin",
                "a row is used only if its measurements arrived",
            ],
            _named_gains(self),
        )

    def textbook(self, samples: Samples) -> Estimates:
        boxes = _textbook_boxes(self, samples)
        names = ["x", *(f"mode{j + 1}" for j in range(len(self.bank)))]
        return {
            f"{name}_{end}": boxes[:, i, side]
            for i, name in enumerate(names)
            for side, end in enumerate(ENDS)
        }

    def simulated_plant(self) -> SimulatedBoundedPlant:
        return SimulatedBoundedPlant(self.modes, self.model, self.losses)


def bank_kind(spec: Spec) -> str:
    """Return the kind of bank. Unless the spec says, only a plant with several modes gets one."""
    return spec.observer.bank or ("glocal" if len(spec.mode or ()) > 1 else "none")


def title_suffix(end: str, mode: int | None = None) -> str:
    """Return what follows a state's name in the title of a global bound, or of a mode's."""
    return f"_{end}" if mode is None else f"_{end}_mode{mode}"


def flag_title(mode: int) -> str:
    """Return the name of the flag that says whether a mode fits the data."""
    return f"consistent_mode{mode}"


def column_titles(spec: Spec, states: tuple[str, ...]) -> list[str]:
    """Return the title of each column of estimates."""
    modes = range(1, 1 if bank_kind(spec) == "none" else len(spec.mode or [None]) + 1)
    suffixes = [title_suffix(end, mode) for mode in (None, *modes) for end in ENDS]
    return [state + suffix for state in states for suffix in suffixes] + [*map(flag_title, modes)]


def _check_rules(design: IntervalDesign) -> None:
    model, plant, kind = design.model, design.plant, design.bank_kind
    for name in ("u_offset", "y_offset"):
        if not np.array_equal(
            getattr(design, name), round_to_type(getattr(plant, name), design.spec.type)
        ):
            raise CheckError(f"{name} is not that of the spec's plant.")
    if not np.array_equal(design.first_box, first_box(model)):
        raise CheckError("first_box is not bounds.x0_low and bounds.x0_high, rounded outward.")
    if len(design.bank) != (0 if kind == "none" else len(model.modes)):
        raise CheckError(
            f'The bank has {len(design.bank)} modes, unlike a "{kind}" one of the spec.'
        )
    _check_margins(design, "rules", design.rules, model)
    for mode, rules in enumerate(design.bank):
        _check_margins(design, f"bank[{mode}]", rules, model.in_mode(mode), glocal=kind == "glocal")
    for name, rules in (("first_rules", design.first_rules), ("tests", design.tests)):
        _check_margins(design, name, rules, model.static())
        if rules.signal_margin[:, : sum(model.sizes[1:])].any():
            raise CheckError(f"{name} reads u[k-1] or y[k-1], but may use one sample only.")


def _check_margins(
    design: IntervalDesign,
    name: str,
    rules: BoundingRules,
    model: BoundedPlant,
    *,
    glocal: bool = False,
) -> None:
    """Raise CheckError unless each rule is well formed, and its margins cover the worst case."""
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
        for rule, *_ in np.argwhere(binary_fractions(getattr(rules, field)) < margin):
            raise CheckError(
                f"Rule {rule} of {name} can miss the state: its margin `{field}` does not cover "
                "the spec's bounds and the rounding."
            )
    if name == "rules":
        _check_no_padding(rules, least, model)


def _check_no_padding(
    rules: BoundingRules, least: dict[str, Fractions], model: BoundedPlant
) -> None:
    """Refuse padded margins. The box would hold, but not shrink to a level set by the bounds."""
    for field, margin in least.items():
        if (getattr(rules, field) / 2 > round_up(margin, model.number_type)).any():
            raise CheckError(f"rules.{field} is over twice the margin that the spec's bounds need.")


def _check_decay(design: IntervalDesign) -> None:
    weights = design.weights
    if weights.shape != (len(design.plant.states),) or not (weights > 1e-150).all():
        raise CheckError("weights must hold a positive number for each state.")
    if not design.rules.state.size:
        raise CheckError("rules is empty, so nothing bounds the state.")
    proved = proved_decay(design.model, design.rules, worst_loss_patterns(design.losses), weights)
    require_decay(design.decay, None)
    require_proved("decay", proved, design.decay)


def _textbook_boxes(design: IntervalDesign, samples: Samples) -> Array:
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
        state, low, high = _evaluate_rules(rules, last[0], last[0], signals)
        np.maximum.at(now[0, 0], state, low)
        np.minimum.at(now[0, 1], state, high)
        for j, rules in enumerate(design.bank if k else (), 1):
            for i, *ends in zip(*_evaluate_rules(rules, last[j], last[0], signals), strict=True):
                now[j, :, i] = ends
        last = now
    beyond = (np.abs(boxes[:, 0]) > design.horizon).any(axis=1, keepdims=True)
    boxes[:, 0] = np.where(beyond, [[-np.inf], [np.inf]], boxes[:, 0])
    return boxes


def _evaluate_rules(
    rules: BoundingRules, box: Matrix, global_box: Matrix, signals: Array
) -> tuple[Indices, Array, Array]:
    """Return the state and its two bounds from each usable rule, in centre-radius form."""
    known = np.isfinite(signals)
    s = np.where(known, signals, 0)
    with np.errstate(all="ignore"):
        centre = rules.M @ (box[0] / 2 + box[1] / 2) + rules.gains @ s
        radius = np.abs(rules.M) @ (box[1] / 2 - box[0] / 2) + rules.signal_margin @ np.abs(s)
        radius += rules.own @ np.abs(box).max(axis=0) + rules.fed @ np.abs(global_box).max(axis=0)
        low, high = centre - radius - rules.floor, centre + radius + rules.floor
    usable = ~rules.signal_margin[:, ~known].any(axis=1) & np.isfinite(low) & np.isfinite(high)
    return rules.state[usable], low[usable], high[usable]


def _named_gains(design: IntervalDesign) -> Iterator[NamedGain]:
    plant = design.plant
    columns = [f"{name} [k-1]" for name in (*plant.states, *plant.inputs, *plant.outputs)]
    columns += [f"{name} [k]" for name in (*plant.outputs, *plant.inputs)]
    groups = {"The global box": design.rules, "The first sample": design.first_rules}
    groups |= {f"The box of mode {j}": rules for j, rules in enumerate(design.bank, 1)}
    for group, rules in groups.items():
        if rows := [plant.states[i] for i in rules.state]:
            values = np.column_stack([rules.M, rules.gains, rules.floor])
            yield NamedGain(group, "M, G", rows, [*columns, "least margin"], values)
