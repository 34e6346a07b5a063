"""The Program of the renewal law, and what its C header says."""

from dataclasses import replace

import numpy as np

from swobs.codegen.ir import Block, Comment, If, Program, Span, Sum, Term, Vector, equal
from swobs.codegen.lowering.frame import LossFrame, sampling_sentence
from swobs.codegen.lowering.statements import copy, nonzero, restart_if_not_finite, tabled, unscaled
from swobs.codegen.lowering.switching import loss_set_word, monitor_bursts, received
from swobs.designer.methods.renewal.design import RenewalDesign
from swobs.designer.methods.renewal.law import first_branch


def lower_renewal(design: RenewalDesign) -> Program:
    """Return the recursion that `RenewalDesign` states, with its guards."""
    plant = design.working_plant
    x = Vector("x", plant.states, "the estimate of the state")
    d = Vector("d", plant.disturbances, "the estimate of the disturbance, which can be stale")
    prediction = Vector("prediction", plant.states, "A x + B u, from the last sample")
    carried = Vector("carried", plant.states + plant.disturbances, "Lx r, then the next d")
    frame = LossFrame(design, (x, d), prediction)
    comment = "The model, one sample ahead and without the disturbance."
    program = frame.program(
        description=_description(design),
        vectors=(carried,),
        words=(),
        correct=_correct(design, frame, carried),
        predict=frame.predict([Term(design.A, x[:])], design.B, comment),
    )
    first_d = tuple(copy(carried[len(x) :], d0[:]) for d0 in program.init.optional)
    return replace(program, init=replace(program.init, body=program.init.body + first_d))


def _correct(design: RenewalDesign, frame: LossFrame, carried: Vector) -> Block:
    (x, d), n = frame.outputs, len(design.A)
    z = Vector("z", x.labels + carried.labels, "x, then what is carried to the next sample")
    return (
        *monitor_bursts(replace(design.losses, max_lost=design.certified_lost, max_burst=0)),
        *frame.hold_feedthrough(),
        Comment("xi: the prediction, plus the last sample's Lx r."),
        Sum(z[:n], (unscaled(frame.prediction[:]), unscaled(carried[:n]))),
        *_add_disturbance(design, frame, z[:n], d),
        Comment("d moves on to the value that the last sample gave it."),
        copy(d[:], carried[n:]),
        *_learn(design, frame, z, d),
        *restart_if_not_finite(z),
        copy(x[:], z[:n]),
        copy(carried[:], z[n:]),
    )


def _add_disturbance(design: RenewalDesign, frame: LossFrame, x: Span, d: Vector) -> Block:
    """Return the two branches of the law, which take `x` from xi to the estimate."""
    e = Vector("e", design.losses.channels, "measured minus predicted")
    loss_set = loss_set_word(design.losses)
    several = nonzero(loss_set & (loss_set - 1))
    fallback = (
        Comment("More than one lost: fall back on the last sample's d."),
        Sum(x, (unscaled(x), Term(design.Bd, d[:]))),
    )
    inferred = (
        Comment("At most one lost: the measurements tell what the disturbance did."),
        *_differences(design, frame, e, frame.prediction[:]),
        *(
            If(equal(loss_set, s), (Sum(x, (unscaled(x), Term(design.M[s], e[:]))),))
            for s in np.flatnonzero(first_branch(design.losses)).tolist()
        ),
    )
    return (If(several, fallback, inferred),)


def _learn(design: RenewalDesign, frame: LossFrame, z: Vector, d: Vector) -> Block:
    """Return the statements that fill `z`, after x, with Lx r and d + Ld r."""
    n, loss_set = len(design.A), loss_set_word(design.losses)
    r = Vector("r", design.losses.channels, "measured minus estimated")
    Lx = tabled("gain_x", design.L[:, :n], loss_set, "Lx, per loss set.")
    Ld = tabled("gain_d", design.L[:, n:], loss_set, "Ld, per loss set.")
    return (
        Comment("What the estimate leaves unexplained acts at the next sample."),
        *_differences(design, frame, r, z[:n]),
        Sum(z[n : 2 * n], (Term(Lx, r[:]),)),
        Sum(z[2 * n :], (unscaled(d[:]), Term(Ld, r[:]))),
    )


def _differences(design: RenewalDesign, frame: LossFrame, target: Vector, x: Span) -> Block:
    """Return `target` = y - C x - D u, with zero for a lost channel."""
    block = []
    for i in range(len(target)):
        terms = frame.difference(i, design.C, x)
        arrived = received(design.losses, i)
        block.append(If(arrived, (Sum(target[i], terms),), (Sum(target[i], ()),)))
    return tuple(block)


def _description(design: RenewalDesign) -> tuple[str, ...]:
    """Return the paragraphs: the equations, the guarantee, and when the flag is raised."""
    return (*_equations(design), *design.guarantee_paragraphs(), _status(design))


def _equations(design: RenewalDesign) -> tuple[str, ...]:
    feedthrough = " - D u[k]" if design.D.any() else ""
    drive = " + B u[k]" if design.plant.inputs else ""
    return (
        'An observer of the state x and its disturbance d, by the method "renewal" (Sugimoto), '
        f"{sampling_sentence(design)}",
        f"correct, at most one lost: x[k] = xi[k] + M (y[k] - C p[k]{feedthrough})",
        "correct, otherwise: x[k] = xi[k] + Bd d[k-1]",
        f"then: r[k] = y[k] - C x[k]{feedthrough}, d[k+1] = d[k] + Ld r[k]",
        f"predict: p[k+1] = A x[k]{drive}, xi[k+1] = p[k+1] + Lx r[k]",
        "M, Lx and Ld are picked by the channels lost at this sample, and use only those that "
        "arrived. After step or correct, the estimates are x[k] and d[k]. x has seen this "
        "sample's y only if at most one was lost. d has not seen this sample's y.",
    )


def _status(design: RenewalDesign) -> str:
    lost = "more than one channel or group" if design.certified_lost else "any channel"
    return (
        f"UNCERTIFIED is raised at every sample with {lost} lost, however short the burst, and "
        "if a reliable channel or part of a group is lost. Its absence says that the error of x "
        "is decaying from where the last such sample left it. It says nothing of d."
    )
