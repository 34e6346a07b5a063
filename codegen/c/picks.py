"""Where the C finds the entries of a Pick: through a pointer to one row of a table."""

from collections.abc import Iterator, Sequence

from swobs.codegen.c.nodes import Store
from swobs.codegen.c.scope import Scope
from swobs.codegen.c.words import word_text
from swobs.codegen.ir import Block, Pick, Word, assigned_words, picks_by
from swobs.designer.arrays import Flags


def varying(pick: Pick) -> Flags:
    """Return the entries that go into a table. The rest are the same in every matrix."""
    varies: Flags = (pick.matrices != pick.matrices[0]).any(axis=0)
    return varies


def shared_row(index: Word, rest: Block, scope: Scope) -> Iterator[Store]:
    """Yield one pointer for all the Picks by a word that was just assigned, if they can share."""
    picks = [pick for pick in picks_by(rest, index) if varying(pick).any()]
    alike = len({len(pick.matrices) for pick in picks}) == 1
    if index.in_range and index not in assigned_words(rest) and len(picks) > 1 and alike:
        yield row_of(picks, scope)


def row_of(picks: Sequence[Pick], scope: Scope) -> Store:
    """Return the pointer to the row that holds these Picks, and note their places in the scope."""
    name = "gain" if len(picks) > 1 else picks[0].name
    pointer, start = scope.local(name, f"{scope.symbols.real} *const"), 0
    parts, notes = [], []
    for pick in picks:
        parts.append(pick.matrices[:, varying(pick)])
        scope.rows[pick] = pointer, start
        notes.append(f"  From column {start}: {pick.doc}")
        start += parts[-1].shape[1]
    index = word_text(picks[0].index, scope)
    doc = "\n".join([f"One row per value of `{index}`.", *notes]) if picks[1:] else picks[0].doc
    return Store(pointer, f"{scope.tables.reals(name, doc, parts)}[{index}]")
