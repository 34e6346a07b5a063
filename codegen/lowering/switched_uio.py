"""The Program of the switched unknown-input observer, and what its C header says."""

import numpy as np

from swobs.codegen.formats import FORMATS
from swobs.codegen.ir import (
    UNCERTIFIED,
    Assign,
    Block,
    Comment,
    If,
    Program,
    Routine,
    Span,
    Sum,
    Term,
    Vector,
    Word,
    equal,
    select,
    unequal,
)
from swobs.codegen.lowering.arithmetic import Compensation
from swobs.codegen.lowering.frame import (
    held_input,
    hold_finite,
    init_routine,
    input_sentence,
    input_signal,
    output_signal,
    sampling_sentence,
)
from swobs.codegen.lowering.statements import (
    copy,
    flag,
    nonzero,
    restart_if_not_finite,
    tabled,
    unscaled,
)
from swobs.codegen.lowering.switching import (
    LOST,
    MODE,
    accept_mode,
    active_mode,
    channel_bits,
    drop_non_finite,
    mode_constants,
)
from swobs.designer.methods.switched_uio.design import SwitchedDesign
from swobs.designer.model.losses import resolve_losses

_STARTED = Word("started", "0 until the first sample has been stored")
_GAP = Word("gap", "1 if a channel was lost at the last sample")
_WAIT = Word("wait", "samples until the next switch is covered")
_MISSING = Word("missing", "1 if a channel is lost at this sample")


class _Variables:
    """A design, and the variables that its routines share."""

    def __init__(self, design: SwitchedDesign) -> None:
        self.design, plant = design, design.working_plant
        self.losses = resolve_losses(design.spec.loss, plant.outputs)
        self.active = active_mode(len(design.modes))
        self.before = Word("before", "the mode since the last sample, from 0", self.active.high)
        self.u, self.y = input_signal(design), output_signal(design)
        self.x = Vector("x", plant.states, "the estimate of the state")
        self.d = Vector(
            "d", plant.disturbances, "the unknown input from the last sample to this one"
        )
        self.dx = Vector("dx", plant.states, "the model's change of x until the next sample")
        self.last = Vector(
            "last", plant.outputs, "the last sample's y, or C x if a channel was lost"
        )
        self.now = Vector("now", plant.outputs, "this sample's y, less its offset and D u")
        n = len(plant.states)
        self.slow_x = Compensation(plant.states, [i for i in design.compensated if i < n])
        slow_d = [i - n for i in design.compensated if i >= n]
        self.slow_d = Compensation(plant.disturbances, slow_d, "d_remainder")

    def term(self, name: str, mode: Word, source: Span) -> tuple[Term, ...]:
        """Return one of the design's matrices per mode times `source`, unless it is zero."""
        matrices = getattr(self.design, name)
        if not matrices.any():
            return ()
        title = "A - I" if name == "dA" else name
        return (Term(tabled(f"matrix_{name}", matrices, mode, f"{title}, per mode."), source),)


