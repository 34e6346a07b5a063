"""The Python reference: any Program, computed to the same bits as its C.

MERGED: The reference's reals: a Sum computed in the target's format, in the Program's order.

MERGED: The reference's words: expressions on unsigned 32-bit integers.
"""

import operator
from collections.abc import Callable, Sequence
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swobs.codegen.ir import (
    STATUS,
    Assign,
    Block,
    Comment,
    Constant,
    Entry,
    Expression,
    If,
    Less,
    Lookup,
    NonFinite,
    Operation,
    Pick,
    Program,
    Routine,
    Span,
    Sum,
    Term,
    Variable,
    Vector,
    Word,
    vectors_of,
)
from swobs.codegen.records import Records, output_dtype
from swobs.designer.arrays import Array, Indices, NumberType
from swobs.designer.errors import ToolError

Reals = NDArray[np.floating[Any]]

# Rows of unequal length are padded with 1 * -0, since x + -0 is x for every x, even for -0.
_FIXED = (-0.0, 0.0, 1.0)
_MINUS_ZERO, _ZERO, _ONE = range(len(_FIXED))


def require_subnormals() -> None:
    """Refuse to compute in a process that flushes subnormal numbers to zero."""
    smallest = np.ones(1, np.uint32).view(np.float32)
    with np.errstate(under="ignore"):
        doubled = smallest + smallest
    if doubled.view(np.uint32)[0] != 2:
        raise ToolError(
            "This process flushes subnormal numbers to zero, so the reference would be wrong. "
            "A library built with -ffast-math turns that on. Run swobs without loading it."
        )


class Store:
    """Every vector of a Program, side by side in one array."""

    def __init__(self, vectors: list[Vector], number_type: NumberType) -> None:
        self._starts: dict[str, int] = {}
        size = len(_FIXED)
        for vector in vectors:
            self._starts[vector.name] = size
            size += len(vector)
        self._reals: Reals = np.zeros(size, number_type)
        self._reals[: len(_FIXED)] = _FIXED

    def clear(self) -> None:
        """Zero every vector."""
        self._reals[len(_FIXED) :] = 0

    def view(self, span: Span) -> Reals:
        """Return the live entries of a span."""
        start = self._starts[span.vector.name]
        return self._reals[start + span.start : start + span.stop]

    def reader(self, real: Span | float) -> Callable[[], float]:
        """Return a function that gives a number, or the present value of a span of one entry."""
        return (self.view(real) if isinstance(real, Span) else np.array(real)).item

    def adder(
        self, statement: Sum, chooser: Callable[[Pick], Callable[[], int]]
    ) -> Callable[[], None]:
        """Return a function that runs the Sum. `chooser` makes the function for a Pick's index."""
        target = self.view(statement.target)
        laid_out = [self._lay_out(term) for term in statement.terms]
        places = np.vstack([np.full(len(target), _MINUS_ZERO), *(at for at, _ in laid_out)])
        places[0, (places == _MINUS_ZERO).all(axis=0)] = _ZERO
        coefficients = np.ones(places.shape, target.dtype)
        picks, start = [], 1
        for term, (at, table) in zip(statement.terms, laid_out, strict=True):
            part = coefficients[start : start + len(at)]
            part[:] = table[0]
            if isinstance(term.matrix, Pick):
                picks.append((part, table.astype(target.dtype), chooser(term.matrix)))
            start += len(at)
        products, sums = np.empty_like(coefficients), np.empty_like(coefficients)
        reals, total, multiply, accumulate = self._reals, sums[-1], np.multiply, np.add.accumulate

        def run() -> None:
            for part, table, index in picks:
                part[...] = table[index()]
            multiply(coefficients, reals[places], products)
            accumulate(products, 0, None, sums)  # strictly in order, unlike np.sum
            target[...] = total

        return run

    def _lay_out(self, term: Term) -> tuple[Indices, Array]:
        """Return where each product's factor is, and its coefficient in each of the matrices.

        Column i of either lists the products of the target's entry i, from the top down.
        """
        matrices, used, source = term.matrices, term.used, term.source
        first = _ONE if source is None else self._starts[source.vector.name] + source.start
        places = np.full((used.sum(axis=1).max(initial=0), len(used)), _MINUS_ZERO)
        table = np.ones((len(matrices), *places.shape))
        for row, columns in enumerate(map(np.flatnonzero, used)):
            places[: len(columns), row] = first + columns
            table[:, : len(columns), row] = matrices[:, row, columns]
        return places, table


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


