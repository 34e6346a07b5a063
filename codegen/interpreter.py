"""The Python reference: an interpreter that defines what each part of a Program means.

It computes in the Program's number format and in the Program's order, so its results are the bits
that the C must give. It uses none of the passes, which is how `verify` tests them.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swobs.codegen.formats import NumberFormat, Reals, require_subnormals
from swobs.codegen.ir import (
    STATUS,
    WORD_MAX,
    AnyRing,
    Assign,
    Block,
    Coefficient,
    Comment,
    Constant,
    Expression,
    If,
    Lookup,
    NonFinite,
    Operation,
    Operator,
    Pick,
    Program,
    Real,
    Ring,
    Routine,
    Slot,
    Span,
    Sum,
    Term,
    Unsigned,
    Variable,
    Vector,
    Word,
)
from swobs.codegen.records import Records, output_dtype
from swobs.codegen.snapshot import SnapshotFormat
from swobs.codegen.visit import TableEntry, find
from swobs.designer.arrays import Array, Indices

EXACT_RESULT: dict[Operator, Callable[..., Any]] = {
    Operator.ADD: operator.add,
    Operator.SUBTRACT: operator.sub,
    Operator.MULTIPLY: operator.mul,
    Operator.NEGATE: operator.neg,
    Operator.ABSOLUTE: operator.abs,
    Operator.AND: operator.and_,
    Operator.OR: operator.or_,
    Operator.XOR: operator.xor,
    Operator.SHIFT_RIGHT: operator.rshift,
    Operator.EQUAL: operator.eq,
    Operator.UNEQUAL: operator.ne,
    Operator.LESS: operator.lt,
    Operator.GREATER: operator.gt,
}
"""Each operator's result before a word wraps or a real is rounded."""

# Rows of unequal length are padded with 1 * -0, since x + -0 is x for every x, even for -0.
_FIXED = (-0.0, 0.0, 1.0)
_MINUS_ZERO, _ZERO, _ONE = range(len(_FIXED))

_Call = Callable[[Sequence[Any]], int]


class Reference:
    """One observer, which starts as after `init` with no arguments and keeps its state."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._machine = _Machine(find(program, Vector), program.rings, program.format)
        self.words = self._machine.words
        """The present value of each word."""
        self.reads = self._machine.reads
        """The table entries that have been read."""
        self.positions = self._machine.positions
        """The rows of rings that have been read, as table entries are."""
        self.branches = self._machine.branches
        """For each of the two sides of each `If`, whether it has been taken."""
        self._snapshots = SnapshotFormat(program)
        self._init = self._machine.routine(program.restart)
        self._correct = self._machine.routine(program.correct)
        self._predict = self._machine.routine(program.predict)
        self.init()

    def __getitem__(self, name: str) -> Any:
        """Return a copy of an output, such as `x`."""
        variable = {output.name: output for output in self.program.outputs}[name]
        return np.copy(self._machine.reader(variable)())[()]

    def init(self, *arguments: ArrayLike | None) -> None:
        """Run `init` or `restart`. An argument that is None or left out is like NULL."""
        self._machine.clear()
        self.words.update({word.name: 0 for word in self.program.kept if isinstance(word, Word)})
        given = zip_longest(self.program.restart.parameters, arguments)
        _call(self._init, [_default(each) if value is None else value for each, value in given])

    def save(self) -> bytes:
        """Return all that the observer keeps, as the C's `save` writes it."""
        storages = (member.storage for member in self._snapshots.members)
        return self._snapshots.pack({each.name: self._machine.reader(each)() for each in storages})

    def restore(self, saved: bytes) -> None:
        """Take up a saved state, or change nothing and raise InputError if the C would refuse."""
        state = self._snapshots.unpack(saved)
        for storage in (member.storage for member in self._snapshots.members):
            if isinstance(storage, Word):
                self.words[storage.name] = state[storage.name].item()
            else:
                self._machine.reader(storage)().flat = state[storage.name]

    def __reduce__(self) -> tuple[object, ...]:
        """Copy and pickle by `save`, since a copy of a closure would act on the original."""
        return Reference, (self.program,), self.save()

    __setstate__ = restore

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
        outputs = [(results[each.name], self._machine.reader(each)) for each in program.outputs]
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


def _default(parameter: Variable) -> ArrayLike:
    return (parameter.default or 0) if isinstance(parameter, Vector) else 0


def _call(routine: _Call, arguments: Sequence[ArrayLike | None]) -> int:
    require_subnormals()
    with np.errstate(all="ignore"):
        return routine([0 if argument is None else argument for argument in arguments])


