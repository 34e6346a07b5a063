"""The plant's u and y as a Program sees them: less the operating point, and never non-finite."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from swobs.codegen.lowering.statements import flag, itself
from swobs.codegen.program import (
    NOT_FINITE,
    Block,
    Comment,
    If,
    NonFinite,
    Sum,
    Term,
    Vector,
)
from swobs.designer.arrays import Array
from swobs.designer.plant import Plant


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
        value = itself(self.given[entry])
        if not self.offset[entry]:
            return (value,)
        return (value, Term(-self.offset[entry].reshape(1, 1), None))


def input_of(design: Sampled) -> Signal:
    """Return u."""
    return Signal(Vector("u", design.plant.inputs, "the plant's inputs"), design.u_offset)


def output_of(design: Sampled) -> Signal:
    """Return y."""
    return Signal(Vector("y", design.plant.outputs, "the measurements"), design.y_offset)


def held_input(u: Signal) -> Vector:
    """Return the memory that `hold` writes. Zero, as after init, is the operating point."""
    return Vector("held", u.given.labels, "the last finite u, less the operating point")


def hold(u: Signal, entries: Iterable[int]) -> Block:
    """Return the statements that bring these entries of `held_input` up to date."""
    held = held_input(u)
    updates = tuple(
        If(NonFinite(u.given[i]), (flag(NOT_FINITE),), (Sum(held[i], u.deviation(i)),))
        for i in entries
    )
    if not updates:
        return ()
    return (Comment("A non-finite input keeps its last finite value."), *updates)
