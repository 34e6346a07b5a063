"""The reference's words: expressions on unsigned 32-bit integers."""

import operator
from collections.abc import Callable
from math import isfinite

from swobs.codegen.arithmetic import Store
from swobs.codegen.contents import Entry
from swobs.codegen.program import (
    Constant,
    Expression,
    Less,
    Lookup,
    NonFinite,
    Operation,
    Pick,
    Word,
)

_WORD = 0xFFFFFFFF
_OPERATORS: dict[str, Callable[[int, int], int]] = {
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "&~": lambda left, right: left & ~right,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Words:
    """Every word of a Program, and the table entries that they have picked."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.values: dict[str, int] = {}
        self.reads: set[Entry] = set()

    def expression(self, expression: Expression) -> Callable[[], int]:
        """Return a function that gives the present value of the expression."""
        match expression:
            case int(number) | Constant(value=number):
                return lambda: number
            case Word(name):
                words = self.values
                return lambda: words[name]
            case Operation():
                left, right = map(self.expression, (expression.left, expression.right))
                apply = _OPERATORS[expression.operator]
                return lambda: apply(left(), right()) & _WORD
            case Lookup():
                table: list[int] = expression.values.tolist()
                index = self.index(expression)
                return lambda: table[index()]
            case NonFinite(span):
                values = self._store.view(span).data
                return lambda: 0 if all(map(isfinite, values)) else 1
            case Less():
                first, second = map(self._store.reader, (expression.left, expression.right))
                return lambda: int(first() < second())

    def index(self, table: Pick | Lookup) -> Callable[[], int]:
        """Return a function that gives the index into a table, and notes it in `reads`."""
        name, value, note = table.name, self.expression(table.index), self.reads.add

        def index() -> int:
            chosen = value()
            note((name, chosen))
            return chosen

        return index
