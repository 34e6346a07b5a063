"""What the observers of a plant with one mode share: their routines, and their guards."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from swobs.codegen.lowering import loss
from swobs.codegen.lowering.matched import with_input
from swobs.codegen.lowering.signals import Signal, held_input, hold
from swobs.codegen.lowering.statements import copy
from swobs.codegen.program import (
    Block,
    Comment,
    Constant,
    Program,
    Routine,
    Span,
    Sum,
    Term,
    Vector,
    Word,
)
from swobs.designer.arrays import Array, Matrix
from swobs.designer.loss_design import LossDesign
from swobs.designer.plant import Plant
from swobs.designer.spec.schema import Spec


class _Measuring(Protocol):
    """A design that corrects with y - y_offset - D (u - u_offset)."""

    @property
    def spec(self) -> Spec: ...
    @property
    def plant(self) -> Plant: ...
    @property
    def D(self) -> Matrix: ...
    @property
    def u_offset(self) -> Array: ...
    @property
    def y_offset(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class PlantFrame:
    """A design's estimates, x first, and the prediction whose first entries are those of x."""

    design: _Measuring
    outputs: tuple[Vector, ...]
    prediction: Vector

    @property
    def u(self) -> Signal:
        """The plant's inputs."""
        given = Vector("u", self.design.plant.inputs, "the plant's inputs")
        return Signal(given, self.design.u_offset)

    @property
    def y(self) -> Signal:
        """The measurements."""
        given = Vector("y", self.design.plant.outputs, "the measurements")
        return Signal(given, self.design.y_offset)

    def hold_feedthrough(self) -> Block:
        """Return the statements that `difference` needs first: they hold the u that D reads."""
        return hold(self.u, np.flatnonzero(self.design.D.any(axis=0)).tolist())

    def difference(self, channel: int, C: Matrix, z: Span) -> tuple[Term, ...]:
        """Return the terms of one channel of y - C z - D u."""
        terms = [*self.y.deviation(channel), Term(-C[[channel]], z)]
        if self.design.D[channel].any():
            terms.append(Term(-self.design.D[[channel]], held_input(self.u)[:]))
        return tuple(terms)

    def predict(self, model: Sequence[Term], B: Matrix, comment: str) -> Block:
        """Return the statements that set the prediction to the sum of `model` and B u."""
        inputs = len(self.u.given)
        joined, terms = with_input(model, B, held_input(self.u))
        return (
            *hold(self.u, range(inputs)),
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
        inputs = (u, self.y.given, loss.LOST)
        reads_u = "It reads u for D." if design.D.any() else "It does not read u, as D is zero."
        return Program(
            name=design.spec.name,
            number_type=design.spec.type,
            description=description,
            constants=constants,
            inputs=inputs,
            outputs=self.outputs,
            memory=(self.prediction, *vectors, *([held_input(self.u)] if len(u) else []), *words),
            init=self._init(),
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

    def _init(self) -> Routine:
        x = self.outputs[0]
        x0 = Vector("x0", x.labels, "the state expected at the first sample")
        body = (copy(x[:], x0[:]), copy(self.prediction[: len(x)], x0[:]))
        return Routine((x0,), body, "Start the observer, or start it again.")


@dataclass(frozen=True, eq=False)
class Frame(PlantFrame):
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
            *loss.drop_non_finite(losses, self.y.given),
            *loss.widen_to_loss_set(losses),
            *loss.with_loss_set(losses, correct),
        )
        return self.assemble(description, loss.loss_bits(losses), vectors, words, guarded, predict)
