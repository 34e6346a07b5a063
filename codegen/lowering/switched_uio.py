"""The Program of the switched unknown-input observer.

MERGED: What the C header says of the switched unknown-input observer.

MERGED: The vectors of the switched unknown-input observer.
"""

from dataclasses import dataclass

import numpy as np

from swobs.codegen.ir import (
    UNCERTIFIED,
    Assign,
    Block,
    Comment,
    If,
    Operation,
    Program,
    Routine,
    Span,
    Sum,
    Term,
    Vector,
    Word,
)
from swobs.codegen.lowering.frame import (
    Signal,
    held_input,
    hold,
    input_of,
    output_of,
    sampling,
    starting,
    use_of_u,
)
from swobs.codegen.lowering.statements import copy, flag, itself, restart_if_not_finite, tabled
from swobs.codegen.lowering.switching import (
    ACTIVE,
    LOST,
    MODE,
    accept_mode,
    drop_non_finite,
    loss_bits,
    mode_constants,
)
from swobs.designer.methods.switched_uio.design import SwitchedDesign
from swobs.designer.model.losses import Losses, losses_of


def description(design: SwitchedDesign) -> tuple[str, ...]:
    """Return the paragraphs: the equations, the guarantee, and when the flag is raised."""
    return (*_equations(design), *design.guarantee(), _status(design))


def _equations(design: SwitchedDesign) -> tuple[str, ...]:
    unknown, smoothing = bool(design.plant.disturbances), design.spec.observer.smoothing
    seen = "x has seen y up to the last sample, not this one."
    if unknown:
        seen = (
            "x and d have seen this sample's y. d is the input that acted from the last sample to "
            "this one, " + (f"smoothed over {smoothing:g} s." if smoothing else "unfiltered.")
        )
    return (
        'An observer of a plant whose mode is known, by the method "switched-uio" (Chen, Yang, Xie '
        f"and Zhang), {sampling(design)}"
        + " Here y is less D u, with the D of its own sample's mode."
        * bool(design.D.any()),
        "predict: dx = (A - I) x[k]" + " + B u[k]" * bool(design.plant.inputs),
        f"correct: x[k+1] = x[k] + dx{' + V r' * unknown} + W (y[k] - C x[k])",
        *["with r = y[k+1] - y[k] - C dx, and d[k+1] = J r"] * unknown,
        f"The matrices are those of the mode given at sample k. After step or correct, {seen} "
        "The first sample after init only stores y.",
    )


def _status(design: SwitchedDesign) -> str:
    early = f"at a switch less than {design.dwell} samples after the last, " * (design.dwell > 1)
    return (
        f"UNCERTIFIED is raised {early}for a mode out of range, at a sample with a lost channel, "
        "and at the sample after that. With any channel lost, none is used: x follows the model, "
        "and d keeps its value."
    )


@dataclass(frozen=True, eq=False)
class Parts:
    """A design, and the variables that its routines share."""

    design: SwitchedDesign
    losses: Losses
    u: Signal
    y: Signal
    x: Vector
    d: Vector
    dx: Vector
    last: Vector
    now: Vector

    def term(self, name: str, mode: Word, source: Span) -> tuple[Term, ...]:
        """Return one of the design's matrices per mode times `source`, unless it is zero."""
        matrices = getattr(self.design, name)
        if not matrices.any():
            return ()
        title = "A - I" if name == "dA" else name
        return (Term(tabled(f"{name}_table", matrices, mode, f"{title}, per mode."), source),)


def parts_of(design: SwitchedDesign) -> Parts:
    """Return the variables of one design."""
    plant = design.plant
    return Parts(
        design,
        losses_of(design.spec.loss, plant.outputs),
        input_of(design),
        output_of(design),
        Vector("x", plant.states, "the estimate of the state"),
        Vector("d", plant.disturbances, "the unknown input from the last sample to this one"),
        Vector("dx", plant.states, "the model's change of x until the next sample"),
        Vector("last", plant.outputs, "the last sample's y, or C x if a channel was lost"),
        Vector("now", plant.outputs, "this sample's y, less its offset and D u"),
    )


_STARTED = Word("started", "0 until the first sample has been stored")
_GAP = Word("gap", "1 if a channel was lost at the last sample")
_WAIT = Word("wait", "samples until the next switch is covered")
_BEFORE = Word("before", "the mode from the last sample to this one, from 0", in_range=True)
_MISSING = Word("missing", "1 if a channel is lost at this sample")


def lower_switched_uio(design: SwitchedDesign) -> Program:
    """Return the recursion that `SwitchedDesign` states, with its guards and its monitor."""
    parts = parts_of(design)
    u, x = parts.u.given, parts.x
    inputs = (u, parts.y.given, LOST, MODE)
    held = [held_input(parts.u)] if len(u) else []
    reads_u = use_of_u(bool(design.D.any()))
    return Program(
        name=design.spec.name,
        number_type=design.spec.type,
        description=description(design),
        constants=(*loss_bits(parts.losses), *mode_constants(len(design.modes))),
        inputs=inputs,
        outputs=(x, parts.d) if len(parts.d) else (x,),
        memory=(parts.dx, parts.last, *held, ACTIVE, _STARTED, _GAP, *[_WAIT] * (design.dwell > 1)),
        init=starting(x),
        correct=Routine(
            inputs,
            _correct(parts),
            f"Bring the estimates to this sample, and note the mode until the next. {reads_u}",
        ),
        predict=Routine(
            (u,),
            _predict(parts),
            "Predict the next sample, under the input that acts until then and the mode given to "
            "correct. Call it once after each correct. It leaves the estimates as they are.",
        ),
    )


