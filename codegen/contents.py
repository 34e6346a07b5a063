"""What a Program is made of: its variables and its tables."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass

import numpy as np

from swobs.codegen.program import Block, Lookup, Pick, Program, Span, Sum, Vector, Word

Entry = tuple[str, int]
"""A table's name, and an index into it."""


def vectors_of(program: Program) -> list[Vector]:
    """Return every vector once, locals included."""
    return list({node.name: node for node in _nodes(program) if isinstance(node, Vector)}.values())


def mentions(block: Block, word: Word) -> bool:
    """Return whether any statement reads or assigns the word."""
    return any(node == word for node in _nodes(block))


def table_sizes(program: Program) -> dict[str, int]:
    """Return the number of entries of each table, by name."""
    return {
        node.name: len(node.matrices if isinstance(node, Pick) else node.values)
        for node in _nodes(program)
        if isinstance(node, Pick | Lookup)
    }


def drivers(program: Program) -> dict[str, list[Span]]:
    """Return per table of matrices the input entries that its columns multiply.

    A column that multiplies a sum is put down to the first input that the sum depends on.
    """
    inputs = [given for given in program.inputs if isinstance(given, Vector)]
    origin = {given[i]: given[i] for given in inputs for i in range(len(given))}
    found: dict[str, list[Span]] = {}
    for node in _nodes((program.correct, program.predict)):
        if not isinstance(node, Sum):
            continue
        for term in node.terms:
            if term.source is None:
                continue
            matrix = term.matrix
            used = matrix.matrices.any(axis=0) if isinstance(matrix, Pick) else matrix
            for row, column in np.argwhere(used).tolist():
                driver = origin.get(term.source.vector[term.source.start + column])
                if driver is None:
                    continue
                origin.setdefault(node.target.vector[node.target.start + row], driver)
                if isinstance(matrix, Pick) and driver not in found.setdefault(matrix.name, []):
                    found[matrix.name].append(driver)
    return found


def _nodes(node: object) -> Iterator[object]:
    if isinstance(node, tuple):
        for item in node:
            yield from _nodes(item)
    elif is_dataclass(node):
        yield node
        for field in fields(node):
            yield from _nodes(getattr(node, field.name))
