"""The Program of an observer with one gain per loss set.

MERGED: The gains of an observer with one per loss set, as tables with no entry to spare.

A channel that can be lost arrives in exactly one of a loss set and its complement. So the two
share a row, which holds each channel's column of K from the set in which that channel arrives.
"""

import numpy as np

from swobs.codegen.ir import (
    Assign,
    Block,
    Comment,
    Expression,
    If,
    Lookup,
    Operation,
    Pick,
    Program,
    Sum,
    Term,
    Vector,
    Word,
)
from swobs.codegen.lowering.frame import Frame
from swobs.codegen.lowering.statements import copy, itself, restart_if_not_finite, tabled
from swobs.codegen.lowering.switching import (
    LOSS_SET,
    burst_memory,
    loss_set_and_stray_bits,
    monitor_bursts,
    received,
)
from swobs.designer.arrays import Matrix
from swobs.designer.methods.dropout.design import DropoutDesign

HISTORY = Word("history", "what the gains remember of earlier losses")
_SITUATION = Word("situation", "the history and the loss set, as one index", in_range=True)
_PAIR = Word("pair", "the history, and the loss set or its complement", in_range=True)


def choose_gains(design: DropoutDesign) -> Block:
    """Return the statements that `gain_of` needs first. They also move HISTORY on."""
    count, remembers = design.losses.count, len(design.memory) > 1
    block: Block = ()
    if count > 2:
        bits = loss_set_and_stray_bits(design.losses)
        code = Operation(bits, "^", Operation(bits, ">>", 1))  # Gray's: the same for both
        pair = Operation(code, "&", count // 2 - 1)
        block = (
            Comment("A loss set shares its row of gains with its complement, which uses the rest."),
            Assign(_PAIR, _with_history(pair, count // 2) if remembers else pair),
        )
    elif count == 2 and remembers:
        block = (Assign(_PAIR, HISTORY),)
    if not remembers:
        return block
    following = Lookup(
        "next_history", design.memory.ravel(), _SITUATION, "The next history, per situation."
    )
    return (
        *block,
        Comment("The gains depend on earlier losses too."),
        Assign(_SITUATION, _with_history(LOSS_SET, count) if count > 1 else HISTORY),
        Assign(HISTORY, following),
    )


def gain_of(design: DropoutDesign, channel: int) -> Matrix | Pick:
    """Return the column of K for a channel that has arrived."""
    losses, name = design.losses, design.losses.channels[channel]
    sets = np.flatnonzero(losses.received[:, channel])
    index = _SITUATION if len(design.memory) > 1 else LOSS_SET
    if len(sets) < losses.count:
        sets, index = sets[np.argsort((sets ^ sets >> 1) % len(sets))], _PAIR
    columns = design.K[..., channel][:, sets].reshape(-1, len(design.Az), 1)
    return tabled(f"gain_{name}", columns, index, f"The gain for {name}.")


def _with_history(index: Expression, count: int) -> Expression:
    return Operation(Operation(HISTORY, "*", count), "+", index)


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
        words=(*([HISTORY] if len(design.memory) > 1 else []), *burst_memory(design.losses)),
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
        *monitor_bursts(design.losses),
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
        arrived = received(design.losses, i)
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
