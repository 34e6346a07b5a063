"""The Program: the one small form that every method lowers to.

The C emitter and the Python reference both read it, and neither knows any method. It has two
kinds of value. Reals live in fixed-size vectors, in the Program's number format, and change only
by `Sum`. Words are unsigned 32-bit integers, for masks, counters and indices.
It has no loops, so every step ends in bounded time.

MERGED: What a Program is made of: its variables and its tables.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import Literal

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices, Matrix, NumberType


@dataclass(frozen=True)
class Vector:
    """A variable of reals, one per label. Labels are users' text."""

    name: str
    labels: tuple[str, ...]
    doc: str = ""
    suffix: str = ""
    """What follows each label in a table, to tell apart outputs that have the same labels."""

    @property
    def titles(self) -> tuple[str, ...]:
        """The title of each entry's column."""
        return tuple(label + self.suffix for label in self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, part: int | slice) -> Span:
        chosen = range(len(self))[part]
        if isinstance(chosen, int):
            return Span(self, chosen, chosen + 1)
        return Span(self, chosen.start, chosen.stop)


@dataclass(frozen=True)
class Span:
    """Consecutive entries of a vector: `x[2]`, `x[1:3]` or `x[:]`."""

    vector: Vector
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True)
class Word:
    """A variable that holds an unsigned 32-bit integer."""

    name: str
    doc: str = ""
    in_range: bool = False
    """Whether each value assigned is in range for every Pick that it indexes, read or not."""


Variable = Vector | Word


@dataclass(frozen=True)
class Constant:
    """A word that the C header names, such as the bit of a channel. The name is users' text."""

    name: str
    value: int
    doc: str = ""


@dataclass(frozen=True)
class Operation:
    """`left operator right` on words, modulo 2**32. A comparison gives 0 or 1.

    `&~` clears in `left` the bits of `right`.
    """

    left: Expression
    operator: Literal[
        "&", "|", "^", "&~", "+", "-", "*", "<<", ">>", "==", "!=", "<", "<=", ">", ">="
    ]
    right: Expression


@dataclass(frozen=True, eq=False)
class Lookup:
    """`values[index]`, from a constant table of words. The index must be in range."""

    name: str
    values: Indices
    index: Expression
    doc: str = ""


@dataclass(frozen=True)
class NonFinite:
    """1 if any entry is infinite or NaN, else 0."""

    values: Span


@dataclass(frozen=True)
class Less:
    """1 if `left` < `right`, else 0. A span has one entry, and a number is one of the format.

    As in IEEE 754, a NaN on either side gives 0, and -0 is not less than +0.
    """

    left: Span | float
    right: Span | float


Expression = int | Constant | Word | Operation | Lookup | NonFinite | Less


@dataclass(frozen=True, eq=False)
class Pick:
    """`matrices[index]`, from a constant table of matrices. The index must be in range."""

    name: str
    matrices: Array
    index: Expression
    doc: str = ""


@dataclass(frozen=True, eq=False)
class Term:
    """`matrix` times `source`. With no source, `matrix` is one column, added as it is.

    Only such a column may hold an infinity, and not in a Pick.
    """

    matrix: Matrix | Pick
    source: Span | None

    @property
    def matrices(self) -> Array:
        """Every value that `matrix` can have."""
        return self.matrix.matrices if isinstance(self.matrix, Pick) else self.matrix[None]

    @property
    def used(self) -> Flags:
        """Which coefficients give a product."""
        return np.asarray(self.matrices.any(axis=0))


@dataclass(frozen=True)
class Sum:
    """`target` = the sum of the terms.

    Each entry is a running sum from left to right, term by term and column by column, in which
    every product and every addition is rounded. It starts with the first product, not with 0.
    A coefficient that is zero (in a Pick: in every matrix) gives no product, and an entry with no
    product is +0. An entry of the target may be read by its own sum only.
    """

    target: Span
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class Assign:
    """`target` = `value`, for words."""

    target: Word
    value: Expression


@dataclass(frozen=True)
class If:
    """Run `then` if the condition is not 0, else `otherwise`."""

    condition: Expression
    then: Block
    otherwise: Block = ()
    rare: bool = False
    """A hint that the time of `otherwise` matters more."""


@dataclass(frozen=True)
class Comment:
    """A remark for the reader of the C, on the statements that follow. May hold users' text."""

    text: str


Statement = Sum | Assign | If | Comment
Block = tuple[Statement, ...]

STATUS = Word("status", "0, or the flags raised by this call")
"""Starts at 0 in every routine, and is what the routine returns."""

UNCERTIFIED = Constant("UNCERTIFIED", 1, "this sample is outside the certified pattern")
NOT_FINITE = Constant("NOT_FINITE", 2, "a non-finite value was seen, and set aside")


@dataclass(frozen=True)
class Routine:
    """A function of the C API. It may assign its word parameters, but not its vectors.

    A variable that is neither a parameter nor kept by the Program is local to the call, and is
    assigned before it is read.
    """

    parameters: tuple[Variable, ...]
    body: Block
    doc: str


@dataclass(frozen=True, eq=False)
class Program:
    """An observer. A step is `correct`, then `predict`, with their statuses joined by OR."""

    name: str
    number_type: NumberType
    description: tuple[str, ...]
    """Paragraphs for the header: the equations, and what exactly was certified."""
    constants: tuple[Constant, ...]
    inputs: tuple[Variable, ...]
    """The parameters of a step, in order. A vector may be empty, and is then never read."""
    outputs: tuple[Variable, ...]
    """Kept between calls, for the caller to read."""
    memory: tuple[Variable, ...]
    """Kept between calls, and private."""
    init: Routine
    """Runs after all that is kept has been zeroed. A vector passed as NULL reads as zeros."""
    correct: Routine
    predict: Routine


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
