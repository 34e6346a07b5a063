"""A function's body as a tree of C statements on scalars, and the tidying done on it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Store:
    """`target = value;`."""

    target: str
    value: str


@dataclass(frozen=True)
class Fill(Store):
    """A new local array, and `target[index] = value;` for each row of a table."""

    index: str
    count: int
    row: Store
    """The pointer through which `value` reads the row."""


@dataclass(frozen=True)
class Branch:
    """`if (condition) { then } else { otherwise }`."""

    condition: str
    then: Body
    otherwise: Body


@dataclass(frozen=True)
class Remark:
    """A comment on the statements that follow."""

    text: str


@dataclass(frozen=True)
class Return:
    """`return value;`."""

    value: str


Node = Store | Branch | Remark | Return
Body = tuple[Node, ...]


def walk(body: Body) -> Iterator[Node]:
    """Yield every statement, at any depth."""
    for node in body:
        yield node
        if isinstance(node, Fill):
            yield node.row
        elif isinstance(node, Branch):
            yield from walk(node.then + node.otherwise)


def names_in(code: str) -> set[str]:
    """Return the identifiers in an expression, without the members after `->`."""
    return set(re.findall(r"(?<![\w>.])[A-Za-z_]\w*", code))


def mentions(body: Body) -> set[str]:
    """Return every identifier that the statements read or assign."""
    targets = (names_in(node.target) for node in walk(body) if isinstance(node, Store))
    return _reads(body).union(*targets)


def pruned(body: Body, private: Collection[str]) -> Body:
    """Drop the stores to `private` names that nothing reads, for compilers warn of those."""
    while (smaller := _without(body, set(private) - _reads(body))) != body:
        body = smaller
    return body


def branch(condition: str, then: Body, otherwise: Body) -> Node:
    """Return an `if`, or a `?:` where both sides do nothing but assign the same scalar."""
    match then, otherwise:
        case [Store() as yes], [Store() as no] if yes.target == no.target:
            if "?" not in yes.value + no.value:
                return Store(yes.target, f"({condition}) ? {yes.value} : {no.value}")
    return Branch(condition, then, otherwise)


def _reads(body: Body) -> set[str]:
    names: set[str] = set()
    for node in walk(body):
        match node:
            case Store(target, value):
                names |= names_in(value) - {target}
            case Branch(code) | Return(code):
                names |= names_in(code)
    return names


def _without(body: Body, unread: set[str]) -> Body:
    kept: list[Node] = []
    for node in body:
        if isinstance(node, Branch):
            node = Branch(
                node.condition, *(_without(b, unread) for b in (node.then, node.otherwise))
            )
            if not mentions(node.then + node.otherwise):
                continue
        if not (isinstance(node, Store) and node.target in unread):
            kept.append(node)
    return tuple(kept)
