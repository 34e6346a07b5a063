"""The reference's reals: a Sum computed in the target's format, in the Program's order."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs.codegen.program import Pick, Span, Sum, Term, Vector
from swobs.designer.arrays import Array, Indices, NumberType
from swobs.designer.errors import ToolError

Reals = NDArray[np.floating[Any]]

# Rows of unequal length are padded with 1 * -0, since x + -0 is x for every x, even for -0.
_FIXED = (-0.0, 0.0, 1.0)
_MINUS_ZERO, _ZERO, _ONE = range(len(_FIXED))


def require_subnormals() -> None:
    """Refuse to compute in a process that flushes subnormal numbers to zero."""
    smallest = np.ones(1, np.uint32).view(np.float32)
    with np.errstate(under="ignore"):
        doubled = smallest + smallest
    if doubled.view(np.uint32)[0] != 2:
        raise ToolError(
            "This process flushes subnormal numbers to zero, so the reference would be wrong. "
            "A library built with -ffast-math turns that on. Run swobs without loading it."
        )


class Store:
    """Every vector of a Program, side by side in one array."""

    def __init__(self, vectors: list[Vector], number_type: NumberType) -> None:
        self._starts: dict[str, int] = {}
        size = len(_FIXED)
        for vector in vectors:
            self._starts[vector.name] = size
            size += len(vector)
        self._reals: Reals = np.zeros(size, number_type)
        self._reals[: len(_FIXED)] = _FIXED

    def clear(self) -> None:
        """Zero every vector."""
        self._reals[len(_FIXED) :] = 0

    def view(self, span: Span) -> Reals:
        """Return the live entries of a span."""
        start = self._starts[span.vector.name]
        return self._reals[start + span.start : start + span.stop]

    def reader(self, real: Span | float) -> Callable[[], float]:
        """Return a function that gives a number, or the present value of a span of one entry."""
        return (self.view(real) if isinstance(real, Span) else np.array(real)).item

    def adder(
        self, statement: Sum, chooser: Callable[[Pick], Callable[[], int]]
    ) -> Callable[[], None]:
        """Return a function that runs the Sum. `chooser` makes the function for a Pick's index."""
        target = self.view(statement.target)
        laid_out = [self._lay_out(term) for term in statement.terms]
        places = np.vstack([np.full(len(target), _MINUS_ZERO), *(at for at, _ in laid_out)])
        places[0, (places == _MINUS_ZERO).all(axis=0)] = _ZERO
        coefficients = np.ones(places.shape, target.dtype)
        picks, start = [], 1
        for term, (at, table) in zip(statement.terms, laid_out, strict=True):
            part = coefficients[start : start + len(at)]
            part[:] = table[0]
            if isinstance(term.matrix, Pick):
                picks.append((part, table.astype(target.dtype), chooser(term.matrix)))
            start += len(at)
        products, sums = np.empty_like(coefficients), np.empty_like(coefficients)
        reals, total, multiply, accumulate = self._reals, sums[-1], np.multiply, np.add.accumulate

        def run() -> None:
            for part, table, index in picks:
                part[...] = table[index()]
            multiply(coefficients, reals[places], products)
            accumulate(products, 0, None, sums)  # strictly in order, unlike np.sum
            target[...] = total

        return run

    def _lay_out(self, term: Term) -> tuple[Indices, Array]:
        """Return where each product's factor is, and its coefficient in each of the matrices.

        Column i of either lists the products of the target's entry i, from the top down.
        """
        matrices, used, source = term.matrices, term.used, term.source
        first = _ONE if source is None else self._starts[source.vector.name] + source.start
        places = np.full((used.sum(axis=1).max(initial=0), len(used)), _MINUS_ZERO)
        table = np.ones((len(matrices), *places.shape))
        for row, columns in enumerate(map(np.flatnonzero, used)):
            places[: len(columns), row] = first + columns
            table[:, : len(columns), row] = matrices[:, row, columns]
        return places, table
