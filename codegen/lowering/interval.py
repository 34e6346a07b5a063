"""The Program of the global interval observer and its bank."""

from collections.abc import Callable, Iterator

import numpy as np

from swobs.codegen.lowering import loss
from swobs.codegen.lowering.boxes import BOUND, Box, Reading, applied, constant, magnitude
from swobs.codegen.lowering.interval_text import INIT, description
from swobs.codegen.lowering.signals import Signal
from swobs.codegen.lowering.statements import copy, flag, itself
from swobs.codegen.program import (
    NOT_FINITE,
    UNCERTIFIED,
    Assign,
    Block,
    Comment,
    If,
    Less,
    NonFinite,
    Operation,
    Program,
    Routine,
    Statement,
    Sum,
    Term,
    Variable,
    Vector,
    Word,
)
from swobs.designer.interval.observer import ENDS, IntervalDesign, flag_title, suffix_of
from swobs.designer.interval.rules import Rules

_AHEAD = Word("ahead", "calls of predict since the last correct, counted up to 2")
_BROKEN = Word("broken", "whether the data contradict the spec")


def lower_interval(design: IntervalDesign) -> Program:
    """Return the recursion that `IntervalDesign` states, with its guards."""
    return _Lowering(design).program()


class _Lowering:
    """The variables of one design, and the routines on them."""

    def __init__(self, design: IntervalDesign) -> None:
        self.design, plant = design, design.plant
        self.largest = float(np.finfo(design.spec.type).max)
        self.u = Signal(Vector("u", plant.inputs, "the plant's inputs"), design.u_offset)
        self.y = Signal(Vector("y", plant.outputs, "the measurements"), design.y_offset)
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

    def program(self) -> Program:
        u, design = self.u.given, self.design
        inputs = (u, self.y.given, loss.LOST)
        outputs: list[Variable] = [self.shown.low, self.shown.high]
        outputs += [consistent for _, consistent in self.bank]
        outputs += [end for box, _ in self.bank for end in (box.low, box.high)]
        kept = [part for each in (self.last_u, self.last_y) for part in (each.value, each.size)]
        reads_u = "It reads u for D." if self._fed_through() else "It does not read u."
        return Program(
            name=design.spec.name,
            number_type=design.spec.type,
            description=description(design),
            constants=loss.loss_bits(design.losses),
            inputs=inputs,
            outputs=tuple(outputs),
            memory=(self.box.low, self.box.high, *filter(len, kept), _AHEAD),
            init=self._init(),
            correct=Routine(
                inputs, tuple(self._correct()), f"Bound this sample's state. {reads_u}"
            ),
            predict=Routine(
                (u,),
                (
                    *self._read_u(self.last_u, range(len(u))),
                    If(Operation(_AHEAD, "<", 2), (Assign(_AHEAD, Operation(_AHEAD, "+", 1)),)),
                ),
                "Note the input that acts until the next sample. Call it once after each correct. "
                "It leaves the boxes as they are.",
            ),
        )

    def _box(self, name: str, doc: str, mode: int | None = None) -> Box:
        states = self.design.plant.states
        return Box(
            *(
                Vector(f"{name}_{e}", states, f"the {e} end of {doc}", suffix_of(e, mode))
                for e in ENDS
            )
        )

    def _init(self) -> Routine:
        x0, box = Vector("x0", self.size.labels, "a shift of the spec's first box"), self.box
        pad = 4 * float(np.finfo(self.design.spec.type).eps) * np.eye(len(x0))
        ends = zip((box.low, box.high), self.design.first_box, (-pad, pad), strict=True)
        body = (
            Comment("The spec's first box, moved by x0 and rounded outward."),
            *(magnitude(self.size[i], x0[i]) for i in range(len(x0))),
            *(
                Sum(end[:], (itself(x0[:]), Term(first[:, None], None), Term(out, self.size[:])))
                for end, first, out in ends
            ),
            If(Operation(NonFinite(box.low[:]), "|", NonFinite(box.high[:])), self._forget(box)),
            *self.last_y.missing(),
            *(each for own, fits in self.bank for each in (*own.copied(box), Assign(fits, 1))),
            *self._show(()),
        )
        return Routine((x0,), body, INIT)

    def _correct(self) -> Iterator[Statement]:
        design, box, last = self.design, self.box, self.last
        yield from loss.drop_non_finite(design.losses, self.y.given)
        yield Comment("A missing signal has an infinite size, and no rule that needs it is finite.")
        for i in range(len(self.y.given)):
            taken = self.new_y.taken(i, self.y.deviation(i))
            yield If(loss.received(design.losses, i), taken, self.new_y.missing(i))
        yield from self._read_u(self.new_u, self._fed_through())
        yield from (*last.copied(box), *last.sized(self.size))
        stepped = [
            Comment("The global box: what all the rules agree on."),
            *self._forget(box),
            *self._apply(design.rules, last, [self.size], box.narrowed),
        ]
        for j, (rules, (own, _)) in enumerate(zip(design.bank, self.bank, strict=True), 1):
            stepped += [
                Comment(f"Mode {j}: per state the last finite rule stands."),
                *(*last.copied(own), *last.sized(self.own_size), *self._forget(own)),
                *self._apply(rules, last, [self.own_size, self.size], own.replaced),
            ]
        first = (
            Comment("No time has passed: the measurements narrow the box as it is."),
            *self._apply(design.first_rules, last, [self.size], box.narrowed),
        )
        yield If(Operation(_AHEAD, "==", 1), tuple(stepped), first)
        yield from self._start_again_if_broken()
        yield from self._test_modes()
        yield from self._show((flag(UNCERTIFIED), flag(NOT_FINITE)))
        yield Comment("Keep the measurements for the next sample.")
        yield copy(self.last_y.value[:], self.new_y.value[:])
        yield copy(self.last_y.size[:], self.new_y.size[:])
        yield Assign(_AHEAD, 0)

    def _start_again_if_broken(self) -> Iterator[Statement]:
        yield Comment("After an empty box or a skipped sample, nothing so far can be trusted.")
        yield Assign(_BROKEN, Operation(_AHEAD, ">", 1))
        for i in range(len(self.size)):
            yield If(Less(self.box.high[i], self.box.low[i]), (Assign(_BROKEN, 1),))
        boxes = (self.box, *(own for own, _ in self.bank))
        yield If(_BROKEN, (*(s for box in boxes for s in self._forget(box)), *self.new_y.missing()))

    def _test_modes(self) -> Iterator[Statement]:
        for j, (own, consistent) in enumerate(self.bank, 1):
            fails = (Assign(consistent, 0),)
            yield Comment(f"Mode {j} fits if its box meets the global one and each measurement.")
            yield Assign(consistent, 1)
            for i in range(len(self.size)):
                yield If(Less(own.high[i], self.box.low[i]), fails)
                yield If(Less(self.box.high[i], own.low[i]), fails)
            yield from own.sized(self.own_size)
            test = (If(Less(BOUND[1], 0.0), fails), If(Less(0.0, BOUND[0]), fails))
            yield from self._apply(self.design.tests, own, [self.own_size], _always(test))

    def _show(self, flags: Block) -> Iterator[Statement]:
        yield Comment("A bound this large has overflowed, or stems from one that has.")
        yield from (*self.shown.copied(self.box), *self.box.sized(self.size))
        for i in range(len(self.size)):
            low, high = self.shown.low[i], self.shown.high[i]
            beyond = Less(self.design.horizon, self.size[i])
            yield If(beyond, (constant(low, -np.inf), constant(high, np.inf), *flags))

    def _apply(
        self, rules: Rules, box: Box, sizes: list[Vector], use: Callable[[int], Block]
    ) -> Iterator[Statement]:
        signals = (self.last_u, self.last_y, self.new_y, self.new_u)
        for row, state in enumerate(rules.state.tolist()):
            yield from applied(rules, row, box, sizes, signals, use(state))

    def _forget(self, box: Box) -> Block:
        return box.filled(-self.largest, self.largest)

    def _fed_through(self) -> list[int]:
        """Return the inputs that some rule needs at its own sample."""
        design, p = self.design, len(self.u.given)
        every = (design.rules, design.first_rules, design.tests, *design.bank)
        used = np.vstack([rules.signal_margin for rules in every])
        return [i for i in range(p) if used[:, i - p].any()]

    def _read_u(self, target: Reading, entries: range | list[int]) -> Iterator[Statement]:
        for i in entries:
            unknown = (*target.missing(i), flag(NOT_FINITE))
            yield If(NonFinite(self.u.given[i]), unknown, target.taken(i, self.u.deviation(i)))


def _reading(signal: Signal, prefix: str, time: str) -> Reading:
    name, labels = f"{prefix}_{signal.given.name}", signal.given.labels
    value = Vector(name, labels, f"the {prefix} {signal.given.name}, less the operating point")
    return Reading(value, Vector(f"{name}_size", labels, "its magnitude, or inf if missing"), time)


def _flag(mode: int) -> Word:
    return Word(flag_title(mode), f"1 if mode {mode} fits this sample's data, else 0")


def _always(block: Block) -> Callable[[int], Block]:
    return lambda _: block
