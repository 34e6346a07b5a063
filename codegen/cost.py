"""What the generated C costs, counted from the Program, with no compiler."""

from dataclasses import dataclass

import numpy as np

from swobs.codegen.c.emit import emit
from swobs.codegen.ir import Block, If, Program, Sum, Word
from swobs.codegen.passes.shortcut import shortcut_of

_WORD_BYTES = 4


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
    multiplications, additions = _operations(program.correct.body + program.predict.body)
    if shortcut := shortcut_of(program):
        additions += len(shortcut.witnesses) - 1
    return CodeCost(multiplications, additions, emit(program).table_bytes, _state_bytes(program))


def _operations(block: Block) -> tuple[int, int]:
    """Return the multiplications and additions, with the dearer side of every branch."""
    total = np.zeros(2, int)
    for statement in block:
        if isinstance(statement, Sum):
            total += _of_sum(statement)
        elif isinstance(statement, If):
            total += np.maximum(_operations(statement.then), _operations(statement.otherwise))
    return int(total[0]), int(total[1])


def _of_sum(total: Sum) -> tuple[int, int]:
    multiplications, summands = 0, np.zeros(len(total.target), int)
    for term in total.terms:
        matrices, used = term.matrices, term.used
        summands += used.sum(axis=1)
        if term.source is not None:
            unit = (matrices == matrices[0]).all(axis=0) & (abs(matrices[0]) == 1)
            multiplications += int((used & ~unit).sum())
    return multiplications, int((summands - 1).clip(min=0).sum())


def _state_bytes(program: Program) -> int:
    """Return the size of the struct, in which each member is aligned to its own size."""
    real = np.dtype(program.number_type).itemsize
    size, alignment = 0, _WORD_BYTES
    for variable in (*program.outputs, *program.memory):
        for member in [_WORD_BYTES] if isinstance(variable, Word) else [real] * len(variable):
            size += -size % member + member
            alignment = max(alignment, member)
    return size + -size % alignment
