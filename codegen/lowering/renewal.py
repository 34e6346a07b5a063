"""The Program of the renewal law."""

from dataclasses import replace

import numpy as np

from swobs.codegen.lowering import loss
from swobs.codegen.lowering.frame import Frame
from swobs.codegen.lowering.renewal_text import description
from swobs.codegen.lowering.statements import copy, itself, restart_if_not_finite, tabled
from swobs.codegen.program import Block, Comment, If, Operation, Program, Span, Sum, Term, Vector
from swobs.designer.renewal.law import first_branch
from swobs.designer.renewal.observer import RenewalDesign


def lower_renewal(design: RenewalDesign) -> Program:
    """Return the recursion that `RenewalDesign` states, with its guards."""
    plant = design.plant
    x = Vector("x", plant.states, "the estimate of the state")
    d = Vector("d", plant.disturbances, "the estimate of the disturbance, which can be stale")
    prediction = Vector("prediction", plant.states, "A x + B u, from the last sample")
    carried = Vector("carried", plant.states + plant.disturbances, "Lx r, then the next d")
    frame = Frame(design, (x, d), prediction)
    comment = "The model, one sample ahead and without the disturbance."
    return frame.program(
        description=description(design),
        vectors=(carried,),
        words=(),
        correct=_correct(design, frame, carried),
        predict=frame.predict([Term(design.A, x[:])], design.B, comment),
    )


def _correct(design: RenewalDesign, frame: Frame, carried: Vector) -> Block:
    (x, d), n = frame.outputs, len(design.A)
    z = Vector("z", x.labels + carried.labels, "x, then what is carried to the next sample")
    return (
        *loss.monitor_bursts(replace(design.losses, max_lost=design.certified_lost, max_burst=0)),
        *frame.hold_feedthrough(),
        Comment("xi: the prediction, plus the last sample's Lx r."),
        Sum(z[:n], (itself(frame.prediction[:]), itself(carried[:n]))),
        *_add_disturbance(design, frame, z[:n], d),
        Comment("d moves on to the value that the last sample gave it."),
        copy(d[:], carried[n:]),
        *_learn(design, frame, z, d),
        *restart_if_not_finite(z),
        copy(x[:], z[:n]),
        copy(carried[:], z[n:]),
    )


def _add_disturbance(design: RenewalDesign, frame: Frame, x: Span, d: Vector) -> Block:
    """Return the two branches of the law, which take `x` from xi to the estimate."""
    e = Vector("e", design.losses.channels, "measured minus predicted")
    several = Operation(loss.LOSS_SET, "&", Operation(loss.LOSS_SET, "-", 1))
    fallback = (
        Comment("More than one lost: fall back on the last sample's d."),
        Sum(x, (itself(x), Term(design.Bd, d[:]))),
    )
    inferred = (
        Comment("At most one lost: the measurements tell what the disturbance did."),
        *_differences(design, frame, e, frame.prediction[:]),
        *(
            If(Operation(loss.LOSS_SET, "==", s), (Sum(x, (itself(x), Term(design.M[s], e[:]))),))
            for s in np.flatnonzero(first_branch(design.losses)).tolist()
        ),
    )
    return (If(several, fallback, inferred),)


def _learn(design: RenewalDesign, frame: Frame, z: Vector, d: Vector) -> Block:
    """Return the statements that fill `z`, after x, with Lx r and d + Ld r."""
    n = len(design.A)
    r = Vector("r", design.losses.channels, "measured minus estimated")
    Lx = tabled("gain_x", design.L[:, :n], loss.LOSS_SET, "Lx, per loss set.")
    Ld = tabled("gain_d", design.L[:, n:], loss.LOSS_SET, "Ld, per loss set.")
    return (
        Comment("What the estimate leaves unexplained acts at the next sample."),
        *_differences(design, frame, r, z[:n]),
        Sum(z[n : 2 * n], (Term(Lx, r[:]),)),
        Sum(z[2 * n :], (itself(d[:]), Term(Ld, r[:]))),
    )


def _differences(design: RenewalDesign, frame: Frame, target: Vector, x: Span) -> Block:
    """Return `target` = y - C x - D u, with zero for a lost channel."""
    block = []
    for i in range(len(target)):
        terms = frame.difference(i, design.C, x)
        arrived = loss.received(design.losses, i)
        block.append(If(arrived, (Sum(target[i], terms),), (Sum(target[i], ()),)))
    return tuple(block)
