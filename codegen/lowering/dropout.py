"""The Program of an observer with one gain per loss set."""

import numpy as np

from swobs.codegen.lowering import loss
from swobs.codegen.lowering.frame import Frame
from swobs.codegen.lowering.statements import copy, itself, restart_if_not_finite, tabled
from swobs.codegen.program import (
    Assign,
    Block,
    Comment,
    Expression,
    If,
    Lookup,
    Operation,
    Program,
    Sum,
    Term,
    Vector,
    Word,
)
from swobs.designer.dropout.observer import DropoutDesign

_HISTORY = Word("history", "what the gains remember of earlier losses")
_SITUATION = Word("situation", "the history and the loss set, as one index")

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
        words=(*([_HISTORY] if len(design.memory) > 1 else []), *loss.burst_memory(design.losses)),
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
    situation, remember = _situation(design)
    channels = np.flatnonzero(design.K.any(axis=(0, 1, 2))).tolist()
    return (
        *loss.monitor_bursts(design.losses),
        *remember,
        *frame.hold_feedthrough(),
        Comment("Each channel that arrived adds its gain times measured minus predicted."),
        copy(z[:], frame.prediction[:]),
        *(_correction(design, frame, z, channel, situation) for channel in channels),
        *restart_if_not_finite(z),
        *(copy(vector[:], z[place]) for vector, place in parts),
    )


def _situation(design: DropoutDesign) -> tuple[Expression, Block]:
    """Return the index h * (number of loss sets) + s, and the statements that move h on."""
    if len(design.memory) == 1:
        return loss.LOSS_SET, ()
    index: Expression = _HISTORY
    if design.losses.groups:
        index = Operation(Operation(_HISTORY, "*", design.losses.count), "+", loss.LOSS_SET)
    following = Lookup(
        "next_history", design.memory.ravel(), _SITUATION, "The next history, per situation."
    )
    return _SITUATION, (
        Comment("The gains depend on earlier losses too."),
        Assign(_SITUATION, index),
        Assign(_HISTORY, following),
    )


def _correction(
    design: DropoutDesign, frame: Frame, z: Vector, channel: int, situation: Expression
) -> If:
    losses = design.losses
    innovation = Vector("e", losses.channels, "measured minus predicted")[channel]
    terms = frame.difference(channel, design.Cz, frame.prediction[:])
    columns = design.K[..., channel][:, losses.received[:, channel]].reshape(-1, len(z), 1)
    bit = next((i for i, group in enumerate(losses.groups) if channel in group), None)
    gain = tabled(
        f"gain_{losses.channels[channel]}",
        columns,
        situation if bit is None else _without_bit(situation, bit, design.memory.size),
        f"For {losses.channels[channel]}: one row per case in which it arrives.",
    )
    return If(
        loss.received(losses, channel),
        (Sum(innovation, terms), Sum(z[:], (itself(z[:]), Term(gain, innovation)))),
    )


def _without_bit(index: Expression, bit: int, count: int) -> Expression:
    """Return the rank of `index` among the numbers below `count` in which `bit` is clear."""
    if count <= 2 << bit:
        return index
    if bit:
        index = Operation(index, "+", Operation(index, "&", (1 << bit) - 1))
    return Operation(index, ">>", 1)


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
