"""The Program of the global interval observer and its bank."""

from collections.abc import Callable, Iterator

import numpy as np

from swobs.codegen.lowering import loss
from swobs.codegen.lowering.boxes import BOUND, magnitude
from swobs.codegen.lowering.interval_parts import Parts
from swobs.codegen.lowering.interval_text import INIT, description
from swobs.codegen.lowering.statements import copy, flag, itself
from swobs.codegen.lowering.wording import use_of_u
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
from swobs.designer.interval.observer import IntervalDesign

_AHEAD = Word("ahead", "calls of predict since the last correct, counted up to 2")
_BROKEN = Word("broken", "whether the data contradict the spec")


def lower_interval(design: IntervalDesign) -> Program:
    """Return the recursion that `IntervalDesign` states, with its guards."""
    parts = Parts(design)
    u = parts.u.given
    inputs = (u, parts.y.given, loss.LOST)
    outputs: list[Variable] = [parts.shown.low, parts.shown.high]
    outputs += [consistent for _, consistent in parts.bank]
    outputs += [end for box, _ in parts.bank for end in (box.low, box.high)]
    kept = [part for each in (parts.last_u, parts.last_y) for part in (each.value, each.size)]
    reads_u = use_of_u(bool(parts.fed_through()))
    return Program(
        name=design.spec.name,
        number_type=design.spec.type,
        description=description(design),
        constants=loss.loss_bits(design.losses),
        inputs=inputs,
        outputs=tuple(outputs),
        memory=(parts.box.low, parts.box.high, *filter(len, kept), _AHEAD),
        init=_init(parts),
        correct=Routine(inputs, tuple(_correct(parts)), f"Bound this sample's state. {reads_u}"),
        predict=Routine(
            (u,),
            (
                *parts.read_u(parts.last_u, range(len(u))),
                If(Operation(_AHEAD, "<", 2), (Assign(_AHEAD, Operation(_AHEAD, "+", 1)),)),
            ),
            "Note the input that acts until the next sample. Call it once after each correct. "
            "It leaves the boxes as they are.",
        ),
    )


def _init(parts: Parts) -> Routine:
    x0, box = Vector("x0", parts.size.labels, "a shift of the spec's first box"), parts.box
    pad = 4 * float(np.finfo(parts.design.spec.type).eps) * np.eye(len(x0))
    ends = zip((box.low, box.high), parts.design.first_box, (-pad, pad), strict=True)
    body = (
        Comment("The spec's first box, moved by x0 and rounded outward."),
        *(magnitude(parts.size[i], x0[i]) for i in range(len(x0))),
        *(
            Sum(end[:], (itself(x0[:]), Term(first[:, None], None), Term(out, parts.size[:])))
            for end, first, out in ends
        ),
        If(Operation(NonFinite(box.low[:]), "|", NonFinite(box.high[:])), parts.forget(box)),
        *parts.last_y.missing(),
        *(each for own, fits in parts.bank for each in (*own.copied(box), Assign(fits, 1))),
        *parts.show(()),
    )
    return Routine((x0,), body, INIT)


def _correct(parts: Parts) -> Iterator[Statement]:
    design, box, last = parts.design, parts.box, parts.last
    yield from loss.drop_non_finite(design.losses, parts.y.given)
    yield Comment("A missing signal has an infinite size, and no rule that needs it is finite.")
    for i in range(len(parts.y.given)):
        taken = parts.new_y.taken(i, parts.y.deviation(i))
        yield If(loss.received(design.losses, i), taken, parts.new_y.missing(i))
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
    yield If(Operation(_AHEAD, "==", 1), tuple(stepped), first)
    yield from _start_again_if_broken(parts)
    yield from _test_modes(parts)
    yield from parts.show((flag(UNCERTIFIED), flag(NOT_FINITE)))
    yield Comment("Keep the measurements for the next sample.")
    yield copy(parts.last_y.value[:], parts.new_y.value[:])
    yield copy(parts.last_y.size[:], parts.new_y.size[:])
    yield Assign(_AHEAD, 0)


def _start_again_if_broken(parts: Parts) -> Iterator[Statement]:
    yield Comment("After an empty box or a skipped sample, nothing so far can be trusted.")
    yield Assign(_BROKEN, Operation(_AHEAD, ">", 1))
    for i in range(len(parts.size)):
        yield If(Less(parts.box.high[i], parts.box.low[i]), (Assign(_BROKEN, 1),))
    boxes = (parts.box, *(own for own, _ in parts.bank))
    yield If(_BROKEN, (*(s for box in boxes for s in parts.forget(box)), *parts.new_y.missing()))


def _test_modes(parts: Parts) -> Iterator[Statement]:
    for j, (own, consistent) in enumerate(parts.bank, 1):
        fails = (Assign(consistent, 0),)
        yield Comment(f"Mode {j} fits if its box meets the global one and each measurement.")
        yield Assign(consistent, 1)
        for i in range(len(parts.size)):
            yield If(Less(own.high[i], parts.box.low[i]), fails)
            yield If(Less(parts.box.high[i], own.low[i]), fails)
        yield from own.sized(parts.own_size)
        test = (If(Less(BOUND[1], 0.0), fails), If(Less(0.0, BOUND[0]), fails))
        yield from parts.apply(parts.design.tests, own, [parts.own_size], _always(test))


def _always(block: Block) -> Callable[[int], Block]:
    return lambda _: block
