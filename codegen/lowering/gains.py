"""The gains of an observer with one per loss set, as tables with no entry to spare.

A channel that can be lost arrives in exactly one of a loss set and its complement. So the two
share a row, which holds each channel's column of K from the set in which that channel arrives.
"""

import numpy as np

from swobs.codegen.lowering.loss import LOSS_SET, loss_set_and_stray_bits
from swobs.codegen.lowering.statements import tabled
from swobs.codegen.program import Assign, Block, Comment, Expression, Lookup, Operation, Pick, Word
from swobs.designer.arrays import Matrix
from swobs.designer.dropout.observer import DropoutDesign

HISTORY = Word("history", "what the gains remember of earlier losses")
_SITUATION = Word("situation", "the history and the loss set, as one index", in_range=True)
_PAIR = Word("pair", "the history, and the loss set or its complement", in_range=True)


def choose_gains(design: DropoutDesign) -> Block:
    """Return the statements that `gain_of` needs first. They also move HISTORY on."""
    count, remembers = design.losses.count, len(design.memory) > 1
    block: Block = ()
    if count > 2:
        bits = loss_set_and_stray_bits(design.losses)
        code = Operation(bits, "^", Operation(bits, ">>", 1))  # Gray's: the same for both
        pair = Operation(code, "&", count // 2 - 1)
        block = (
            Comment("A loss set shares its row of gains with its complement, which uses the rest."),
            Assign(_PAIR, _with_history(pair, count // 2) if remembers else pair),
        )
    elif count == 2 and remembers:
        block = (Assign(_PAIR, HISTORY),)
    if not remembers:
        return block
    following = Lookup(
        "next_history", design.memory.ravel(), _SITUATION, "The next history, per situation."
    )
    return (
        *block,
        Comment("The gains depend on earlier losses too."),
        Assign(_SITUATION, _with_history(LOSS_SET, count) if count > 1 else HISTORY),
        Assign(HISTORY, following),
    )


def gain_of(design: DropoutDesign, channel: int) -> Matrix | Pick:
    """Return the column of K for a channel that has arrived."""
    losses, name = design.losses, design.losses.channels[channel]
    sets = np.flatnonzero(losses.received[:, channel])
    index = _SITUATION if len(design.memory) > 1 else LOSS_SET
    if len(sets) < losses.count:
        sets, index = sets[np.argsort((sets ^ sets >> 1) % len(sets))], _PAIR
    columns = design.K[..., channel][:, sets].reshape(-1, len(design.Az), 1)
    return tabled(f"gain_{name}", columns, index, f"The gain for {name}.")


def _with_history(index: Expression, count: int) -> Expression:
    return Operation(Operation(HISTORY, "*", count), "+", index)
