"""What the generated C costs, counted from the Program, with no compiler."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from swobs.codegen.c.emit import emit
from swobs.codegen.ir import WORD_BYTES, Block, If, Operation, Operator, Program, Real, Sum, Word
from swobs.codegen.passes.shortcut import find_shortcut
from swobs.codegen.passes.sums import unroll
from swobs.codegen.visit import find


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
    multiplications, additions = _operations(program.step)
    if shortcut := find_shortcut(program):
        additions += len(shortcut.witnesses) - 1
    return CodeCost(multiplications, additions, emit(program).table_bytes, _state_bytes(program))


def _operations(block: Block) -> tuple[int, int]:
    """Return the multiplications and additions of reals, with the dearer side of every branch."""
    total = np.zeros(2, int)
    for statement in block:
        if isinstance(statement, If):
            total += np.maximum(_operations(statement.then), _operations(statement.otherwise))
            continue
        scalar = tuple(unroll(statement)) if isinstance(statement, Sum) else statement
        counts = Counter(each.operator for each in find(scalar, Operation) if each.type == Real())
        total += counts[Operator.MULTIPLY], counts[Operator.ADD] + counts[Operator.SUBTRACT]
    return int(total[0]), int(total[1])


def _state_bytes(program: Program) -> int:
    """Return the size of the struct, in which each member is aligned to its own size."""
    real = program.format.dtype.itemsize
    size, alignment = 0, WORD_BYTES
    for variable in program.kept:
        for member in [WORD_BYTES] if isinstance(variable, Word) else [real] * len(variable):
            size += -size % member + member
            alignment = max(alignment, member)
    return size + -size % alignment
