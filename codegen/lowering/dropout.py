"""The Program of an observer with one gain per loss set."""

import numpy as np

from swobs.codegen.lowering import loss
from swobs.codegen.lowering.frame import Frame
from swobs.codegen.lowering.gains import HISTORY, choose_gains, gain_of
from swobs.codegen.lowering.statements import copy, itself, restart_if_not_finite
from swobs.codegen.program import (
    Block,
    Comment,
    If,
    Program,
    Sum,
    Term,
    Vector,
)
from swobs.designer.dropout.observer import DropoutDesign

_MOST_HELD_TWICE = 16
"""Half the registers of a typical floating-point unit."""

_Parts = list[tuple[Vector, slice]]
"""The vectors that hold the estimate, each with its place in z."""


def lower_dropout(design: DropoutDesign) -> Program:
    """Return the recursion that `DropoutDesign` states, with its guards."""
    plant, names = design.plant, design.model.names
    outputs = [Vector("x", plant.states, "the estimate of the state")]
    if design.tracks_disturbance:
        outputs.append(Vector("d", plant.disturbances, "the estimate of the disturbance"))
    rest = names[sum(map(len, outputs)) :]
    internal = (Vector("d_model", rest, "the rest of the disturbance's model"),) if rest else ()
    prediction = Vector("prediction", names, "z, before the next measurement")
    frame, parts = Frame(design, tuple(outputs), prediction), _placed(*outputs, *internal)
    model = [Term(design.Az[:, place], vector[:]) for vector, place in parts]
    return frame.program(
        description=(*_equations(design), *design.guarantee()),
        vectors=internal,
        words=(*([HISTORY] if len(design.memory) > 1 else []), *loss.burst_memory(design.losses)),
        correct=_correct(design, frame, parts),
        predict=frame.predict(model, design.Bz, "The model, one sample ahead."),
    )


def _placed(*vectors: Vector) -> _Parts:
    parts, start = [], 0
    for vector in vectors:
        parts.append((vector, slice(start, start + len(vector))))
        start += len(vector)
    return parts


def _correct(design: DropoutDesign, frame: Frame, parts: _Parts) -> Block:
    z = Vector("z", frame.prediction.labels, "the estimate, as it is corrected")
    return (
        *loss.monitor_bursts(design.losses),
        *choose_gains(design),
        *frame.hold_feedthrough(),
        *_corrections(design, frame, z),
        *restart_if_not_finite(z),
        *(copy(vector[:], z[place]) for vector, place in parts),
    )


def _corrections(design: DropoutDesign, frame: Frame, z: Vector) -> Block:
    """Return z = prediction + K e. A long z waits for all of e, so as not to need both at once."""
    e = Vector("e", design.losses.channels, "measured minus predicted")
    apart = np.count_nonzero(design.Cz.any(axis=0)) > _MOST_HELD_TWICE
    innovations, updates = [], []
    for i in np.flatnonzero(design.K.any(axis=(0, 1, 2))).tolist():
        arrived = loss.received(design.losses, i)
        innovation = Sum(e[i], frame.difference(i, design.Cz, frame.prediction[:]))
        update = Sum(z[:], (itself(z[:]), Term(gain_of(design, i), e[i])))
        innovations.append(If(arrived, (innovation,)))
        updates.append(If(arrived, (update,) if apart else (innovation, update)))
    first: Block = (Comment(f"e: {e.doc}."), *innovations) if apart else ()
    return (
        *first,
        Comment("Each channel that arrived adds its gain times measured minus predicted."),
        copy(z[:], frame.prediction[:]),
        *updates,
    )


def _equations(design: DropoutDesign) -> tuple[str, ...]:
    u = "(u[k] - u_offset)" if design.u_offset.any() else "u[k]"
    y = "y[k] - y_offset" if design.y_offset.any() else "y[k]"
    feedthrough = f" - D {u}" if design.D.any() else ""
    drive = f" + B {u}" if design.plant.inputs else ""
    state = "the state x with its disturbance d" if design.tracks_disturbance else "the state x"
    if len(design.Az) > sum(design.plant.Bd.shape):
        state += " and the rest of d's model"
    earlier = " and earlier ones" if len(design.memory) > 1 else ""
    return (
        f'An observer of z, {state}, designed by the method "{design.method}" for one sample '
        f"every {design.plant.dt:g} s.",
        f"correct: z[k|k] = z[k|k-1] + K ({y} - C z[k|k-1]{feedthrough})",
        f"predict: z[k+1|k] = A z[k|k]{drive}",
        f"K is picked by the channels lost at this sample{earlier}, and uses only those that "
        "arrived. After step or correct, the estimates are z[k|k]: they have seen every y up to "
        "and including this sample's.",
    )
