"""The Program of the global interval observer and its bank, and what its C header says."""

from collections.abc import Callable, Iterator

import numpy as np

from swobs.codegen.formats import FORMATS
from swobs.codegen.ir import (
    NOT_FINITE,
    UNCERTIFIED,
    Assign,
    Block,
    Comment,
    If,
    NonFinite,
    Program,
    Routine,
    Statement,
    Sum,
    Term,
    Variable,
    Vector,
    Word,
    equal,
)
from swobs.codegen.lowering.boxes import BOUND, Box, Reading, apply_rule, constant, magnitude
from swobs.codegen.lowering.frame import (
    START,
    Signal,
    input_sentence,
    input_signal,
    output_signal,
    sampling_sentence,
)
from swobs.codegen.lowering.statements import copy, flag, unscaled
from swobs.codegen.lowering.switching import LOST, channel_bits, drop_non_finite, received
from swobs.designer.methods.interval.design import ENDS, IntervalDesign, flag_title, title_suffix
from swobs.designer.methods.interval.rules import BoundingRules

_INIT_DOC = (
    f"{START} With x0 NULL the first state must be in the spec's "
    "box, from bounds.x0_low to bounds.x0_high. Otherwise the first state minus x0 must be."
)
_AHEAD = Word("ahead", "calls of predict since the last correct, counted up to 2")


class _Variables:
    """The variables of one design."""

    def __init__(self, design: IntervalDesign) -> None:
        self.design, plant = design, design.plant
        self.largest = float(np.finfo(design.spec.type).max)
        self.u = input_signal(design)
        self.y = output_signal(design)
        self.last_u, self.last_y = (_reading(s, "last", "k-1") for s in (self.u, self.y))
        self.new_u, self.new_y = (_reading(s, "new", "k") for s in (self.u, self.y))
        self.shown = self._box("x", "the box that holds the state")
        self.box = self._box("box", "the global box, kept within the range of the type")
        self.last = self._box("last", "a box of the last sample")
        self.size, self.own_size = Vector("size", plant.states), Vector("own_size", plant.states)
        self.bank = [
            (self._box(f"mode{j}", f"the box if mode {j} stays in force", j), _flag(j))
            for j in range(1, len(design.bank) + 1)
        ]

    def show(self, flags: Block) -> Iterator[Statement]:
        """Yield the statements that set the outputs from the global box."""
        yield Comment("A bound this large has overflowed, or stems from one that has.")
        yield from (*self.shown.copied(self.box), *self.box.sized(self.size))
        for i in range(len(self.size)):
            low, high = self.shown.low[i], self.shown.high[i]
            beyond = self.size[i] > self.design.horizon
            yield If(beyond, (constant(low, -np.inf), constant(high, np.inf), *flags))

    def apply(
        self, rules: BoundingRules, box: Box, sizes: list[Vector], use: Callable[[int], Block]
    ) -> Iterator[Statement]:
        """Yield the statements that bound a state by each rule, and `use` for that state."""
        signals = (self.last_u, self.last_y, self.new_y, self.new_u)
        for row, state in enumerate(rules.state.tolist()):
            yield from apply_rule(rules, row, box, sizes, signals, use(state))

    def forget(self, box: Box) -> Block:
        """Return the statements after which a box claims nothing."""
        return box.filled(-self.largest, self.largest)

    def fed_through(self) -> list[int]:
        """Return the inputs that some rule needs at its own sample."""
        design, p = self.design, len(self.u.given)
        every = (design.rules, design.first_rules, design.tests, *design.bank)
        used = np.vstack([rules.signal_margin for rules in every])
        return [i for i in range(p) if used[:, i - p].any()]

    def read_u(self, target: Reading, entries: range | list[int]) -> Iterator[Statement]:
        """Yield the statements that take these entries of u, or mark them as missing."""
        for i in entries:
            unknown = (*target.missing(i), flag(NOT_FINITE))
            yield If(NonFinite(self.u.given[i]), unknown, target.taken(i, self.u.deviation(i)))

    def _box(self, name: str, doc: str, mode: int | None = None) -> Box:
        states = self.design.plant.states
        return Box(
            *(
                Vector(f"{name}_{e}", states, f"the {e} end of {doc}", title_suffix(e, mode))
                for e in ENDS
            )
        )


def lower_interval(design: IntervalDesign) -> Program:
    """Return the recursion that `IntervalDesign` states, with its guards."""
    parts = _Variables(design)
    u = parts.u.given
    inputs = (u, parts.y.given, LOST)
    outputs: list[Variable] = [parts.shown.low, parts.shown.high]
    outputs += [consistent for _, consistent in parts.bank]
    outputs += [end for box, _ in parts.bank for end in (box.low, box.high)]
    kept = [part for each in (parts.last_u, parts.last_y) for part in (each.value, each.size)]
    reads_u = input_sentence(bool(parts.fed_through()))
    return Program(
        name=design.spec.name,
        format=FORMATS[design.spec.type],
        description=_description(design),
        constants=channel_bits(design.losses.channels),
        inputs=inputs,
        outputs=tuple(outputs),
        memory=(parts.box.low, parts.box.high, *filter(len, kept), _AHEAD),
        init=_init(parts),
        correct=Routine(inputs, tuple(_correct(parts)), f"Bound this sample's state. {reads_u}"),
        predict=Routine(
            (u,),
            (
                *parts.read_u(parts.last_u, range(len(u))),
                If(_AHEAD < 2, (Assign(_AHEAD, _AHEAD + 1),)),
            ),
            "Note the input that acts until the next sample. Call it once after each correct. "
            "It leaves the boxes as they are.",
        ),
    )


