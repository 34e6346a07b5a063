"""What the observers of a plant with one mode share: their routines, and their guards."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from swobs.codegen.lowering import loss
from swobs.codegen.lowering.matched import with_input
from swobs.codegen.lowering.signals import Sampled, Signal, held_input, hold, input_of, output_of
from swobs.codegen.lowering.start import starting
from swobs.codegen.lowering.wording import use_of_u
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
from swobs.designer.arrays import Matrix
from swobs.designer.loss_design import LossDesign
from swobs.designer.spec.schema import Spec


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

    @property
    def u(self) -> Signal:
        """The plant's inputs."""
        return input_of(self.design)

    @property
    def y(self) -> Signal:
        """The measurements."""
        return output_of(self.design)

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
        reads_u = use_of_u(bool(design.D.any()))
        return Program(
            name=design.spec.name,
            number_type=design.spec.type,
            description=description,
            constants=constants,
            inputs=inputs,
            outputs=self.outputs,
            memory=(self.prediction, *vectors, *([held_input(self.u)] if len(u) else []), *words),
            init=starting(self.outputs[0], self.prediction),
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
