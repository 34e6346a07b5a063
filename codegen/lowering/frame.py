"""The parts of a Program that several families share: its signals, its routines and their guards.

A Program sees u and y less the operating point, and never lets a non-finite one into its state.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from swobs.codegen.formats import FORMATS
from swobs.codegen.ir import (
    NOT_FINITE,
    Block,
    Comment,
    Constant,
    If,
    NonFinite,
    Program,
    Routine,
    Span,
    Sum,
    Term,
    Vector,
    Word,
)
from swobs.codegen.lowering.statements import copy, flag, unscaled
from swobs.codegen.lowering.switching import (
    LOST,
    channel_bits,
    drop_non_finite,
    widen_to_loss_set,
    with_loss_set,
)
from swobs.designer.arrays import Array, Matrix
from swobs.designer.design import LossDesign
from swobs.designer.model.plant import Plant
from swobs.designer.spec.schema import Spec

START = "Start the observer, or start it again."


class Sampled(Protocol):
    """A design, as far as its signals go."""

    @property
    def plant(self) -> Plant: ...
    @property
    def u_offset(self) -> Array: ...
    @property
    def y_offset(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class Signal:
    """A parameter in the user's units, and its value at the operating point."""

    given: Vector
    offset: Array

    def deviation(self, entry: int) -> tuple[Term, ...]:
        """Return the terms of one entry less its offset."""
        value = unscaled(self.given[entry])
        if not self.offset[entry]:
            return (value,)
        return (value, Term(-self.offset[entry].reshape(1, 1), None))


def input_signal(design: Sampled) -> Signal:
    """Return u."""
    return Signal(Vector("u", design.plant.inputs, "the plant's inputs"), design.u_offset)


def output_signal(design: Sampled) -> Signal:
    """Return y."""
    return Signal(Vector("y", design.plant.outputs, "the measurements"), design.y_offset)


def sigma_outputs(*estimates: Vector) -> tuple[Vector, ...]:
    """Return the output that holds the standard deviations of each of these estimates."""
    doc = "the standard deviation of the error in {}, by look-up"
    return tuple(
        Vector(f"{each.name}_sigma", each.labels, doc.format(each.name), "_sigma")
        for each in estimates
    )


def innovation_output(plant: Plant) -> Vector:
    """Return the output that holds each channel's innovation."""
    doc = "each measurement less its prediction, or 0 if it did not arrive"
    return Vector("innovation", plant.outputs, doc, "_innovation")


def held_input(u: Signal) -> Vector:
    """Return the memory that `hold` writes. Zero, as after init, is the operating point."""
    return Vector("held", u.given.labels, "the last finite u, less the operating point")


def hold_finite(u: Signal, entries: Iterable[int]) -> Block:
    """Return the statements that bring these entries of `held_input` up to date."""
    held = held_input(u)
    updates = tuple(
        If(NonFinite(u.given[i]), (flag(NOT_FINITE),), (Sum(held[i], u.deviation(i)),))
        for i in entries
    )
    if not updates:
        return ()
    return (Comment("A non-finite input keeps its last finite value."), *updates)


def sampling_sentence(design: Sampled) -> str:
    """Return the end of a header's first sentence, and what u and y mean in its equations."""
    shifted = design.u_offset.any() or design.y_offset.any()
    meaning = " Here u and y are less their offsets." if shifted else ""
    return f"for one sample every {design.plant.dt:g} s.{meaning}"


def input_sentence(reads: bool) -> str:
    """Return whether `correct` needs u."""
    return "It reads u for D." if reads else "It does not read u, as D is zero: u may be NULL."


def init_routine(
    x: Vector, *others: Vector, d: Vector | None = None, start: Sequence[float] = ()
) -> Routine:
    """Return the routine that sets `x`, and the first entries of `others`, to x0.

    `start` is start.state as the target holds it, with x in the spec's coordinates. Its x serves
    where x0 is NULL, and its d where d0 is. If `d` is tracked, the optional d0 goes to it, and to
    what follows x in those of `others` that are longer.
    """
    n = len(x)
    default = tuple(map(float, start[:n])) if any(start[:n]) else ()
    x0 = Vector("x0", x.labels, "the state expected at the first sample", default=default)
    body = [copy(each[:n], x0[:]) for each in (x, *others)]
    if d is None or not len(d):
        return Routine((x0,), tuple(body), START)
    default = tuple(map(float, start[n : n + len(d)])) if any(start[n : n + len(d)]) else ()
    d0 = Vector("d0", d.labels, "the disturbance expected at the first sample", default=default)
    places = (d[:], *(each[n : n + len(d)] for each in others if len(each) > n))
    return Routine((x0,), (*body, *(copy(place, d0[:]) for place in places)), START, (d0,))