def _init(parts: _Variables) -> Routine:
    x0, box = Vector("x0", parts.size.labels, "a shift of the spec's first box"), parts.box
    pad = 4 * float(np.finfo(parts.design.spec.type).eps) * np.eye(len(x0))
    ends = zip((box.low, box.high), parts.design.first_box, (-pad, pad), strict=True)
    body = (
        Comment("The spec's first box, moved by x0 and rounded outward."),
        *(magnitude(parts.size[i], x0[i]) for i in range(len(x0))),
        *(
            Sum(end[:], (unscaled(x0[:]), Term(first[:, None], None), Term(out, parts.size[:])))
            for end, first, out in ends
        ),
        If(NonFinite(box.low[:]) | NonFinite(box.high[:]), parts.forget(box)),
        *parts.last_y.missing(),
        *(each for own, fits in parts.bank for each in (*own.copied(box), Assign(fits, 1))),
        *parts.show(()),
    )
    return Routine((x0,), body, _INIT_DOC)


def _correct(parts: _Variables) -> Iterator[Statement]:
    design, box, last = parts.design, parts.box, parts.last
    yield from drop_non_finite(design.losses, parts.y.given)
    yield Comment("A missing signal has an infinite size, and no rule that needs it is finite.")
    for i in range(len(parts.y.given)):
        taken = parts.new_y.taken(i, parts.y.deviation(i))
        yield If(received(design.losses, i), taken, parts.new_y.missing(i))
    yield from parts.read_u(parts.new_u, parts.fed_through())
    yield from (*last.copied(box), *last.sized(parts.size))
    stepped = [
        Comment("The global box: what all the rules agree on."),
        *parts.forget(box),
        *parts.apply(design.rules, last, [parts.size], box.narrowed),
    ]
    for j, (rules, (own, _)) in enumerate(zip(design.bank, parts.bank, strict=True), 1):
        stepped += [
            Comment(f"Mode {j}: per state the last finite rule stands."),
            *(*last.copied(own), *last.sized(parts.own_size), *parts.forget(own)),
            *parts.apply(rules, last, [parts.own_size, parts.size], own.replaced),
        ]
    first = (
        Comment("No time has passed: the measurements narrow the box as it is."),
        *parts.apply(design.first_rules, last, [parts.size], box.narrowed),
    )
    yield If(equal(_AHEAD, 1), tuple(stepped), first)
    yield from _start_again_if_broken(parts)
    yield from _test_modes(parts)
    yield from parts.show((flag(UNCERTIFIED), flag(NOT_FINITE)))
    yield Comment("Keep the measurements for the next sample.")
    yield copy(parts.last_y.value[:], parts.new_y.value[:])
    yield copy(parts.last_y.size[:], parts.new_y.size[:])
    yield Assign(_AHEAD, 0)


def _start_again_if_broken(parts: _Variables) -> Iterator[Statement]:
    yield Comment("After an empty box or a skipped sample, nothing so far can be trusted.")
    broken = _AHEAD > 1
    for low, high in zip(parts.box.low[:].entries, parts.box.high[:].entries, strict=True):
        broken |= high < low
    boxes = (parts.box, *(own for own, _ in parts.bank))
    yield If(broken, (*(s for box in boxes for s in parts.forget(box)), *parts.new_y.missing()))


def _test_modes(parts: _Variables) -> Iterator[Statement]:
    for j, (own, consistent) in enumerate(parts.bank, 1):
        fails = (Assign(consistent, 0),)
        yield Comment(f"Mode {j} fits if its box meets the global one and each measurement.")
        yield Assign(consistent, 1)
        for i in range(len(parts.size)):
            yield If(own.high[i] < parts.box.low[i], fails)
            yield If(parts.box.high[i] < own.low[i], fails)
        yield from own.sized(parts.own_size)
        test = (If(BOUND[1] < 0.0, fails), If(BOUND[0] > 0.0, fails))
        yield from parts.apply(parts.design.tests, own, [parts.own_size], _always(test))


def _always(block: Block) -> Callable[[int], Block]:
    return lambda _: block


def _reading(signal: Signal, prefix: str, time: str) -> Reading:
    name, labels = f"{prefix}_{signal.given.name}", signal.given.labels
    value = Vector(name, labels, f"the {prefix} {signal.given.name}, less the operating point")
    return Reading(value, Vector(f"{name}_size", labels, "its magnitude, or inf if missing"), time)


def _flag(mode: int) -> Word:
    return Word(flag_title(mode), f"1 if mode {mode} fits this sample's data, else 0")


def _description(design: IntervalDesign) -> tuple[str, ...]:
    """Return the equations, the guarantee and the meaning of the status."""
    return (
        'Bounds on the state x, by the method "interval" (Rotondo, Efimov, Cristofaro and '
        f"Johansen), {sampling_sentence(design)}",
        "Each rule bounds one state by\n"
        "  x[k] = M x[k-1] + G u[k-1] + L y[k-1] + N (y[k] - D u[k]) +- margin\n"
        "with x[k-1] anywhere in the last box. The global box is the intersection of the rules "
        "whose signals arrived. After step or correct, it has seen every y up to and including "
        "this sample's.",
        *design.guarantee_paragraphs(),
        "A lost channel raises no flag. UNCERTIFIED and NOT_FINITE are both raised while a bound "
        "is infinite. Data that contradict the spec's bounds, or two calls of predict in a row, "
        "make every bound infinite; not every such contradiction can be seen.",
    )