_Call = Callable[[Sequence[Any]], int]


class Reference:
    """One observer, which starts as after `init` with no arguments and keeps its state.

    The Program is turned into closures once, so that a step does not walk its tree.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self._store = Store(vectors_of(program), program.number_type)
        self._words = Words(self._store)
        self.words = self._words.values
        """The present value of each word."""
        self.reads = self._words.reads
        """The table entries that have been read."""
        self._init = self._routine(program.init)
        self._correct = self._routine(program.correct)
        self._predict = self._routine(program.predict)
        self.init()

    def __getitem__(self, name: str) -> Any:
        """Return a copy of an output, such as `x`."""
        variable = {output.name: output for output in self.program.outputs}[name]
        return np.copy(self._reader(variable)())[()]

    def init(self, *arguments: ArrayLike | None) -> None:
        """Start again. An argument that is None or left out reads as zeros, like NULL."""
        self._store.clear()
        kept = (*self.program.outputs, *self.program.memory)
        self.words.update({word.name: 0 for word in kept if isinstance(word, Word)})
        missing = len(self.program.init.parameters) - len(arguments)
        _call(self._init, (*arguments, *[None] * missing))

    def correct(self, *arguments: ArrayLike | None) -> int:
        """Run `correct` with the arguments of the C function, and return its status."""
        return _call(self._correct, arguments)

    def predict(self, *arguments: ArrayLike | None) -> int:
        """Run `predict` with the arguments of the C function, and return its status."""
        return _call(self._predict, arguments)

    def step(self, record: np.void) -> np.void:
        """Return the output record for one input record."""
        output: np.void = self.run(np.array([record]))[0]
        return output

    def run(self, records: Records) -> Records:
        """Return the output records of one step per input record."""
        require_subnormals()
        program = self.program
        results = np.zeros(len(records), output_dtype(program))
        outputs = [(results[output.name], self._reader(output)) for output in program.outputs]
        statuses = results[STATUS.name]
        to_correct = [records[given.name] for given in program.correct.parameters]
        to_predict = [records[given.name] for given in program.predict.parameters]
        with np.errstate(all="ignore"):
            for k in range(len(records)):
                status = self._correct([column[k] for column in to_correct])
                statuses[k] = status | self._predict([column[k] for column in to_predict])
                for column, read in outputs:
                    column[k] = read()
        return results

    def _reader(self, variable: Variable) -> Callable[[], Any]:
        if isinstance(variable, Word):
            return self._words.expression(variable)
        values = self._store.view(variable[:])
        return lambda: values

    def _routine(self, routine: Routine) -> _Call:
        words, body = self.words, self._block(routine.body)
        parameters = [
            (given.name, self._store.view(given[:]) if isinstance(given, Vector) else None)
            for given in routine.parameters
        ]

        def call(arguments: Sequence[Any]) -> int:
            for (name, values), argument in zip(parameters, arguments, strict=True):
                if values is None:
                    words[name] = int(argument)
                else:
                    values[...] = argument
            words[STATUS.name] = 0
            for statement in body:
                statement()
            return words[STATUS.name]

        return call

    def _block(self, block: Block) -> list[Callable[[], None]]:
        return [self._statement(each) for each in block if not isinstance(each, Comment)]

    def _statement(self, statement: Sum | Assign | If) -> Callable[[], None]:
        if isinstance(statement, Sum):
            return self._store.adder(statement, self._words.index)
        if isinstance(statement, Assign):
            words, name = self.words, statement.target.name
            value = self._words.expression(statement.value)
            return lambda: words.__setitem__(name, value())
        condition = self._words.expression(statement.condition)
        then, otherwise = self._block(statement.then), self._block(statement.otherwise)

        def branch() -> None:
            for chosen in then if condition() else otherwise:
                chosen()

        return branch


def _call(routine: _Call, arguments: Sequence[ArrayLike | None]) -> int:
    require_subnormals()
    with np.errstate(all="ignore"):
        return routine([0 if argument is None else argument for argument in arguments])
