"""What a Program is made of: its variables and its tables."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass

from swobs.codegen.program import (
    Assign,
    Block,
    Expression,
    If,
    Less,
    Lookup,
    Pick,
    Program,
    Span,
    Statement,
    Vector,
    Word,
)

Entry = tuple[str, int]
"""A table's name, and an index into it."""
Place = tuple[int, ...]
"""Where a statement is: its index in a block, after that of each `If` and 1 for `then`, else 0."""


def statements(block: Block, outer: Place = ()) -> Iterator[tuple[Place, Statement]]:
    """Yield every statement, at any depth."""
    for index, statement in enumerate(block):
        yield (*outer, index), statement
        if isinstance(statement, If):
            yield from statements(statement.then, (*outer, index, 1))
            yield from statements(statement.otherwise, (*outer, index, 0))


def assigned_words(block: Block) -> set[Word]:
    """Return the words that any statement assigns."""
    return {each.target for _, each in statements(block) if isinstance(each, Assign)}


def picks_by(block: Block, index: Word) -> list[Pick]:
    """Return once each Pick whose index is this word."""
    picks = (node for node in _nodes(block) if isinstance(node, Pick))
    return list(dict.fromkeys(pick for pick in picks if pick.index == index))


def compares_reals(block: Block) -> bool:
    """Return whether any statement has a `Less`."""
    return any(isinstance(node, Less) for node in _nodes(block))


def entries_of(span: Span) -> list[Span]:
    """Return each entry by itself."""
    return [span.vector[i] for i in range(span.start, span.stop)]


def touched_reals(part: Block | Expression) -> set[Span]:
    """Return every entry of a vector that is read or assigned."""
    spans = {node for node in _nodes(part) if isinstance(node, Span)}
    return {entry for span in spans for entry in entries_of(span)}


def vectors_of(program: Program) -> list[Vector]:
    """Return every vector once, locals included."""
    return list({node.name: node for node in _nodes(program) if isinstance(node, Vector)}.values())


def mentions(part: object, word: Word) -> bool:
    """Return whether a block, a statement or an expression reads or assigns the word."""
    return any(node == word for node in _nodes(part))


def table_sizes(program: Program) -> dict[str, int]:
    """Return the number of entries of each table, by name."""
    return {
        node.name: len(node.matrices if isinstance(node, Pick) else node.values)
        for node in _nodes(program)
        if isinstance(node, Pick | Lookup)
    }


def _nodes(node: object) -> Iterator[object]:
    if isinstance(node, tuple):
        for item in node:
            yield from _nodes(item)
    elif is_dataclass(node):
        yield node
        for field in fields(node):
            yield from _nodes(getattr(node, field.name))