class _Machine:
    """Holds every variable, and turns a tree into closures once, so that no step walks it."""

    def __init__(
        self, vectors: Iterable[Vector], rings: Iterable[AnyRing], number_format: NumberFormat
    ) -> None:
        self._format = number_format
        self._starts: dict[str, int] = {}
        size = len(_FIXED)
        for name, vector in {vector.name: vector for vector in vectors}.items():
            self._starts[name] = size
            size += len(vector)
        self._reals: Reals = np.zeros(size, number_format.dtype)
        self._reals[: len(_FIXED)] = _FIXED
        self.rings: dict[AnyRing, NDArray[Any]] = {
            ring: np.zeros((ring.length, len(ring.labels)), number_format.dtype)
            if isinstance(ring, Ring)
            else np.zeros((ring.length, 1), np.uint32)
            for ring in rings
        }
        self.words: dict[str, int] = {}
        self.reads: set[TableEntry] = set()
        self.positions: set[TableEntry] = set()
        self.branches: list[bool] = []

    def clear(self) -> None:
        """Zero every real and every ring."""
        self._reals[len(_FIXED) :] = 0
        for rows in self.rings.values():
            rows[...] = 0

    def reader(self, variable: Variable | AnyRing) -> Callable[[], Any]:
        """Return a function that gives a word's value, or the live entries of a vector or ring."""
        if isinstance(variable, Word):
            return self._expression(variable)
        values = self._view(variable[:]) if isinstance(variable, Vector) else self.rings[variable]
        return lambda: values

    def routine(self, routine: Routine) -> _Call:
        """Return a function from the routine's arguments to its status."""
        words, body = self.words, self._block(routine.body)
        parameters = [
            (given.name, self._view(given[:]) if isinstance(given, Vector) else None)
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
            return self._sum(statement)
        if isinstance(statement, Assign):
            target, value = statement.target, self._expression(statement.value)
            if isinstance(target, Word):
                words, name = self.words, target.name
                return lambda: words.__setitem__(name, value())
            if isinstance(target, Slot):
                column, index = self._column(target), self._expression(target.index)
                return lambda: column.__setitem__(index(), value())
            entry = self._view(target)
            return lambda: entry.fill(value())
        condition = self._expression(statement.condition)
        then, otherwise = self._block(statement.then), self._block(statement.otherwise)
        taken, first = self.branches, len(self.branches)
        taken += [False, False]

        def branch() -> None:
            holds = bool(condition())
            taken[first + holds] = True
            for chosen in then if holds else otherwise:
                chosen()

        return branch

    def _expression(self, expression: Expression) -> Callable[[], Any]:
        match expression:
            case int(number) | Constant(value=number):
                return lambda: number
            case float():
                literal = float(self._format.dtype.type(expression))
                return lambda: literal
            case Word(name):
                words = self.words
                return lambda: words[name]
            case Span():
                return self._view(expression).item
            case Slot():
                entries = self._column(expression)
                index = self._noted(expression.ring.name, expression.index, self.positions)
                return lambda: entries.item(index())
            case NonFinite(span):
                values = self._view(span).data
                return lambda: not all(map(isfinite, values))
            case Lookup():
                table, index = expression.values.tolist(), self._index(expression)
                return lambda: table[index()]
            case Coefficient(pick, row, column):
                table, index = pick.matrices[:, row, column].tolist(), self._index(pick)
                return lambda: table[index()]
            case Operation():
                return self._operation(expression)
        raise TypeError(f"{expression} is not an expression")

    def _operation(self, operation: Operation) -> Callable[[], Any]:
        operands = [self._expression(operand) for operand in operation.operands]
        if operation.operator is Operator.SELECT:
            condition, then, otherwise = operands
            return lambda: then() if condition() else otherwise()
        is_whole = operation.operator is Operator.WHOLE
        apply: Callable[..., Any] = (
            self._format.whole if is_whole else EXACT_RESULT[operation.operator]
        )
        if isinstance(operation.type, Real):
            rounding = {
                Operator.ADD: self._format.add,
                Operator.SUBTRACT: self._format.subtract,
                Operator.MULTIPLY: self._format.multiply,
            }
            apply = rounding.get(operation.operator, apply)
        if len(operands) == 1:
            (only,) = operands
            return lambda: apply(only())
        left, right = operands
        if isinstance(operation.type, Unsigned):
            return lambda: apply(left(), right()) & WORD_MAX
        return lambda: apply(left(), right())

    def _index(self, table: Pick | Lookup) -> Callable[[], int]:
        """Return a function that gives the index into a table, and notes it in `reads`."""
        return self._noted(table.name, table.index, self.reads)

    def _noted(self, name: str, given: Expression, seen: set[TableEntry]) -> Callable[[], int]:
        value, note = self._expression(given), seen.add

        def index() -> int:
            chosen: int = value()
            note((name, chosen))
            return chosen

        return index

    def _column(self, slot: Slot) -> NDArray[Any]:
        return self.rings[slot.ring][:, slot.column]

    def _sum(self, statement: Sum) -> Callable[[], None]:
        """Return a function that computes all entries at once, with a column of products each."""
        target = self._view(statement.target)
        laid_out = [self._lay_out(term) for term in statement.terms]
        places = np.vstack([np.full(len(target), _MINUS_ZERO), *(at for at, _ in laid_out)])
        places[0, (places == _MINUS_ZERO).all(axis=0)] = _ZERO
        coefficients = np.ones(places.shape, target.dtype)
        picks, start = [], 1
        for term, (at, table) in zip(statement.terms, laid_out, strict=True):
            part = coefficients[start : start + len(at)]
            part[:] = table[0]
            if isinstance(term.matrix, Pick):
                picks.append((part, table.astype(target.dtype), self._index(term.matrix)))
            start += len(at)
        reals, sums_of_products = self._reals, self._format.sums_of_products

        def run() -> None:
            for part, table, index in picks:
                part[...] = table[index()]
            target[...] = sums_of_products(coefficients, reals[places])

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

    def _view(self, span: Span) -> Reals:
        start = self._starts[span.vector.name]
        return self._reals[start + span.start : start + span.stop]
