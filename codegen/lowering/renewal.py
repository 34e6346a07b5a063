"""The Program of the renewal law."""

from dataclasses import dataclass, replace

import numpy as np

from swobs.codegen.lowering import loss
from swobs.codegen.lowering.signals import Signal, held_input, hold
from swobs.codegen.lowering.statements import copy, itself, restart_if_not_finite, tabled
from swobs.codegen.program import (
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
)
from swobs.designer.renewal.law import first_branch
from swobs.designer.renewal.observer import RenewalDesign


@dataclass(frozen=True)
class _Vectors:
    u: Signal
    y: Signal
    x: Vector
    d: Vector
    prediction: Vector
    carried: Vector


def lower_renewal(design: RenewalDesign) -> Program:
    """Return the recursion that `RenewalDesign` states, with its guards."""
    plant = design.plant
    vectors = _Vectors(
        u=Signal(Vector("u", plant.inputs, "the plant's inputs"), design.u_offset),
        y=Signal(Vector("y", plant.outputs, "the measurements"), design.y_offset),
        x=Vector("x", plant.states, "the estimate of the state"),
        d=Vector("d", plant.disturbances, "the estimate of the disturbance, which can be stale"),
        prediction=Vector("prediction", plant.states, "A x + B u, from the last sample"),
        carried=Vector("carried", plant.states + plant.disturbances, "Lx r, then the next d"),
    )
    u = vectors.u.given
    inputs = (u, vectors.y.given, loss.LOST)
    x0 = Vector("x0", plant.states, "the state expected at the first sample")
    reads_u = "It reads u for D." if design.D.any() else "It does not read u, as D is zero."
    return Program(
        name=design.spec.name,
        number_type=design.spec.type,
        description=(*_equations(design), *design.guarantee(), _status(design)),
        constants=loss.loss_bits(design.losses),
        inputs=inputs,
        outputs=(vectors.x, vectors.d),
        memory=(vectors.prediction, vectors.carried, *([held_input(vectors.u)] if len(u) else [])),
        init=Routine(
            (x0,),
            (copy(vectors.x[:], x0[:]), copy(vectors.prediction[:], x0[:])),
            "Start the observer, or start it again.",
        ),
        correct=Routine(
            inputs,
            _correct(design, vectors),
            f"Correct the prediction with the channels that arrived. {reads_u}",
        ),
        predict=Routine(
            (u,),
            _predict(design, vectors),
            "Predict the next sample, under the input that acts until then. Call it once after "
            "each correct. It leaves the estimates as they are.",
        ),
    )


def _correct(design: RenewalDesign, vectors: _Vectors) -> Block:
    losses, n, carried = design.losses, len(vectors.x), vectors.carried
    z = Vector("z", vectors.x.labels + carried.labels, "x, then what is carried to the next sample")
    block = (
        *loss.monitor_bursts(replace(losses, max_lost=design.certified_lost, max_burst=0)),
        *hold(vectors.u, np.flatnonzero(design.D.any(axis=0)).tolist()),
        Comment("xi: the prediction, plus the last sample's Lx r."),
        Sum(z[:n], (itself(vectors.prediction[:]), itself(carried[:n]))),
        *_add_disturbance(design, vectors, z[:n]),
        Comment("d moves on to the value that the last sample gave it."),
        copy(vectors.d[:], carried[n:]),
        *_learn(design, vectors, z),
        *restart_if_not_finite(z),
        copy(vectors.x[:], z[:n]),
        copy(carried[:], z[n:]),
    )
    return (
        *loss.drop_non_finite(losses, vectors.y.given),
        *loss.widen_to_loss_set(losses),
        *loss.with_loss_set(losses, block),
    )


def _add_disturbance(design: RenewalDesign, vectors: _Vectors, x: Span) -> Block:
    """Return the two branches of the law, which take `x` from xi to the estimate."""
    e = Vector("e", design.losses.channels, "measured minus predicted")
    several = Operation(loss.LOSS_SET, "&", Operation(loss.LOSS_SET, "-", 1))
    fallback = (
        Comment("More than one lost: fall back on the last sample's d."),
        Sum(x, (itself(x), Term(design.Bd, vectors.d[:]))),
    )
    inferred = (
        Comment("At most one lost: the measurements tell what the disturbance did."),
        *_differences(design, vectors, e, vectors.prediction[:]),
        *(
            If(Operation(loss.LOSS_SET, "==", s), (Sum(x, (itself(x), Term(design.M[s], e[:]))),))
            for s in np.flatnonzero(first_branch(design.losses)).tolist()
        ),
    )
    return (If(several, fallback, inferred),)


def _learn(design: RenewalDesign, vectors: _Vectors, z: Vector) -> Block:
    """Return the statements that fill `z`, after x, with Lx r and d + Ld r."""
    n = len(vectors.x)
    r = Vector("r", design.losses.channels, "measured minus estimated")
    Lx = tabled("gain_x", design.L[:, :n], loss.LOSS_SET, "Lx, per loss set.")
    Ld = tabled("gain_d", design.L[:, n:], loss.LOSS_SET, "Ld, per loss set.")
    return (
        Comment("What the estimate leaves unexplained acts at the next sample."),
        *_differences(design, vectors, r, z[:n]),
        Sum(z[n : 2 * n], (Term(Lx, r[:]),)),
        Sum(z[2 * n :], (itself(vectors.d[:]), Term(Ld, r[:]))),
    )


def _differences(design: RenewalDesign, vectors: _Vectors, target: Vector, x: Span) -> Block:
    """Return `target` = y - C x - D u, with zero for a lost channel."""
    block = []
    for i in range(len(target)):
        terms = [*vectors.y.deviation(i), Term(-design.C[[i]], x)]
        if design.D[i].any():
            terms.append(Term(-design.D[[i]], held_input(vectors.u)[:]))
        arrived = loss.received(design.losses, i)
        block.append(If(arrived, (Sum(target[i], tuple(terms)),), (Sum(target[i], ()),)))
    return tuple(block)


def _predict(design: RenewalDesign, vectors: _Vectors) -> Block:
    inputs = len(vectors.u.given)
    terms = [Term(design.A, vectors.x[:])]
    if inputs:
        terms.append(Term(design.B, held_input(vectors.u)[:]))
    return (
        *hold(vectors.u, range(inputs)),
        Comment("The model, one sample ahead and without the disturbance."),
        Sum(vectors.prediction[:], tuple(terms)),
    )


def _equations(design: RenewalDesign) -> tuple[str, ...]:
    feedthrough = " - D u[k]" if design.D.any() else ""
    drive = " + B u[k]" if design.plant.inputs else ""
    shifted = design.u_offset.any() or design.y_offset.any()
    return (
        'An observer of the state x and its disturbance d, by the method "renewal" (Sugimoto), '
        f"for one sample every {design.plant.dt:g} s."
        + (" Here u and y are less their offsets." if shifted else ""),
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
