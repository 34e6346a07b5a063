"""What the generated C costs, counted from the Program, with no compiler."""

from dataclasses import dataclass

import numpy as np

from swobs.codegen.c.emit import emit
from swobs.codegen.ir import (
    WORD_BYTES,
    Assign,
    Block,
    Expression,
    If,
    Operation,
    Operator,
    Program,
    Real,
    Ring,
    Sum,
    Word,
    bytes_for,
)
from swobs.codegen.passes.shortcut import find_shortcut
from swobs.codegen.passes.sums import unroll
from swobs.designer.arrays import Indices


@dataclass(frozen=True)
class CodeCost:
    """What one observer takes on any processor. Machine code and its constants come on top."""

    multiplications: int
    """The most in one step with finite values. A factor of 0, 1 or -1 takes none."""
    additions: int
    """The same for additions and subtractions."""
    table_bytes: int
    """The constant tables, which stay in flash."""
    state_bytes: int
    """One instance, in RAM."""


def cost_of(program: Program) -> CodeCost:
    """Return the cost of the C that `emit` writes."""
    multiplications, additions = _operations(program.step).tolist()
    if shortcut := find_shortcut(program):
        additions += len(shortcut.witnesses) - 1
    return CodeCost(multiplications, additions, emit(program).table_bytes, _state_bytes(program))


def _operations(block: Block) -> Indices:
    """Return the multiplications and additions of reals, with the dearer side of every branch."""
    total = np.zeros(2, int)
    for statement in block:
        match statement:
            case If(condition, then, otherwise):
                total += _within(condition) + np.maximum(_operations(then), _operations(otherwise))
            case Sum():
                total += _operations(tuple(unroll(statement)))
            case Assign(_, value):
                total += _within(value)
    return total


def _within(expression: Expression) -> Indices:
    """Return the same for an expression, with the dearer side of every `select`."""
    if not isinstance(expression, Operation):
        return np.zeros(2, int)
    operator, counts = expression.operator, [_within(each) for each in expression.operands]
    if operator is Operator.SELECT:
        return np.asarray(counts[0] + np.maximum(counts[1], counts[2]))
    if operator is Operator.WHOLE:
        return np.asarray(counts[0] + [0, 2])
    own = operator is Operator.MULTIPLY, operator in (Operator.ADD, Operator.SUBTRACT)
    return np.asarray(sum(counts) + np.array(own, int) * (expression.type == Real()))


def _state_bytes(program: Program) -> int:
    """Return the size of the struct, in which each member is aligned to the size of its scalars."""
    real = program.format.dtype.itemsize
    members = [(WORD_BYTES, 1) if isinstance(v, Word) else (real, len(v)) for v in program.kept]
    members += [
        (real, ring.length * len(ring.labels))
        if isinstance(ring, Ring)
        else (bytes_for(ring.high), ring.length)
        for ring in program.rings
    ]
    size, alignment = 0, WORD_BYTES
    for scalar, count in members:
        if count:
            size += -size % scalar + scalar * count
            alignment = max(alignment, scalar)
    return size + -size % alignment
