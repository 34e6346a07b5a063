"""A block of the Program as C statements on scalars."""

from collections.abc import Iterator

from swobs.codegen.c.nodes import Body, Node, Remark, Store, branch
from swobs.codegen.c.picks import shared_row
from swobs.codegen.c.scope import Scope
from swobs.codegen.c.sums import stores_of
from swobs.codegen.c.words import word_text
from swobs.codegen.ir import Assign, Block, Comment, If, Sum


def body_of(block: Block, scope: Scope) -> Body:
    """Return the statements. A pointer into a table lasts until the end of its block."""
    outer_rows = dict(scope.rows)
    body = tuple(_nodes(block, scope))
    scope.rows = outer_rows
    return body


def _nodes(block: Block, scope: Scope) -> Iterator[Node]:
    for index, statement in enumerate(block):
        match statement:
            case Sum():
                yield from stores_of(statement, scope)
            case Assign(target, value) if value != target:
                yield Store(scope.word(target), word_text(value, scope))
                yield from shared_row(target, block[index + 1 :], scope)
            case If(condition, then, otherwise, rare):
                test = word_text(condition, scope)
                sides = (body_of(side, scope) for side in (then, otherwise))
                yield branch(f"SWOBS_RARELY({test})" if rare else test, *sides)
            case Comment(text):
                yield Remark(text)