def _correct(parts: Parts) -> Block:
    return (
        *_read_mode(parts.design),
        *_read_y(parts),
        If(_STARTED, _advance(parts)),
        *restart_if_not_finite(parts.x),  # at the first sample too, for x0 may be anything
        *_store(parts),
    )


def _read_mode(design: SwitchedDesign) -> Block:
    tables = (design.V, design.W, design.J)
    needed = design.dwell > 1 or any((table != table[0]).any() for table in tables)
    block = (*[Assign(_BEFORE, ACTIVE)] * needed, *accept_mode(len(design.modes)))
    if design.dwell == 1:
        return block
    switched = Operation(_STARTED, "&", Operation(ACTIVE, "!=", _BEFORE))
    restart = (If(_WAIT, (flag(UNCERTIFIED),)), Assign(_WAIT, design.dwell - 1))
    count = If(_WAIT, (Assign(_WAIT, Operation(_WAIT, "-", 1)),))
    rule = f"Flag a switch that comes less than {design.dwell} samples after the last."
    return (*block, Comment(rule), If(switched, restart, (count,)))


def _read_y(parts: Parts) -> Block:
    D, now = parts.design.D, parts.now
    every = (1 << len(now)) - 1
    measured = []
    for i in range(len(now)):
        terms = parts.y.deviation(i)
        if D[:, i].any():
            row = tabled(f"D_row{i}", -D[:, [i]], ACTIVE, f"Row {i} of -D, per mode.")
            terms += (Term(row, held_input(parts.u)[:]),)
        measured.append(Sum(now[i], terms))
    return (
        *drop_non_finite(parts.losses, parts.y.given),
        Comment("No loss is covered, and neither is the sample after one."),
        Assign(_MISSING, Operation(Operation(LOST, "&", every), "!=", 0)),
        If(Operation(_MISSING, "|", _GAP), (flag(UNCERTIFIED),)),
        *hold(parts.u, np.flatnonzero(D.any(axis=(0, 1))).tolist()),
        Comment("The gains need all channels together, so y is read whole or not at all."),
        If(_MISSING, (Sum(now[:], ()),), tuple(measured)),
    )


def _advance(parts: Parts) -> Block:
    """Return the statements that take x and d from the last sample to this one."""
    C, x, d, last = parts.design.C, parts.x, parts.d, parts.last
    r = Vector("r", last.labels, "the change of y that the model does not explain")
    e = Vector("e", last.labels, "measured minus estimated, at the last sample")
    change = (itself(parts.now[:]), Term(-np.eye(len(C)), last[:]), Term(-C, parts.dx[:]))
    inference: Block = (
        Comment(f"r: {r.doc}."),
        If(_MISSING, (Sum(r[:], ()),), (Sum(r[:], change),)),
    )
    corrections = (*parts.term("V", _BEFORE, r[:]), *parts.term("W", _BEFORE, e[:]))
    residual: Block = (Comment(f"e: {e.doc}."), Sum(e[:], (itself(last[:]), Term(-C, x[:]))))
    return (
        *(inference if len(d) else ()),
        *(residual if parts.design.W.any() else ()),
        Comment("x is added last, so that the small changes keep their digits."),
        Sum(x[:], (itself(parts.dx[:]), *corrections, itself(x[:]))),
        *(_reconstruct(parts, r) if len(d) else ()),
    )


def _reconstruct(parts: Parts, r: Vector) -> Block:
    d, blend = parts.d, parts.design.blend[0]
    inferred = parts.term("J", _BEFORE, r[:])
    update: Block = (Sum(d[:], inferred),)
    if blend < 1:
        news = Vector("news", d.labels, "the unfiltered input, less the smoothed one")
        update = (
            Sum(news[:], (*inferred, Term(-np.eye(len(d)), d[:]))),
            Sum(d[:], (Term(blend * np.eye(len(d)), news[:]), itself(d[:]))),
        )
    return (
        Comment("d needs every channel of both samples. Otherwise it keeps its value."),
        If(Operation(Operation(_MISSING, "|", _GAP), "==", 0), update),
        *restart_if_not_finite(d),
    )


def _store(parts: Parts) -> Block:
    estimated = Sum(parts.last[:], (Term(parts.design.C, parts.x[:]),))
    return (
        Comment("Keep y for the next sample. After a loss, the estimate stands in for it."),
        If(_MISSING, (estimated,), (copy(parts.last[:], parts.now[:]),)),
        Assign(_GAP, _MISSING),
        Assign(_STARTED, 1),
    )


def _predict(parts: Parts) -> Block:
    driven = parts.term("B", ACTIVE, held_input(parts.u)[:])
    return (
        *hold(parts.u, range(len(parts.u.given))),
        Comment("The model's change of x, without the unknown input."),
        Sum(parts.dx[:], (*parts.term("dA", ACTIVE, parts.x[:]), *driven)),
    )
