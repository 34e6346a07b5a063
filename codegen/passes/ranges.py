"""Range analysis: prove that no input whatever makes a Program read outside a table.

Each word declares its range. By induction over the calls, it suffices that every assignment keeps
its target in range, given that all words were, and that every index is within its table.
"""

from collections.abc import Mapping

from swobs.codegen.ir import (
    WORD_MAX,
    Assign,
    Block,
    Expression,
    If,
    Lookup,
    Operation,
    Operator,
    Pick,
    Program,
    Type,
    Unsigned,
    Word,
    result_type,
    type_of,
)
from swobs.codegen.visit import assigned_words, find
from swobs.designer.errors import CheckError

_Facts = Mapping[Expression, Unsigned]
"""Ranges that the enclosing conditions have narrowed."""


def require_in_range(program: Program) -> None:
    """Raise CheckError unless every word keeps to its range, and every index to its table."""
    for routine in (program.init, program.correct, program.predict):
        for given in routine.parameters:
            if isinstance(given, Word):
                _require(given.name, WORD_MAX, given.high, {})
        _check_block(routine.body, {})


def _check_block(block: Block, facts: _Facts) -> None:
    for statement in block:
        own = statement.condition if isinstance(statement, If) else statement
        tables: list[Pick | Lookup] = [*find(own, Pick), *find(own, Lookup)]
        for table in tables:
            _require(f"the index into {table.name}", table.index, table.size - 1, facts)
        match statement:
            case Assign(Word(name, high=high), value):
                _require(name, value, high, facts)
            case If(condition, then, otherwise):
                _check_block(then, {**facts, **_implied(condition)})
                _check_block(otherwise, facts)
        changed = assigned_words((statement,))
        facts = {each: kept for each, kept in facts.items() if changed.isdisjoint(find(each, Word))}


def _implied(condition: Expression) -> _Facts:
    match condition:
        case Operation(Operator.LESS, (left, int(limit))) if limit:
            return {left: Unsigned(0, limit - 1)}
    return {}


def _narrowed_type(expression: Expression, facts: _Facts) -> Type:
    if expression in facts:
        return facts[expression]
    if isinstance(expression, Operation):
        operands = [_narrowed_type(operand, facts) for operand in expression.operands]
        return result_type(expression.operator, operands)
    return type_of(expression)


def _require(subject: str, value: Expression, high: int, facts: _Facts) -> None:
    found = _narrowed_type(value, facts)
    if not isinstance(found, Unsigned) or found.high > high:
        raise CheckError(
            f"In the generated observer, {subject} is {found} and may be at most {high}. "
            "This is a fault in swobs: please report it, with the spec."
        )
