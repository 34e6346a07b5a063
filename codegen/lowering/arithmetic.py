"""What a design asks of the arithmetic: compensated states, and coordinates of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from swobs.codegen.ir import Block, Comment, Program, Span, Sum, Term, Vector
from swobs.codegen.lowering.statements import copy, restart_if_not_finite, unscaled
from swobs.codegen.visit import substitute
from swobs.designer.arrays import Matrix
from swobs.designer.design import LinearDesign


@dataclass(frozen=True)
class Compensation:
    """The entries of a vector that carry a remainder. With none, it adds nothing to a Program."""

    labels: tuple[str, ...]
    """Of the whole vector."""
    entries: Sequence[int]
    name: str = "remainder"

    @property
    def remainder(self) -> Vector:
        """To be kept in the Program's memory."""
        return Vector(self.name, self._own_labels, "what rounding has dropped from a slow state")

    @property
    def memory(self) -> tuple[Vector, ...]:
        """`remainder`, unless it is empty."""
        return (self.remainder,) if self.entries else ()

    @property
    def selection(self) -> Matrix:
        """The rows of I that pick the entries."""
        return np.eye(len(self.labels))[list(self.entries)]

    @property
    def others(self) -> Matrix:
        """I, with zeros for the entries."""
        return np.eye(len(self.labels)) - self.selection.T @ self.selection

    def carried(self) -> tuple[Term, ...]:
        """Return the term that adds each remainder to its entry's change."""
        return tuple(Term(self.selection.T, each[:]) for each in self.memory)

    def add(self, base: Span, change: Span, remainder: Span) -> Block:
        """Return Fast2Sum: each entry of `change` becomes `base` plus it, less `remainder`."""
        if not self.entries:
            return ()
        total, taken = (
            Vector(f"{self.name}_{part}", self._own_labels) for part in ("sum", "taken")
        )
        pick = self.selection
        return (
            Comment("Add the change of each slow state, and keep what that sum drops for later."),
            Sum(total[:], (Term(pick, base), Term(pick, change))),
            Sum(taken[:], (unscaled(total[:]), Term(-pick, base))),
            Sum(remainder, (Term(pick, change), Term(-np.eye(len(pick)), taken[:]))),
            *(copy(change.entries[entry], total[i]) for i, entry in enumerate(self.entries)),
        )

    def increase(self, vector: Vector, change: tuple[Term, ...]) -> Block:
        """Return the statements that add the terms to a vector, which is itself added last."""
        if not self.entries:
            return (Sum(vector[:], (*change, unscaled(vector[:]))),)
        moved = Vector(f"next_{vector.name}", vector.labels)
        return (
            Sum(moved[:], (*change, *self.carried(), Term(self.others, vector[:]))),
            *self.add(vector[:], moved[:], self.remainder[:]),
            copy(vector[:], moved[:]),
        )

    @property
    def _own_labels(self) -> tuple[str, ...]:
        return tuple(self.labels[entry] for entry in self.entries)


def in_users_coordinates(program: Program, design: LinearDesign) -> Program:
    """Return the Program with its state xi kept private, and with x0 and x as the spec has them."""
    (own, *outputs), (own_start,) = program.outputs, program.init.parameters
    assert isinstance(own, Vector)
    assert isinstance(own_start, Vector)
    xi = Vector("own", own.labels, "the estimate, in the observer's own coordinates")
    xi0 = Vector("own0", own.labels)
    x, x0 = (replace(each, labels=design.plant.states) for each in (own, own_start))
    to_users, from_users = design.conversions
    program = substitute(program, {own: xi, own_start: xi0})
    start = (Sum(xi0[:], (Term(from_users, x0[:]),)), *program.init.body, copy(x[:], x0[:]))
    readout = (
        Comment("The estimate in the spec's coordinates: x = S xi."),
        Sum(x[:], (Term(to_users, xi[:]),)),
        *restart_if_not_finite(x),
    )
    return replace(
        program,
        description=(
            *program.description,
            "The equations above are for a state xi of the observer's own, which is better "
            "conditioned than x. init and correct convert, by x = S xi: x0 and x are the spec's.",
        ),
        outputs=(x, *outputs),
        memory=(xi, *program.memory),
        init=replace(program.init, parameters=(x0,), body=start),
        correct=replace(program.correct, body=(*program.correct.body, *readout)),
    )
