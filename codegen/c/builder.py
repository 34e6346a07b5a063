"""Build the C syntax tree of a Program's expressions and statements, within one function.

Words compute modulo 2**32 whether `int` has 16 bits or 32. Reals keep the Program's order.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from swobs.codegen import ir
from swobs.codegen.c import syntax as c
from swobs.codegen.c.locals import branch
from swobs.codegen.c.names import Namespace, Symbols, scalar_names
from swobs.codegen.c.tables import Tables, Use
from swobs.codegen.ir import Operator
from swobs.codegen.passes.sums import RowLoop, row_loop, unroll
from swobs.codegen.visit import assigned_words, find

STATUS = c.Name(c.WORD, "status")

_BITWISE = (Operator.AND, Operator.OR, Operator.XOR)
_LOGICAL = {Operator.AND: "&&", Operator.OR: "||"}


class Builder:
    """Knows where each scalar lives: in the struct, in a parameter, or else in a new local."""

    def __init__(self, symbols: Symbols, tables: Tables, parameters: Sequence[ir.Variable]) -> None:
        self.symbols, self._tables = symbols, tables
        self._format = symbols.program.format
        self._space = symbols.local_space()
        self.observer = c.Name(f"{symbols.prefix}_t *", "obs")
        self.parameters = {each: self._parameter(each) for each in parameters}
        self.locals = [STATUS]
        self._scalars: dict[str, list[c.Expression]] = {ir.STATUS.name: [STATUS]}
        self._coefficients: dict[ir.Coefficient, c.Expression] = {}
        """Those that a pointer in scope can reach."""
        for variable, parameter in self.parameters.items():
            self._scalars[variable.name] = self._elements(variable, parameter)
        for variable, name in symbols.outputs.items():
            self._scalars[variable.name] = self._elements(variable, self._member(variable, name))
        for variable, names in symbols.memory.items():
            self._scalars[variable.name] = [self._member(variable, name) for name in names]
        self.outer = {
            scalar: stem
            for variable in (*parameters, *symbols.program.kept)
            for scalar, stem in zip(
                self._scalars[variable.name], scalar_names(variable, Namespace()), strict=True
            )
        }
        """The scalars of the parameters and of the struct, each with a name for a copy of it."""

    def scalars(self, variable: ir.Variable) -> list[c.Expression]:
        """Return the C for each of a variable's scalars."""
        return self._scalars.get(variable.name) or self.localise(variable)

    def localise(self, variable: ir.Variable) -> list[c.Expression]:
        """From here on, keep the variable in new locals. Return them."""
        kind = self.symbols.c_type(variable)
        names = [c.Name(kind, name) for name in scalar_names(variable, self._space)]
        self.locals += names
        self._scalars[variable.name] = [*names]
        return [*names]

    def new_local(self, wish: str, kind: str) -> c.Name:
        self.locals.append(c.Name(kind, self._space.variable(wish)))
        return self.locals[-1]

    def zero(self, scalar: c.Expression) -> c.Expression:
        """Return the literal 0 of a scalar's type."""
        return self.expression(0.0 if scalar.type == self._format.c_type else 0)

    def clear(self, ring: ir.AnyRing) -> c.For:
        """Return the loop that zeroes a ring."""
        counter = c.Name("size_t", self._space.variable(f"{ring.name}_row"))
        columns = range(len(ring.labels) if isinstance(ring, ir.Ring) else 1)
        slots = (self._slot(ring, counter, column) for column in columns)
        return c.For(counter, ring.length, tuple(c.Assign(each, self.zero(each)) for each in slots))

    def block(self, block: ir.Block) -> c.Body:
        """Return the statements. A pointer into a table lasts until the end of its block."""
        outer = dict(self._coefficients)
        body = tuple(self._statements(block))
        self._coefficients = outer
        return body

    def expression(self, expression: ir.Expression, mask: bool = False) -> c.Expression:
        """Return the C of an expression. A literal that is a `mask` is written in hexadecimal."""
        real, prefix = self._format.c_type, self.symbols.prefix
        match expression:
            case int():
                return (
                    c.Literal(c.UNSIGNED, f"0x{expression:X}u") if mask else c.unsigned(expression)
                )
            case float() if math.isinf(expression):
                infinity = c.call(real, f"{prefix}_infinity")
                return infinity if expression > 0 else c.Unary(real, "-", (infinity,))
            case float():
                return c.Literal(real, self._format.c_literal(expression))
            case ir.Constant():
                return c.Name(c.WORD, self.symbols.constant(expression))
            case ir.Word():
                return self.scalars(expression)[0]
            case ir.Span():
                return self.scalars(expression.vector)[expression.start]
            case ir.Slot(ring, position, column):
                slot = self._slot(ring, self.expression(position), column)
                return slot if slot.type in (real, c.WORD) else c.Cast(c.WORD, "", (slot,))
            case ir.Coefficient():
                return c.call(real, "SWOBS_READ", self._coefficients[expression])
            case ir.Lookup():
                table = self._tables.of_words(expression)
                array = c.Name(f"const {table.type} *", table.name)
                entry = c.element(table.type, array, self.expression(expression.index))
                macro = f"SWOBS_READ_{table.type.removesuffix('_t').upper()}"
                return c.Cast(c.WORD, "", (c.call(table.type, macro, entry),))
            case ir.NonFinite(values):
                result: c.Expression = c.Literal(c.BOOL, "false")
                for index, each in enumerate(values.entries):
                    test = c.call(c.BOOL, f"{prefix}_not_finite", self.expression(each))
                    result = c.Binary(c.BOOL, "||", (result, test)) if index else test
                return result
            case ir.Operation():
                return self._operation(expression)
        raise TypeError(f"{expression} is not an expression")

    def _operation(self, operation: ir.Operation) -> c.Expression:
        operator = operation.operator
        operands = [self.expression(each, operator in _BITWISE) for each in operation.operands]
        if operator is Operator.SELECT:
            then, otherwise = map(_widened, operands[1:])
            return c.Conditional(then.type, "", (operands[0], then, otherwise))
        if operator is Operator.NEGATE:
            return c.Unary(operands[0].type, "-", tuple(operands))
        if operator is Operator.ABSOLUTE:
            return c.call(operands[0].type, f"{self.symbols.prefix}_absolute", *operands)
        if operator is Operator.WHOLE:
            real, large = operands[0].type, self.expression(self._format.no_fraction)
            return c.Binary(real, "-", (c.Binary(real, "+", (operands[0], large)), large))
        left, right = operands
        match operation.type:
            case ir.Boolean():
                return c.Binary(c.BOOL, _LOGICAL.get(operator, operator.value), (left, right))
            case ir.Real():
                return c.Binary(left.type, operator.value, (left, right))
        if right.type != c.WORD or operator is Operator.SHIFT_RIGHT:
            left = _widened(left)
        return c.Binary(c.WORD, operator.value, (left, right))

    def _statements(self, block: ir.Block) -> Iterator[c.Statement]:
        for index, statement in enumerate(block):
            match statement:
                case ir.Sum():
                    yield from self._sum(statement)
                case ir.Assign(target):
                    yield from self._assignment(statement)
                    if isinstance(target, ir.Word):
                        yield from self._shared_row(target, block[index + 1 :])
                case ir.If(condition, then, otherwise, rare):
                    test = self.expression(condition)
                    test = c.call(c.BOOL, "SWOBS_RARELY", test) if rare else test
                    yield from branch(test, self.block(then), self.block(otherwise))
                case ir.Comment(text):
                    yield c.Comment(text)

    def _assignment(self, assignment: ir.Assign) -> Iterator[c.Statement]:
        target = assignment.target
        if assignment.value == target:
            return
        value = self.expression(assignment.value)
        if isinstance(target, ir.Slot):
            slot = self._slot(target.ring, self.expression(target.index), target.column)
            fits = value.type in (slot.type, c.UNSIGNED)
            yield c.Assign(slot, value if fits else c.Cast(slot.type, "", (value,)))
        else:
            yield c.Assign(self.expression(target), value)

    def _slot(self, ring: ir.AnyRing, index: c.Expression, column: int) -> c.Element:
        kind = self.symbols.c_type(ring)
        array = c.Member(f"{kind} *", self.symbols.rings[ring], (self.observer,))
        if isinstance(ring, ir.WordRing):
            return c.element(kind, array, index)
        entry = self.symbols.indices(ir.Vector(ring.name, ring.labels))[column]
        return c.element(kind, c.element(array.type, array, index), c.Literal("int", entry))

    def _sum(self, total: ir.Sum) -> Iterator[c.Statement]:
        """Yield a pointer for each table that the Sum reads, then the entries of its target."""
        outer = dict(self._coefficients)
        reachable = {coefficient.pick for coefficient in outer}
        for pick, use in _tabled((total,)).items():
            if pick not in reachable:
                yield self._row(pick.name, "", {pick: use})
        looped: dict[int, c.Expression] = {}
        if loop := row_loop(total):
            sums = c.Name(self._format.c_type, self._space.variable("sums"))
            yield from self._loop(loop, sums, total.target.vector.name)
            looped = {
                row: c.element(sums.type, sums, c.Literal("int", str(index)))
                for index, row in enumerate(loop.rows)
            }
        for row, assignment in enumerate(unroll(total)):
            if row in looped:
                yield c.Assign(self.expression(assignment.target), looped[row])
            else:
                yield from self._assignment(assignment)
        self._coefficients = outer  # an index may change after this Sum

    def _loop(self, loop: RowLoop, sums: c.Name, subject: str) -> Iterator[c.Statement]:
        counter = c.Name("size_t", self._space.variable(loop.counter.name))
        self._scalars[loop.counter.name] = [counter]
        doc = f"The coefficients of the loop for `{subject}`, one row per entry."
        picks = _tabled((loop.body,))
        pointer = [self._row("row", doc, picks)] if picks else []
        (entry,) = unroll(loop.body)
        store = c.Assign(c.element(sums.type, sums, counter), self.expression(entry.value))
        yield c.Declare(sums, length=len(loop.rows))
        yield c.For(counter, len(loop.rows), (*pointer, store))

    def _shared_row(self, index: ir.Word, rest: ir.Block) -> Iterator[c.Statement]:
        """Yield one pointer for all the Picks by a word just assigned, if they can share it."""
        if index.high == ir.WORD_MAX or index in assigned_words(rest):
            return
        picks = {pick: use for pick, use in _tabled(rest).items() if pick.index == index}
        if len(picks) > 1 and {pick.size for pick in picks} == {index.high + 1}:
            yield self._row("gain", f"One row per value of `{index.name}`.", picks)

    def _row(self, name: str, doc: str, picks: Mapping[ir.Pick, Use]) -> c.Assign:
        """Return the pointer to the row that holds these Picks, and bring them into reach."""
        table, members = self._tables.of_matrices(name, doc, picks)
        pointer = self.new_local(name, f"const {table.row_type} *")
        for coefficient, member in members.items():
            self._coefficients[coefficient] = c.Member(table.type, member, (pointer,))
        # Given &table[index], GCC would work out the address again in each branch that reads it.
        place = c.Name(pointer.type, table.name), self.expression(next(iter(picks)).index)
        return c.Assign(pointer, c.Binary(pointer.type, "+", place))

    def _parameter(self, variable: ir.Variable) -> c.Name:
        kind = c.WORD if isinstance(variable, ir.Word) else f"const {self._format.c_type} *"
        return c.Name(kind, self._space.variable(variable.name))

    def _member(self, variable: ir.Variable, name: str) -> c.Member:
        return c.Member(self.symbols.c_type(variable), name, (self.observer,))

    def _elements(self, variable: ir.Variable, whole: c.Expression) -> list[c.Expression]:
        if isinstance(variable, ir.Word):
            return [whole]
        indices = (c.Literal("int", index) for index in self.symbols.indices(variable))
        return [c.element(self._format.c_type, whole, index) for index in indices]


def _widened(value: c.Expression) -> c.Expression:
    return c.Cast(c.WORD, "", (value,)) if value.type == c.UNSIGNED else value


def _tabled(block: ir.Block) -> dict[ir.Pick, Use]:
    """Return the Picks that need a table, each with its first use."""
    uses: dict[ir.Pick, Use] = {}
    for total in find(block, ir.Sum):
        for term in total.terms:
            if isinstance(term.matrix, ir.Pick) and term.matrix.varying.any():
                uses.setdefault(term.matrix, (total.target, term.source))
    return uses
