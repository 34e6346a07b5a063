"""Take a Sum apart for the C: into an expression per entry, or a loop over rows that are alike."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from swobs.codegen.ir import (
    Assign,
    Coefficient,
    Expression,
    Operation,
    Operator,
    Pick,
    Span,
    Sum,
    Term,
    Vector,
    Word,
)

_FEWEST_PRODUCTS = 200
"""Below this, straight code is small enough, and some 10 % faster on a Cortex-M4F."""


def unroll(total: Sum) -> list[Assign]:
    """Return the assignment of each entry, with the Sum's own order and rounding.

    Leaving out a factor of 1, and writing a + (-c) b as a - c b, changes only a NaN's sign.
    """
    sums: list[Expression | None] = [None] * len(total.target)
    for term in total.terms:
        sources, first = term.source.entries if term.source else [None], term.matrices[0]
        for row, column in np.argwhere(term.used).tolist():
            coefficient: Coefficient | float = float(first[row, column])
            if isinstance(term.matrix, Pick) and term.matrix.varying[row, column]:
                coefficient = Coefficient(term.matrix, row, column)
            sums[row] = _add_product(sums[row], coefficient, sources[column])
    pairs = zip(total.target.entries, sums, strict=True)
    return [Assign(entry, 0.0 if value is None else value) for entry, value in pairs]


def _add_product(
    total: Expression | None, coefficient: Coefficient | float, source: Span | None
) -> Expression:
    if total is None:
        return _product(coefficient, source)
    if isinstance(coefficient, float) and coefficient < 0:
        return Operation(Operator.SUBTRACT, (total, _product(-coefficient, source)))
    return Operation(Operator.ADD, (total, _product(coefficient, source)))


def _product(coefficient: Coefficient | float, source: Span | None) -> Expression:
    if source is None:
        return coefficient
    if coefficient in (1.0, -1.0):
        return source if coefficient == 1.0 else -source
    return Operation(Operator.MULTIPLY, (coefficient, source))


@dataclass(frozen=True)
class RowLoop:
    """Entries of a Sum that one loop computes: `body` gives `rows[i]` while `counter` is i."""

    rows: list[int]
    counter: Word
    body: Sum


def row_loop(total: Sum) -> RowLoop | None:
    """Return the largest group of entries whose zeros and ones line up, if it is large."""
    if not total.terms or any(isinstance(t.matrix, Pick) or t.source is None for t in total.terms):
        return None
    coefficients = np.hstack([term.matrices[0] for term in total.terms])
    groups = defaultdict(list)
    for index, row in enumerate(np.where(np.isin(coefficients, (0, 1, -1)), coefficients, 2)):
        groups[tuple(row.tolist())].append(index)
    products = {shape: shape.count(2) * len(rows) for shape, rows in groups.items()}
    best = max(products, key=products.__getitem__, default=None)
    if best is None or products[best] < _FEWEST_PRODUCTS:
        return None
    rows, counter = groups[best], Word("i", high=len(groups[best]) - 1)
    terms = tuple(
        Term(Pick(term.source.vector.name, term.matrices[0][rows, None], counter), term.source)
        for term in total.terms
        if term.source
    )
    return RowLoop(rows, counter, Sum(Vector("sum", ("",))[:], terms))
