"""A body as lines of C, with each local declared as late and as far inside as it can be."""

import re
from collections.abc import Iterator, Mapping

from swobs.codegen.c.nodes import (
    Body,
    Branch,
    Fill,
    Node,
    Remark,
    Return,
    Store,
    mentions,
    names_in,
    walk,
)
from swobs.codegen.c.text import INDENT, comment, wrapped


def lines_of(body: Body, types: Mapping[str, str], indent: str = INDENT) -> Iterator[str]:
    """Yield the lines of a block. `types` holds the locals that are used nowhere outside it."""
    mentioned = [mentions((node,)) for node in body]
    targets = [node.target for node in walk(body) if isinstance(node, Store)]
    waiting = dict(types)
    for index, node in enumerate(body):
        new = {name: waiting.pop(name) for name in list(waiting) if name in mentioned[index]}
        match node:
            case Remark(text):
                if index and not isinstance(body[index - 1], Remark):
                    yield ""
                yield from comment(text, indent)
            case Return(value):
                yield f"{indent}return {value};"
            case Fill(array, value, i, count, row):
                yield f"{indent}{new[array]} {array}[{count}];"
                yield f"{indent}for (size_t {i} = 0u; {i} < {count}u; ++{i}) {{"
                yield from lines_of((row,), new, indent + INDENT)
                yield from wrapped(f"{array}[{i}] = {value};", indent + INDENT)
                yield f"{indent}}}"
            case Store(target, value) if target in new:
                qualifier = "const " if targets.count(target) == 1 else ""
                yield from wrapped(f"{qualifier}{new[target]} {target} = {value};", indent)
            case Store():
                yield from wrapped(_assignment(node), indent)
            case Branch():
                outside = names_in(node.condition).union(*mentioned[index + 1 :])
                for name in [name for name in new if name in outside]:
                    yield f"{indent}{new.pop(name)} {name} = 0;"
                yield from _branch_lines(node, new, indent)


def _assignment(store: Store) -> str:
    """Write `a = a + b` as `a += b`, where b is at most a product, so that no order changes."""
    simple = re.fullmatch(rf"{re.escape(store.target)} ([-+|&]) (.+)", store.value)
    if simple and not re.search(r" [-+|&^<>=!?]", simple[2]):
        return f"{store.target} {simple[1]}= {simple[2]};"
    return f"{store.target} = {store.value};"


def _branch_lines(node: Branch, types: Mapping[str, str], indent: str) -> Iterator[str]:
    opening = "if"
    rest: tuple[Node, ...] = (node,)
    while len(rest) == 1 and isinstance(link := rest[0], Branch):
        condition, then, rest = link.condition, link.then, link.otherwise
        if not mentions(then):
            condition, then, rest = f"!({condition})", rest, ()
        yield from wrapped(f"{opening} ({condition}) {{", indent, depth=2)
        yield from lines_of(then, types, indent + INDENT)
        opening = "} else if"
    if mentions(rest):
        yield f"{indent}}} else {{"
        yield from lines_of(rest, types, indent + INDENT)
    yield f"{indent}}}"
