"""A whole step with one test for non-finite values, in place of one per value.

A sum of products is infinite or NaN if any of its factors is, even one that is multiplied by 0.
So a step can leave out the guard of a value that is sure to reach its results, and look at a few
of those instead. If they are finite, no guard would have acted. If not, nothing is kept, and
`correct` and `predict` take the sample. The reference knows nothing of this, so `verify` tests it.
"""

from dataclasses import dataclass, replace

from swobs.codegen.contents import Place, assigned_words, compares_reals, mentions, statements
from swobs.codegen.passes.postponing import postponing
from swobs.codegen.passes.spread import Spread, spread_of
from swobs.codegen.program import (
    NOT_FINITE,
    STATUS,
    Assign,
    Block,
    Comment,
    If,
    NonFinite,
    Operation,
    Program,
    Span,
    Statement,
    Vector,
)

_FAULT = Assign(STATUS, Operation(STATUS, "|", NOT_FINITE))


@dataclass(frozen=True)
class Shortcut:
    """`trial` and then `rest` are a step, provided that `trial` leaves every witness finite."""

    trial: Block
    witnesses: tuple[Span, ...]
    rest: Block


def shortcut_of(program: Program) -> Shortcut | None:
    """Return the step without the guards that it can spare, or None if it needs them all."""
    whole = program.correct.body + program.predict.body
    # Where reals are compared, infinities are ordinary values, and would keep failing the test.
    if compares_reals(whole) or not _can_be_joined(program):
        return None
    kept = [each for each in (*program.outputs, *program.memory) if isinstance(each, Vector)]
    results = [vector[i] for vector in kept for i in range(len(vector))]
    guards = {place for place, statement in statements(whole) if _is_guard(statement)}
    while guards:
        spread = spread_of(whole, guards)
        seen = frozenset().union(*map(spread.reaching, results))
        if spread.faults <= seen:
            witnesses = _witnesses(spread, results)
            trial, rest = postponing(_without(whole, guards), witnesses)
            return Shortcut(trial, witnesses, rest)
        guards -= {place for place, _ in spread.faults - seen}
    return None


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
    for _, statement in statements(program.correct.body + program.predict.body):
        match statement:
            case Assign(target, Operation(left, "|", bits)) if target == left == STATUS:
                reads: object = bits
            case If(condition):
                reads = condition
            case _:
                reads = statement
        if mentions(reads, STATUS):
            return False
    return True


def _witnesses(spread: Spread, results: list[Span]) -> tuple[Span, ...]:
    """Return few results that between them every fault reaches, by taking the best each time."""
    chosen, left = [], spread.faults
    while left:
        gains = [len(spread.reaching(result) & left) for result in results]
        chosen.append(results[gains.index(max(gains))])
        left -= spread.reaching(chosen[-1])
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
