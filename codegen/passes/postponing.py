"""Split a block into what some reals need, and what can wait until they have been looked at.

What waits can store its results at once, which leaves a compiler fewer values to hold.
"""

from collections.abc import Collection
from itertools import groupby

import numpy as np

from swobs.codegen.contents import assigned_words, entries_of, mentions, statements, touched_reals
from swobs.codegen.passes.loops import looped_rows
from swobs.codegen.program import STATUS, Block, Comment, Pick, Span, Statement, Sum, Term


def postponing(block: Block, needed: Collection[Span]) -> tuple[Block, Block]:
    """Return two blocks that in turn do the same, of which the first settles `needed`.

    The block may add flags to the status, in any order, but not read it.
    """
    first: Block = ()
    later: Block = ()
    waits = False
    parts = [part for statement in block for part in _parts(statement, needed)]
    for part in reversed(parts):
        if not isinstance(part, Comment):  # which goes with the statement below it
            alone = (part,)
            waits = not (
                _written(alone).intersection(needed) or _feeds(alone, first) or _feeds(first, alone)
            )
        if waits:
            later = (part, *later)
        else:
            first = (part, *first)
    return first, later


def _parts(statement: Statement, needed: Collection[Span]) -> Block:
    """Return the needed entries of a Sum and then the others, unless it reads a table."""
    if (
        not isinstance(statement, Sum)
        or any(isinstance(term.matrix, Pick) for term in statement.terms)
        or looped_rows(statement)
    ):
        return (statement,)
    runs: dict[bool, list[Sum]] = {True: [], False: []}
    for is_needed, run in groupby(entries_of(statement.target), key=needed.__contains__):
        runs[is_needed].append(_part(statement, list(run)))
    if not all(runs.values()):
        return (statement,)
    remark = Comment(f"The other entries of {statement.target.vector.name}.")
    return (*runs[True], remark, *runs[False])


def _part(total: Sum, entries: list[Span]) -> Sum:
    start, stop = entries[0].start, entries[-1].stop
    rows = slice(start - total.target.start, stop - total.target.start)
    terms = (Term(np.asarray(term.matrix)[rows], term.source) for term in total.terms)
    return Sum(total.target.vector[start:stop], tuple(terms))


def _feeds(writer: Block, other: Block) -> bool:
    """Tell whether one block assigns anything that another reads or assigns."""
    if any(mentions(other, word) for word in assigned_words(writer) - {STATUS}):
        return True
    return not _written(writer).isdisjoint(touched_reals(other))


def _written(block: Block) -> set[Span]:
    sums = (each for _, each in statements(block) if isinstance(each, Sum))
    return {entry for total in sums for entry in entries_of(total.target)}
