"""Short forms of the statements that every lowering needs."""

import numpy as np

from swobs.codegen.ir import (
    NOT_FINITE,
    STATUS,
    Assign,
    Block,
    Comment,
    Constant,
    Expression,
    If,
    Lookup,
    NonFinite,
    Operation,
    Pick,
    Span,
    Sum,
    Term,
    Vector,
    Word,
    unequal,
)
from swobs.designer.arrays import Array, Matrix

_REALS_WORTH_A_LOOKUP = 256


def unscaled(source: Span) -> Term:
    """Return the term that is `source`, unscaled."""
    return Term(np.eye(len(source)), source)


def copy(target: Span, source: Span) -> Sum:
    """Return `target` = `source`."""
    return Sum(target, (unscaled(source),))


def nonzero(word: Expression) -> Operation:
    """Return the condition that some bit of a word is set."""
    return unequal(word, 0)


def set_bits(word: Word, bits: Expression) -> Assign:
    """Return `word` |= `bits`."""
    return Assign(word, word | bits)


def flag(status: Constant) -> Assign:
    """Return the statement that raises a flag of the status."""
    return set_bits(STATUS, status)


def tabled(name: str, matrices: Array, index: Expression, doc: str) -> Matrix | Pick:
    """Return `matrices[index]`, with equal matrices stored once if that is worth a look-up."""
    distinct, places = np.unique(matrices, axis=0, return_inverse=True)
    if len(distinct) == 1:
        return np.asarray(distinct[0])
    varying = (matrices != matrices[0]).any(axis=0).sum()
    if (len(matrices) - len(distinct)) * varying < _REALS_WORTH_A_LOOKUP:
        return Pick(name, matrices, index, doc)
    place = Lookup(f"row_of_{name}", places.ravel(), index, doc)
    return Pick(name, distinct, place, "Each distinct entry, once.")


def restart_if_not_finite(estimate: Vector, *remainders: Vector) -> Block:
    """Return the guard that keeps one overflow from spoiling every later estimate."""
    zeros = tuple(Sum(vector[:], ()) for vector in (estimate, *remainders))
    return (
        Comment("An estimate that has overflowed starts again from zero."),
        If(NonFinite(estimate[:]), (*zeros, flag(NOT_FINITE))),
    )
