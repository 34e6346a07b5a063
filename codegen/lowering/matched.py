"""An estimate that acts as an input does, like an actuator's fault: b d + b u = b (d + u)."""

from collections.abc import Sequence

import numpy as np

from swobs.codegen.lowering.statements import itself
from swobs.codegen.program import Block, Comment, Sum, Term, Vector
from swobs.designer.arrays import Matrix


def with_input(model: Sequence[Term], B: Matrix, u: Vector) -> tuple[Block, tuple[Term, ...]]:
    """Return statements, and terms that after them give the sum of `model` and B u."""
    acting = Vector("acting", u.labels, "u, with the estimates that act as it does")
    terms, driven, block = list(model), [], []
    for j in range(len(u)):
        matched = [_take_match(terms, place, B[:, j]) for place in range(len(terms))]
        if any(matched):
            block.append(Sum(acting[j], (itself(u[j]), *filter(None, matched))))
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
