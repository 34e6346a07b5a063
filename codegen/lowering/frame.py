"""What every observer with gains per loss set shares: its routines, and their guards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swobs.codegen.lowering import loss
from swobs.codegen.lowering.signals import Signal, held_input, hold
from swobs.codegen.lowering.statements import copy
from swobs.codegen.program import Block, Comment, Program, Routine, Span, Sum, Term, Vector, Word
from swobs.designer.arrays import Matrix
from swobs.designer.loss_design import LossDesign


@dataclass(frozen=True, eq=False)
class Frame:
    """A design's estimates, x first, and the prediction whose first entries are those of x."""

    design: LossDesign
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
        driven = (Term(B, held_input(self.u)[:]),) if inputs else ()
        return (
            *hold(self.u, range(inputs)),
            Comment(comment),
            Sum(self.prediction[:], (*model, *driven)),
        )

    def program(
        self,
        description: tuple[str, ...],
        vectors: tuple[Vector, ...],
        words: tuple[Word, ...],
        correct: Block,
        predict: Block,
    ) -> Program:
        """Return the Program, which also remembers `vectors` and `words`.

        `correct` runs once the loss set is known.
        """
        design, losses, u = self.design, self.design.losses, self.u.given
        inputs = (u, self.y.given, loss.LOST)
        reads_u = "It reads u for D." if design.D.any() else "It does not read u, as D is zero."
        guarded = (
            *loss.drop_non_finite(losses, self.y.given),
            *loss.widen_to_loss_set(losses),
            *loss.with_loss_set(losses, correct),
        )
        return Program(
            name=design.spec.name,
            number_type=design.spec.type,
            description=description,
            constants=loss.loss_bits(losses),
            inputs=inputs,
            outputs=self.outputs,
            memory=(self.prediction, *vectors, *([held_input(self.u)] if len(u) else []), *words),
            init=self._init(),
            correct=Routine(
                inputs, guarded, f"Correct the prediction with the channels that arrived. {reads_u}"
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
