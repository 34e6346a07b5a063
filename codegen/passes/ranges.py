"""Range analysis: prove that no input whatever makes a Program reach outside a table or a ring.

Each word declares its range. By induction over the calls, it suffices that every assignment keeps
its target in range, given that all words were, and that every index is within its array. A range
is narrowed by the conditions and the assignments on the way to it.
"""

from collections.abc import Mapping

from swobs.codegen.ir import (
    WORD_MAX,
    Assign,
    Block,
    Coefficient,
    Expression,
    If,
    Lookup,
    Operation,
    Operator,
    Pick,
    Program,
    Real,
    Slot,
    Statement,
    Sum,
    Type,
    Unsigned,
    Word,
    WordRing,
    result_type,
    type_of,
)
from swobs.codegen.visit import find
from swobs.designer.errors import CheckError

_Facts = Mapping[Expression, Unsigned]
"""Ranges that are known to be narrower than their types at some point of a routine."""


def require_in_range(program: Program) -> None:
    """Raise CheckError unless every word keeps to its range, and every index to its array."""
    for routine in (program.init, program.correct, program.predict):
        for given in routine.parameters:
            if isinstance(given, Word):
                _require(given.name, WORD_MAX, given.high, {})
        _after_block(routine.body, {})


def _after_block(block: Block, facts: _Facts) -> _Facts:
    """Check the block, and return what is known at its end."""
    for statement in block:
        facts = _after(statement, facts)
    return facts


def _after(statement: Statement, facts: _Facts) -> _Facts:
    match statement:
        case Sum(_, terms):
            for term in terms:
                if isinstance(term.matrix, Pick):
                    _require_index(term.matrix, facts)
        case Assign(Word(name, high=high) as word, value):
            return {**_without(word, facts), word: _require(name, value, high, facts)}
        case Assign(Slot(WordRing(name, high=high) as ring) as slot, value):
            _checked_type(slot, facts)
            _require(name, value, high, facts)
            return _without(ring, facts)
        case Assign(target, value):
            _checked_type(target, facts)
            _checked_type(value, facts)
        case If(condition, then, otherwise):
            sides = zip((then, otherwise), _sides(condition, facts), strict=True)
            first, *others = (
                _after_block(side, known) for side, known in sides if known is not None
            )
            return _joined(first, *others) if others else first
    return facts


def _without(changed: Word | WordRing, facts: _Facts) -> _Facts:
    """Return the facts that an assignment leaves true."""
    return {
        each: known
        for each, known in facts.items()
        if all(part.name != changed.name for part in find(each, type(changed)))
    }


def _joined(left: _Facts, right: _Facts) -> _Facts:
    return {each: _hull(left[each], right[each]) for each in left if each in right}


def _hull(left: Unsigned, right: Unsigned) -> Unsigned:
    return Unsigned(min(left.low, right.low), max(left.high, right.high))


def _sides(condition: Expression, facts: _Facts) -> tuple[_Facts | None, _Facts | None]:
    """Check a condition. Return the facts if it holds and if it fails, or None if it cannot."""
    _checked_type(condition, facts)
    sides = _given(condition, True, facts), _given(condition, False, facts)
    return (facts, facts) if sides == (None, None) else sides


def _given(condition: Expression, holds: bool, facts: _Facts) -> _Facts | None:
    match condition:
        case Operation(Operator.AND | Operator.OR as operator, (left, right)):
            if holds != (operator is Operator.AND):
                return facts
            first = _given(left, holds, facts)
            return None if first is None else _given(right, holds, first)
        case Operation(Operator.LESS, (small, large)) | Operation(Operator.GREATER, (large, small)):
            return _ordered(small, large, 1, facts) if holds else _ordered(large, small, 0, facts)
        case Operation(Operator.EQUAL | Operator.UNEQUAL as operator, (left, right)):
            if holds == (operator is Operator.EQUAL):
                first = _ordered(left, right, 0, facts)
                return None if first is None else _ordered(right, left, 0, first)
            sides = _ordered(left, right, 1, facts), _ordered(right, left, 1, facts)
            possible = [side for side in sides if side is not None]
            return _joined(possible[0], possible[-1]) if possible else None
    return facts


def _ordered(small: Expression, large: Expression, gap: int, facts: _Facts) -> _Facts | None:
    """Return the facts given that small + gap <= large, or None if that cannot be."""
    below, above = _checked_type(small, facts), _checked_type(large, facts)
    if not (isinstance(below, Unsigned) and isinstance(above, Unsigned)):
        return facts
    if below.low + gap > above.high:
        return None
    narrowed = {
        small: Unsigned(below.low, min(below.high, above.high - gap)),
        large: Unsigned(max(above.low, below.low + gap), above.high),
    }
    return {**facts, **{each: known for each, known in narrowed.items() if _is_trackable(each)}}


def _is_trackable(expression: Expression) -> bool:
    """Tell whether the value is neither a literal nor selected by reals, whose stores go unseen."""
    operands = (operand for each in find(expression, Operation) for operand in each.operands)
    return not isinstance(expression, int) and Real() not in map(type_of, operands)


def _checked_type(expression: Expression, facts: _Facts) -> Type:
    """Return the narrowest type that is known, after checking every index in the expression."""
    found = type_of(expression)
    match expression:
        case Operation(Operator.SELECT, (condition, *choices)):
            sides = zip(choices, _sides(condition, facts), strict=True)
            kinds = [_checked_type(choice, known) for choice, known in sides if known is not None]
            found = result_type(Operator.SELECT, [type_of(condition), kinds[0], kinds[-1]])
        case Operation(operator, operands):
            found = result_type(operator, [_checked_type(each, facts) for each in operands])
        case Lookup():
            index = _require_index(expression, facts)
            values = expression.values[index.low : index.high + 1]
            found = Unsigned(int(values.min()), int(values.max()))
        case Coefficient(pick):
            _require_index(pick, facts)
        case Slot(ring, position):
            _require(f"the index into {ring.name}", position, ring.length - 1, facts)
    return facts.get(expression, found) if isinstance(found, Unsigned) else found


def _require_index(table: Pick | Lookup, facts: _Facts) -> Unsigned:
    return _require(f"the index into {table.name}", table.index, table.size - 1, facts)


def _require(subject: str, value: Expression, high: int, facts: _Facts) -> Unsigned:
    found = _checked_type(value, facts)
    if not isinstance(found, Unsigned) or found.high > high:
        raise CheckError(
            f"In the generated observer, {subject} is {found} and may be at most {high}. "
            "This is a fault in swobs: please report it, with the spec."
        )
    return found
