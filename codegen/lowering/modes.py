"""From the caller's `mode`, which counts from 1 and may be anything, to a row of the tables."""

from swobs.codegen.lowering.statements import flag
from swobs.codegen.program import (
    UNCERTIFIED,
    Assign,
    Block,
    Comment,
    Constant,
    If,
    Operation,
    Word,
)

MODE = Word("mode", "the mode in force from this sample to the next, from 1")
ACTIVE = Word("active", "the last mode that was in range, from 0")
"""To be kept in the Program's memory. It is always a valid index, and 0 after init."""


def mode_constants(count: int) -> tuple[Constant, ...]:
    """Return the named value of each mode."""
    return tuple(
        Constant(f"MODE_{number}", number, f"mode {number} of the spec")
        for number in range(1, count + 1)
    )


def accept_mode(count: int, otherwise: Block = ()) -> Block:
    """Return the statements that set ACTIVE from MODE, or else flag it and run `otherwise`."""
    index = Operation(MODE, "-", 1)  # 0 wraps around, so one comparison guards both ends
    return (
        Comment("A mode out of range is flagged, and the last one in range stays in force."),
        If(Operation(index, "<", count), (Assign(ACTIVE, index),), (flag(UNCERTIFIED), *otherwise)),
    )
