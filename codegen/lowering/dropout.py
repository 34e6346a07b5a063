"""The Program of an observer with one gain per loss set."""

from dataclasses import dataclass

import numpy as np

from swobs.codegen.lowering import loss
from swobs.codegen.lowering.signals import Signal, held_input, hold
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
    Routine,
    Statement,
    Sum,
    Term,
    Vector,
    Word,
)
from swobs.designer.dropout.observer import DropoutDesign

_HISTORY = Word("history", "what the gains remember of earlier losses")
_SITUATION = Word("situation", "the history and the loss set, as one index")


@dataclass(frozen=True)
class _Vectors:
    u: Signal
    y: Signal
    prediction: Vector
    outputs: tuple[Vector, ...]
    internal: tuple[Vector, ...]
    """The rest of z, if there is any."""

    def parts(self) -> list[tuple[Vector, slice]]:
        """Return the vectors that hold the estimate, each with its place in z."""
        parts, start = [], 0
        for vector in self.outputs + self.internal:
            parts.append((vector, slice(start, start + len(vector))))
            start += len(vector)
        return parts


def lower_dropout(design: DropoutDesign) -> Program:
    """Return the recursion that `DropoutDesign` states, with its guards."""
    vectors = _vectors(design)
    u = vectors.u.given
    inputs = (u, vectors.y.given, loss.LOST)
    reads_u = "It reads u for D." if design.D.any() else "It does not read u, as D is zero."
    return Program(
        name=design.spec.name,
        number_type=design.spec.type,
        description=(*_equations(design), *design.guarantee()),
        constants=loss.loss_bits(design.losses),
        inputs=inputs,
        outputs=vectors.outputs,
        memory=(
            vectors.prediction,
            *vectors.internal,
            *([held_input(vectors.u)] if len(u) else []),
            *([_HISTORY] if len(design.memory) > 1 else []),
            *loss.burst_memory(design.losses),
        ),
        init=_init(vectors),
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


def _vectors(design: DropoutDesign) -> _Vectors:
    plant = design.plant
    outputs = [Vector("x", plant.states, "the estimate of the state")]
    if design.tracks_disturbance:
        outputs.append(Vector("d", plant.disturbances, "the estimate of the disturbance"))
    rest = design.model.names[sum(map(len, outputs)) :]
    return _Vectors(
        u=Signal(Vector("u", plant.inputs, "the plant's inputs"), design.u_offset),
        y=Signal(Vector("y", plant.outputs, "the measurements"), design.y_offset),
        prediction=Vector("prediction", design.model.names, "z, before the next measurement"),
        outputs=tuple(outputs),
        internal=(Vector("d_model", rest, "the rest of the disturbance's model"),) if rest else (),
    )


def _init(vectors: _Vectors) -> Routine:
    x = vectors.outputs[0]
    x0 = Vector("x0", x.labels, "the state expected at the first sample")
    body = (copy(x[:], x0[:]), copy(vectors.prediction[: len(x)], x0[:]))
    return Routine((x0,), body, "Start the observer, or start it again.")


def _correct(design: DropoutDesign, vectors: _Vectors) -> Block:
    z = Vector("z", vectors.prediction.labels, "the estimate, as it is corrected")
    situation, remember = _situation(design)
    block: list[Statement] = [
        *loss.monitor_bursts(design.losses),
        *remember,
        *hold(vectors.u, np.flatnonzero(design.D.any(axis=0)).tolist()),
        Comment("Each channel that arrived adds its gain times measured minus predicted."),
        copy(z[:], vectors.prediction[:]),
    ]
    for channel in np.flatnonzero(design.K.any(axis=(0, 1, 2))).tolist():
        block.append(_correction(design, vectors, z, channel, situation))
    block += restart_if_not_finite(z)
    block += [copy(vector[:], z[place]) for vector, place in vectors.parts()]
    return (
        *loss.drop_non_finite(design.losses, vectors.y.given),
        *loss.widen_to_loss_set(design.losses),
        *loss.with_loss_set(design.losses, tuple(block)),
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
    design: DropoutDesign, vectors: _Vectors, z: Vector, channel: int, situation: Expression
) -> If:
    losses = design.losses
    innovation = Vector("e", losses.channels, "measured minus predicted")[channel]
    terms = [*vectors.y.deviation(channel), Term(-design.Cz[[channel]], vectors.prediction[:])]
    if design.D[channel].any():
        terms.append(Term(-design.D[[channel]], held_input(vectors.u)[:]))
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
        (Sum(innovation, tuple(terms)), Sum(z[:], (itself(z[:]), Term(gain, innovation)))),
    )


def _without_bit(index: Expression, bit: int, count: int) -> Expression:
    """Return the rank of `index` among the numbers below `count` in which `bit` is clear."""
    if count <= 2 << bit:
        return index
    if bit:
        index = Operation(index, "+", Operation(index, "&", (1 << bit) - 1))
    return Operation(index, ">>", 1)


def _predict(design: DropoutDesign, vectors: _Vectors) -> Block:
    inputs = len(vectors.u.given)
    terms = [Term(design.Az[:, place], vector[:]) for vector, place in vectors.parts()]
    if inputs:
        terms.append(Term(design.Bz, held_input(vectors.u)[:]))
    return (
        *hold(vectors.u, range(inputs)),
        Comment("The model, one sample ahead."),
        Sum(vectors.prediction[:], tuple(terms)),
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
