"""One step of a Program from thousands of states at once, with a note of where each one went.

It only serves to choose test inputs. What they reach, and what the C must give, is for the
reference to say, so a fault here can weaken a test but not pass wrong C.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs.codegen.interpreter import EXACT_RESULT
from swobs.codegen.ir import (
    STATUS,
    WORD_MAX,
    Assign,
    Block,
    Boolean,
    Coefficient,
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
    Slot,
    Span,
    Sum,
    Unsigned,
    Vector,
    Word,
    type_of,
)
from swobs.codegen.passes.sums import unroll
from swobs.codegen.records import Records
from swobs.codegen.visit import find
from swobs.designer.arrays import Flags, Indices

FILLING = "filling of the rings"
"""The field of a lane that says which of the contents given for each ring it starts with."""

Values = NDArray[Any]
_unrolled = lru_cache(maxsize=4096)(lambda total: tuple(unroll(total)))


@dataclass(frozen=True)
class Visit:
    """One place in the Program, the lanes that came there, and which of its cases each one met."""

    active: Flags
    case: Indices


@dataclass(frozen=True)
class Comparison:
    """A comparison of two words, the lanes that made it, and by how much the right was larger."""

    operation: Operation
    active: Flags
    margin: Indices


class Ensemble:
    """The step of each lane, which is a record of the kept variables, the inputs and `FILLING`."""

    def __init__(self, program: Program, lanes: Records, rings: Mapping[str, Values]) -> None:
        self._program, self._count = program, len(lanes)
        self._rings, self._filling = rings, lanes[FILLING]
        self._stores: list[tuple[Slot, Flags, Indices, Values]] = []
        self._values: dict[str | tuple[str, int], Values] = {}
        self._entries: dict[Span | Word, Indices] = {}
        """For a variable that is a copy of a table's entry, a number for that entry; else 0."""
        self._nowhere = np.zeros(len(lanes), bool)
        self._indices: dict[Lookup, Indices] = {}
        for each in (*program.kept, *program.inputs):
            if isinstance(each, Word):
                self._values[each.name] = lanes[each.name].astype(np.int64)
            else:
                self._values |= {(each.name, i): v for i, v in enumerate(lanes[each.name].T)}
        self.visits: list[Visit] = []
        """Of tables, rings, conditions, and results that show an entry: the same for any lanes."""
        self.limits: list[Visit] = []
        """Of the conditions that read a table's entry, by that entry."""
        self.products: list[Visit] = []
        """Of each column of a table of matrices, where what it multiplies is not zero."""
        self.comparisons: list[Comparison] = []
        self.flags = np.zeros(len(lanes), np.int64)
        """How many statements added to the status."""
        with np.errstate(all="ignore"):
            self._block(program.step, np.ones(len(lanes), bool))
        shown = (e for v in program.outputs if isinstance(v, Vector) for e in v[:].entries)
        words = (each for each in program.kept if isinstance(each, Word))
        entries = (self._entries[each] for each in (*shown, *words) if each in self._entries)
        self.visits += [Visit(entry > 0, entry) for entry in entries]

    @property
    def words(self) -> Indices:
        """Per lane, the status and the kept words after the step."""
        kept = [each for each in self._program.kept if isinstance(each, Word)]
        return np.column_stack([self._read(each) for each in (STATUS, *kept)])

    def _block(self, block: Block, active: Flags) -> None:
        for statement in block:
            match statement:
                case Sum():
                    self._sum(statement, active)
                case Assign():
                    self._assign(statement, active)
                case If(condition, then, otherwise):
                    holds = self._value(condition, active)
                    self.visits.append(Visit(active, holds))
                    read = (each for each in find(condition, Span) if each in self._entries)
                    self.limits += [Visit(active, self._entries[each]) for each in read]
                    self._block(then, active & holds)
                    self._block(otherwise, active & ~holds)

    def _sum(self, total: Sum, active: Flags) -> None:
        for term in total.terms:
            if isinstance(term.matrix, Pick):
                visit = Visit(active, self._value(term.matrix.index, active))
                self.visits.append(visit)
                for entry in term.source.entries if term.source else ():
                    self.products.append(Visit(active & (self._read(entry) != 0), visit.case))
        for assignment in _unrolled(total):
            self._assign(assignment, active)

    def _assign(self, assignment: Assign, active: Flags) -> None:
        target, value = assignment.target, self._value(assignment.value, active)
        if isinstance(target, Slot):
            self._stores.append((target, active, self._position(target, active), value))
            return
        entry = self._entry_shown(assignment.value)
        if entry is not None or target in self._entries:
            before = self._entries.get(target, 0)
            self._entries[target] = np.where(active, 0 if entry is None else entry, before)
        if target == STATUS:
            self.flags += active
        self._values[_key(target)] = np.where(active, value, self._read(target))

    def _entry_shown(self, expression: Expression) -> Indices | None:
        nowhere = self._nowhere
        match expression:
            case Span() | Word():
                return self._entries.get(expression)
            case Lookup():
                return (len(self.visits) << 32) + self._value(expression.index, nowhere)
            case Coefficient(pick):
                return (len(self.visits) << 32) + self._value(pick.index, nowhere)
            case Operation(Operator.SELECT, (condition, *choices)):
                then, otherwise = (0 if e is None else e for e in map(self._entry_shown, choices))
                return np.where(self._value(condition, nowhere), then, otherwise)
        return None

    def _read(self, variable: Word | Span) -> Values:
        if (found := self._values.get(_key(variable))) is not None:
            return found
        dtype = np.int64 if isinstance(variable, Word) else self._program.format.dtype
        return np.zeros(self._count, dtype)

    def _value(self, expression: Expression, active: Flags) -> Values:
        """Return it for every lane. Those that are not `active` may hold anything."""
        dtype = self._program.format.dtype
        match expression:
            case int(number) | Constant(value=number):
                return np.full(self._count, number, np.int64)
            case float():
                return np.full(self._count, expression, dtype)
            case Word() | Span():
                return self._read(expression)
            case NonFinite(span):
                return np.asarray(~np.isfinite([self._read(e) for e in span.entries]).all(axis=0))
            case Lookup():
                index = self._indices[expression] = self._value(expression.index, active)
                self._visit(active, index)
                return expression.values.astype(np.int64).take(index, mode="clip")
            case Coefficient(pick, row, column):
                index = self._value(pick.index, self._nowhere)
                return pick.matrices[:, row, column].astype(dtype).take(index, mode="clip")
            case Slot():
                return self._load(expression, active)
            case Operation():
                return self._operation(expression, active)
        raise TypeError(f"{expression} is not an expression")

    def _operation(self, operation: Operation, active: Flags) -> Values:
        if operation.operator is Operator.SELECT:
            condition, then, otherwise = operation.operands
            holds = self._value(condition, active)
            sides = self._value(then, active & holds), self._value(otherwise, active & ~holds)
            self._visit(active, holds)
            return np.where(holds, *sides)
        operands = [self._value(each, active) for each in operation.operands]
        if operation.operator is Operator.WHOLE:
            return np.asarray(np.rint(operands[0]))
        result: Values = EXACT_RESULT[operation.operator](*operands)
        if isinstance(operation.type, Unsigned):
            return result & WORD_MAX
        if isinstance(type_of(operation.operands[0]), Boolean):
            self._visit(active, 2 * operands[0] + operands[1])
        elif isinstance(type_of(operation.operands[0]), Unsigned):
            margin = operands[1] - operands[0]
            self.comparisons.append(Comparison(operation, active, margin))
            tabled = (self._indices[e] for e in operation.operands if isinstance(e, Lookup))
            self._visit(active & (abs(margin) <= 1), 3 * next(tabled, 0) + margin)
        return result

    def _load(self, slot: Slot, active: Flags) -> Values:
        index, contents = self._position(slot, active), self._rings[slot.ring.name]
        value = contents[self._filling, index.clip(0, slot.ring.length - 1), slot.column]
        for stored, where, position, new in self._stores:
            if (stored.ring, stored.column) == (slot.ring, slot.column):
                value = np.where(where & (position == index), new, value)
        return np.asarray(value if slot.type == Real() else value.astype(np.int64))

    def _position(self, slot: Slot, active: Flags) -> Indices:
        index = self._value(slot.index, active)
        self._visit(active, index)
        return index

    def _visit(self, active: Flags, case: Indices) -> None:
        if active is not self._nowhere:
            self.visits.append(Visit(active, case))


def _key(variable: Word | Span) -> str | tuple[str, int]:
    return variable.name if isinstance(variable, Word) else (variable.vector.name, variable.start)
