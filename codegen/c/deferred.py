"""A body that leaves the struct as it found it, with the stores that would make its work last."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace

from swobs.codegen.c.nodes import Body, Branch, Node, Store, walk


class Deferred:
    """Keeps in locals what a body assigns to some scalars, each from its first assignment on."""

    def __init__(self, scalars: Collection[str], new_local: Callable[[str], str]) -> None:
        self._scalars, self._new_local = scalars, new_local
        self.locals: dict[str, str] = {}
        """The local that stands for each scalar that has been assigned."""

    def body(self, body: Body) -> Body:
        """Return the statements, with locals in place of the scalars."""
        moved: list[Node] = []
        for index, node in enumerate(body):
            if isinstance(node, Store) and self._is_new(node.target):
                value = self.text(node.value)
                later = _targets(self._renamed(body[index + 1 :]))
                is_copy = _is_member(node.target) and value.isidentifier()
                if is_copy and {node.target, value}.isdisjoint(later):
                    self.locals[node.target] = value
                else:
                    self.locals[node.target] = self._new_local(node.target)
                    moved.append(Store(self.locals[node.target], value))
                continue
            for target in filter(self._is_new, _targets((node,))):
                self.locals[target] = self._new_local(target)
                moved.append(Store(self.locals[target], target))
            moved += self._renamed((node,))
        return tuple(moved)

    def committed(self, rest: Body) -> Body:
        """Return the stores to the struct, and then `rest`, which works on the struct itself."""
        members = list(filter(_is_member, self.locals))
        stores = [Store(member, self.locals.pop(member)) for member in members]
        return (*stores, *self._renamed(rest))

    def text(self, code: str) -> str:
        """Return an expression, with the locals so far in place of their scalars."""
        scalar = r"(?<![\w>])(?:obs->\w+(?:\[\w+\])?|\w+)"
        return re.sub(scalar, lambda found: self.locals.get(found[0], found[0]), code)

    def _is_new(self, target: str) -> bool:
        return target in self._scalars and target not in self.locals

    def _renamed(self, body: Body) -> Body:
        renamed: list[Node] = []
        for node in body:
            match node:
                case Store(target, value):
                    node = replace(node, target=self.text(target), value=self.text(value))
                case Branch(condition, then, otherwise):
                    node = Branch(self.text(condition), *map(self._renamed, (then, otherwise)))
            renamed.append(node)
        return tuple(renamed)


def _is_member(scalar: str) -> bool:
    return scalar.startswith("obs->")


def _targets(body: Body) -> list[str]:
    return [node.target for node in walk(body) if isinstance(node, Store)]
