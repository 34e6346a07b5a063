"""Walk a Program's tree, to find the statements, variables and tables in any part of it."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from swobs.codegen.ir import (
    Assign,
    Block,
    If,
    Lookup,
    Pick,
    Program,
    Slot,
    Span,
    Statement,
    Sum,
    Vector,
    Word,
)

Kind = TypeVar("Kind")

TableEntry = tuple[str, int]
"""A table's name, and an index into it."""

Place = tuple[int, ...]
"""Where a statement is: its index in a block, after that of each `If` and 1 for `then`, else 0."""


def find(part: object, kind: type[Kind]) -> Iterator[Kind]:
    """Yield every node of one class in a Program, a block, a statement or an expression."""
    waiting = [part]
    while waiting:
        node = waiting.pop()
        if isinstance(node, kind):
            yield node
        if isinstance(node, tuple):
            waiting += reversed(node)
        elif is_dataclass(node):
            values = [getattr(node, field.name) for field in fields(node) if field.name != "labels"]
            waiting += reversed(values)


def substitute(part: Kind, new: Mapping[Vector, Vector]) -> Kind:
    """Return the part with other vectors in place of some. What holds none is not copied."""

    def edited(node: Any) -> Any:
        if isinstance(node, Vector):
            return new.get(node, node)
        if not any(vector in new for vector in find(node, Vector)):
            return node
        if isinstance(node, tuple):
            return tuple(map(edited, node))
        return replace(
            node, **{each.name: edited(getattr(node, each.name)) for each in fields(node)}
        )

    result: Kind = edited(part)
    return result


def statements(block: Block, outer: Place = ()) -> Iterator[tuple[Place, Statement]]:
    """Yield every statement, at any depth, with its place."""
    for index, statement in enumerate(block):
        yield (*outer, index), statement
        if isinstance(statement, If):
            yield from statements(statement.then, (*outer, index, 1))
            yield from statements(statement.otherwise, (*outer, index, 0))


def assigned_words(block: Block) -> set[Word]:
    """Return the words that any statement assigns."""
    return {target for target in _targets(block) if isinstance(target, Word)}


def assigned_reals(block: Block) -> set[Span]:
    """Return every entry of a vector that any statement assigns."""
    return {entry for span in _targets(block) if isinstance(span, Span) for entry in span.entries}


def mentioned_reals(part: object) -> set[Span]:
    """Return every entry of a vector that is read or assigned."""
    return {entry for span in set(find(part, Span)) for entry in span.entries}


def mentions(part: object, word: Word) -> bool:
    """Return whether the word is read or assigned."""
    return word in find(part, Word)


def table_sizes(program: Program) -> dict[str, int]:
    """Return the number of entries of each table, by name."""
    tables: list[Pick | Lookup] = [*find(program, Pick), *find(program, Lookup)]
    return {table.name: table.size for table in tables}


def _targets(block: Block) -> list[Word | Span | Slot]:
    return [each.target for _, each in statements(block) if isinstance(each, Assign | Sum)]
