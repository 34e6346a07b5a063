"""A whole step with one test for non-finite values, in place of one per value.

A sum of products is infinite or NaN if any of its factors is, even one that is multiplied by 0.
So a step can leave out the guard of a value that is sure to reach its results, and look at a few
of those instead. If they are finite, no guard would have acted. If not, nothing is kept, and
`correct` and `predict` take the sample. The reference knows nothing of this, so `verify` tests it.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from swobs.codegen.ir import (
    NOT_FINITE,
    STATUS,
    Assign,
    Block,
    Boolean,
    Comment,
    If,
    NonFinite,
    Operation,
    Operator,
    Pick,
    Program,
    Real,
    Span,
    Statement,
    Sum,
    Term,
    Vector,
    type_of,
)
from swobs.codegen.passes.non_finite import Propagation, propagate_faults
from swobs.codegen.passes.sums import row_loop
from swobs.codegen.visit import (
    Place,
    assigned_reals,
    assigned_words,
    find,
    mentioned_reals,
    mentions,
    statements,
)

_FAULT = Assign(STATUS, STATUS | NOT_FINITE)


@dataclass(frozen=True)
class Shortcut:
    """`trial` and then `rest` are a step, provided that `trial` leaves every witness finite."""

    trial: Block
    witnesses: tuple[Span, ...]
    rest: Block


def find_shortcut(program: Program) -> Shortcut | None:
    """Return the step without the guards that it can spare, or None if it needs them all."""
    whole = program.step
    # Where reals are compared, infinities are ordinary values, and would keep failing the test.
    if _compares_reals(whole) or not _can_be_joined(program):
        return None
    if program.rings:  # a store to a ring cannot wait in a local: a later read may be of its slot
        return None
    kept = [each for each in program.kept if isinstance(each, Vector)]
    results = [vector[i] for vector in kept for i in range(len(vector))]
    guards = {place for place, statement in statements(whole) if _is_guard(statement)}
    while guards:
        propagation = propagate_faults(whole, guards)
        seen = frozenset().union(*map(propagation.reaching, results))
        if propagation.faults <= seen:
            witnesses = _witnesses(propagation, results)
            trial, rest = _postpone_unneeded(_without(whole, guards), witnesses)
            return Shortcut(trial, witnesses, rest)
        guards -= {place for place, _ in propagation.faults - seen}
    return None


def _compares_reals(block: Block) -> bool:
    conditions = (each for each in find(block, Operation) if each.type == Boolean())
    return any(type_of(each.operands[0]) == Real() for each in conditions)


def _is_guard(statement: Statement) -> bool:
    """Tell a test for a fault from one for a non-finite value that is expected."""
    return (
        isinstance(statement, If)
        and isinstance(statement.condition, NonFinite)
        and _FAULT in statement.then
    )


def _can_be_joined(program: Program) -> bool:
    """Tell whether `predict` gets its words unchanged, and the status is only ever added to."""
    if assigned_words(program.correct.body) & set(program.predict.parameters):
        return False
    for _, statement in statements(program.step):
        match statement:
            case Assign(target, Operation(Operator.OR, (left, bits))) if target == left == STATUS:
                reads: object = bits
            case If(condition):
                reads = condition
            case _:
                reads = statement
        if mentions(reads, STATUS):
            return False
    return True


def _witnesses(propagation: Propagation, results: list[Span]) -> tuple[Span, ...]:
    """Return few results that between them every fault reaches, by taking the best each time."""
    chosen, left = [], propagation.faults
    while left:
        gains = [len(propagation.reaching(result) & left) for result in results]
        chosen.append(results[gains.index(max(gains))])
        left -= propagation.reaching(chosen[-1])
    return tuple(sorted(chosen, key=results.index))


def _without(block: Block, guards: set[Place], outer: Place = ()) -> Block:
    """Return the block as it runs if no guard acts, less the comments on what has gone."""
    kept: list[Statement] = []
    for index, statement in enumerate(block):
        place = (*outer, index)
        if not isinstance(statement, If):
            kept.append(statement)
            continue
        otherwise = _without(statement.otherwise, guards, (*place, 0))
        then = () if place in guards else _without(statement.then, guards, (*place, 1))
        if place not in guards and (then or otherwise):
            kept.append(replace(statement, then=then, otherwise=otherwise))
            continue
        if index and isinstance(block[index - 1], Comment):
            kept.pop()
        kept += otherwise
    return tuple(kept)


def _postpone_unneeded(block: Block, needed: Collection[Span]) -> tuple[Block, Block]:
    """Return two blocks that in turn do the same, of which the first settles `needed`.

    What waits can store its results at once, which leaves a compiler fewer values to hold.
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
                assigned_reals(alone).intersection(needed)
                or _feeds(alone, first)
                or _feeds(first, alone)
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
        or row_loop(statement)
    ):
        return (statement,)
    runs: dict[bool, list[Sum]] = {True: [], False: []}
    for is_needed, run in groupby(statement.target.entries, key=needed.__contains__):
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
    return not assigned_reals(writer).isdisjoint(mentioned_reals(other))