def add_matched_input(
    model: Sequence[Term], B: Matrix, u: Vector
) -> tuple[Block, tuple[Term, ...]]:
    """Return statements, and terms that after them give the sum of `model` and B u.

    A matched disturbance enters as an input does, like an actuator's fault: b d + b u = b (d + u).
    """
    acting = Vector("acting", u.labels, "u, with the estimates that act as it does")
    terms, driven, block = list(model), [], []
    for j in range(len(u)):
        matched = [_take_match(terms, place, B[:, j]) for place in range(len(terms))]
        if any(matched):
            block.append(Sum(acting[j], (unscaled(u[j]), *filter(None, matched))))
        driven.append(Term(B[:, [j]], acting[j] if any(matched) else u[j]))
    remark = [Comment("What acts just as an input does is added to it first.")] if block else []
    return (*remark, *block), (*terms, *driven)


def _take_match(terms: list[Term], place: int, b: Matrix) -> Term | None:
    """Take b or -b out of a column of one of the terms, and return that column's source, signed."""
    matrix, source, rows = terms[place].matrix, terms[place].source, b != 0
    if source is None or not isinstance(matrix, np.ndarray) or rows.sum() < 2:
        return None
    for sign in (1.0, -1.0):
        for column in np.flatnonzero((matrix[rows] == sign * b[rows, None]).all(axis=0)).tolist():
            rest = matrix.copy()
            rest[rows, column] = 0
            terms[place] = Term(rest, source)
            return Term(np.array([[sign]]), source.vector[source.start + column])
    return None


class _Measuring(Sampled, Protocol):
    """A design that corrects with y - y_offset - D (u - u_offset)."""

    @property
    def spec(self) -> Spec: ...
    @property
    def D(self) -> Matrix: ...


@dataclass(frozen=True, eq=False)
class PlantFrame:
    """A design's estimates, x first, and the prediction whose first entries are those of x."""

    design: _Measuring
    outputs: tuple[Vector, ...]
    prediction: Vector
    start: tuple[float, ...] = ()
    """start.state, as `init_routine` takes it."""

    @property
    def u(self) -> Signal:
        """The plant's inputs."""
        return input_signal(self.design)

    @property
    def y(self) -> Signal:
        """The measurements."""
        return output_signal(self.design)

    def hold_feedthrough(self) -> Block:
        """Return the statements that `difference` needs first: they hold the u that D reads."""
        return hold_finite(self.u, np.flatnonzero(self.design.D.any(axis=0)).tolist())

    def difference(self, channel: int, C: Matrix, z: Span) -> tuple[Term, ...]:
        """Return the terms of one channel of y - C z - D u."""
        terms = [*self.y.deviation(channel), Term(-C[[channel]], z)]
        if self.design.D[channel].any():
            terms.append(Term(-self.design.D[[channel]], held_input(self.u)[:]))
        return tuple(terms)

    def predict(self, model: Sequence[Term], B: Matrix, comment: str) -> Block:
        """Return the statements that set the prediction to the sum of `model` and B u."""
        inputs = len(self.u.given)
        joined, terms = add_matched_input(model, B, held_input(self.u))
        return (
            *hold_finite(self.u, range(inputs)),
            *joined,
            Comment(comment),
            Sum(self.prediction[:], terms),
        )

    def assemble(
        self,
        description: tuple[str, ...],
        constants: tuple[Constant, ...],
        vectors: tuple[Vector, ...],
        words: tuple[Word, ...],
        correct: Block,
        predict: Block,
    ) -> Program:
        """Return the Program, which also remembers `vectors` and `words`."""
        design, u = self.design, self.u.given
        inputs = (u, self.y.given, LOST)
        reads_u = input_sentence(bool(design.D.any()))
        d = next((each for each in self.outputs if each.name == "d"), None)
        return Program(
            name=design.spec.name,
            format=FORMATS[design.spec.type],
            description=description,
            constants=constants,
            inputs=inputs,
            outputs=self.outputs,
            memory=(self.prediction, *vectors, *([held_input(self.u)] if len(u) else []), *words),
            init=init_routine(self.outputs[0], self.prediction, d=d, start=self.start),
            correct=Routine(
                inputs, correct, f"Correct the prediction with the channels that arrived. {reads_u}"
            ),
            predict=Routine(
                (u,),
                predict,
                "Predict the next sample, under the input that acts until then. Call it once after "
                "each correct. It leaves the estimates as they are.",
            ),
        )


@dataclass(frozen=True, eq=False)
class LossFrame(PlantFrame):
    """The frame of an observer with gains per loss set."""

    design: LossDesign

    def program(
        self,
        description: tuple[str, ...],
        vectors: tuple[Vector, ...],
        words: tuple[Word, ...],
        correct: Block,
        predict: Block,
    ) -> Program:
        """Return the Program, in which `correct` runs once the loss set is known."""
        losses = self.design.losses
        guarded = (
            *drop_non_finite(losses, self.y.given),
            *widen_to_loss_set(losses),
            *with_loss_set(losses, correct),
        )
        return self.assemble(
            description, channel_bits(losses.channels), vectors, words, guarded, predict
        )