def lower_switched_uio(design: SwitchedDesign) -> Program:
    """Return the recursion that `SwitchedDesign` states, with its guards and its monitor."""
    parts = _Variables(design)
    u, x = parts.u.given, parts.x
    inputs = (u, parts.y.given, LOST, MODE)
    held = [held_input(parts.u)] if len(u) else []
    reads_u = input_sentence(bool(design.D.any()))
    return Program(
        name=design.spec.name,
        format=FORMATS[design.spec.type],
        description=_description(design),
        constants=(*channel_bits(parts.losses.channels), *mode_constants(len(design.modes))),
        inputs=inputs,
        outputs=(x, parts.d) if len(parts.d) else (x,),
        memory=(
            parts.dx,
            parts.last,
            *parts.slow_x.memory,
            *parts.slow_d.memory,
            *held,
            parts.active,
            _STARTED,
            _GAP,
            *[_WAIT] * (design.dwell > 1),
        ),
        init=init_routine(x, d=parts.d),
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


def _correct(parts: _Variables) -> Block:
    return (
        *_read_mode(parts),
        *_read_y(parts),
        If(nonzero(_STARTED), _advance(parts)),
        *restart_if_not_finite(
            parts.x, *parts.slow_x.memory
        ),  # at the first sample too, for x0 may be anything
        *_store(parts),
    )


def _read_mode(parts: _Variables) -> Block:
    design = parts.design
    tables = (design.V, design.W, design.J)
    needed = design.dwell > 1 or any((table != table[0]).any() for table in tables)
    block = (*[Assign(parts.before, parts.active)] * needed, *accept_mode(len(design.modes)))
    if design.dwell == 1:
        return block
    switched = nonzero(_STARTED & select(unequal(parts.active, parts.before), 1, 0))
    restart = (If(nonzero(_WAIT), (flag(UNCERTIFIED),)), Assign(_WAIT, design.dwell - 1))
    count = If(nonzero(_WAIT), (Assign(_WAIT, _WAIT - 1),))
    rule = f"Flag a switch that comes less than {design.dwell} samples after the last."
    return (*block, Comment(rule), If(switched, restart, (count,)))


def _read_y(parts: _Variables) -> Block:
    D, now = parts.design.D, parts.now
    every = (1 << len(now)) - 1
    measured = []
    for i in range(len(now)):
        terms = parts.y.deviation(i)
        if D[:, i].any():
            row = tabled(f"D_row{i}", -D[:, [i]], parts.active, f"Row {i} of -D, per mode.")
            terms += (Term(row, held_input(parts.u)[:]),)
        measured.append(Sum(now[i], terms))
    return (
        *drop_non_finite(parts.losses, parts.y.given),
        Comment("No loss is covered, and neither is the sample after one."),
        Assign(_MISSING, select(nonzero(LOST & every), 1, 0)),
        If(nonzero(_MISSING | _GAP), (flag(UNCERTIFIED),)),
        *hold_finite(parts.u, np.flatnonzero(D.any(axis=(0, 1))).tolist()),
        Comment("The gains need all channels together, so y is read whole or not at all."),
        If(nonzero(_MISSING), (Sum(now[:], ()),), tuple(measured)),
    )


def _advance(parts: _Variables) -> Block:
    """Return the statements that take x and d from the last sample to this one."""
    C, x, d, last = parts.design.C, parts.x, parts.d, parts.last
    r = Vector("r", last.labels, "the change of y that the model does not explain")
    e = Vector("e", last.labels, "measured minus estimated, at the last sample")
    change = (unscaled(parts.now[:]), Term(-np.eye(len(C)), last[:]), Term(-C, parts.dx[:]))
    inference: Block = (
        Comment(f"r: {r.doc}."),
        If(nonzero(_MISSING), (Sum(r[:], ()),), (Sum(r[:], change),)),
    )
    corrections = (*parts.term("V", parts.before, r[:]), *parts.term("W", parts.before, e[:]))
    residual: Block = (Comment(f"e: {e.doc}."), Sum(e[:], (unscaled(last[:]), Term(-C, x[:]))))
    return (
        *(inference if len(d) else ()),
        *(residual if parts.design.W.any() else ()),
        Comment("x is added last, so that the small changes keep their digits."),
        *parts.slow_x.increase(x, (unscaled(parts.dx[:]), *corrections)),
        *(_reconstruct(parts, r) if len(d) else ()),
    )


def _reconstruct(parts: _Variables, r: Vector) -> Block:
    d, blend = parts.d, parts.design.blend[0]
    inferred = parts.term("J", parts.before, r[:])
    update: Block = (Sum(d[:], inferred),)
    if blend < 1:
        news = Vector("news", d.labels, "the unfiltered input, less the smoothed one")
        update = (
            Sum(news[:], (*inferred, Term(-np.eye(len(d)), d[:]))),
            *parts.slow_d.increase(d, (Term(blend * np.eye(len(d)), news[:]),)),
        )
    return (
        Comment("d needs every channel of both samples. Otherwise it keeps its value."),
        If(equal(_MISSING | _GAP, 0), update),
        *restart_if_not_finite(d, *parts.slow_d.memory),
    )


def _store(parts: _Variables) -> Block:
    estimated = Sum(parts.last[:], (Term(parts.design.C, parts.x[:]),))
    return (
        Comment("Keep y for the next sample. After a loss, the estimate stands in for it."),
        If(nonzero(_MISSING), (estimated,), (copy(parts.last[:], parts.now[:]),)),
        Assign(_GAP, _MISSING),
        Assign(_STARTED, 1),
    )


def _predict(parts: _Variables) -> Block:
    driven = parts.term("B", parts.active, held_input(parts.u)[:])
    return (
        *hold_finite(parts.u, range(len(parts.u.given))),
        Comment("The model's change of x, without the unknown input."),
        Sum(parts.dx[:], (*parts.term("dA", parts.active, parts.x[:]), *driven)),
    )


def _description(design: SwitchedDesign) -> tuple[str, ...]:
    """Return the paragraphs: the equations, the guarantee, and when the flag is raised."""
    return (*_equations(design), *design.guarantee_paragraphs(), _status(design))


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
        f"and Zhang), {sampling_sentence(design)}"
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
