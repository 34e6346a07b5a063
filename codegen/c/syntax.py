"""A typed syntax tree for the part of C99 that an observer needs, with its search and editing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

WORD = "uint32_t"
BOOL = "bool"
UNSIGNED = "unsigned"
"""The type of a literal such as 3u, which may have only 16 bits."""


@dataclass(frozen=True)
class Expression:
    """A value of the C type `type`. `token` and `operands` mean what each subclass says."""

    type: str
    token: str
    operands: tuple[Expression, ...] = ()

    @cached_property
    def names(self) -> frozenset[Name]:
        """The variables, tables and macros in it."""
        own = [self] if isinstance(self, Name) else []
        return frozenset(own).union(*(operand.names for operand in self.operands))

    def contains(self, part: Expression) -> bool:
        return self == part or any(operand.contains(part) for operand in self.operands)

    def substituted(self, new: Mapping[Expression, Expression]) -> Expression:
        """Return the expression with other variables, members or elements in place of some."""
        if isinstance(self, Name | Member | Element) and self in new:
            return new[self]
        return replace(self, operands=tuple(each.substituted(new) for each in self.operands))


class Literal(Expression):
    """`token`, a number."""


class Name(Expression):
    """`token`, an identifier."""


class Member(Expression):
    """`operands[0]->token`."""


class Element(Expression):
    """`operands[0][operands[1]]`."""


class Call(Expression):
    """`operands[0](the other operands)`, of a function or a macro."""


class Cast(Expression):
    """`(type)operands[0]`."""


class Unary(Expression):
    """`token operands[0]`."""


class Binary(Expression):
    """`operands[0] token operands[1]`."""


class Conditional(Expression):
    """`operands[0] ? operands[1] : operands[2]`."""


def call(result: str, function: str, *arguments: Expression) -> Call:
    """Return a call of a function or a macro that gives the type `result`."""
    return Call(result, "", (Name("function", function), *arguments))


def element(kind: str, array: Expression, index: Expression) -> Element:
    """Return `array[index]`, which has the type `kind`."""
    return Element(kind, "", (array, index))


def unsigned(value: int) -> Literal:
    """Return a decimal literal."""
    return Literal(UNSIGNED, f"{value}u")


@dataclass(frozen=True)
class Assign:
    """`target = value;`."""

    target: Expression
    value: Expression


@dataclass(frozen=True)
class Declare:
    """A new local: a scalar with its first value, or an array of `length`."""

    name: Name
    value: Expression | None = None
    constant: bool = False
    length: int | None = None


@dataclass(frozen=True)
class If:
    """`if (condition) { then } else { otherwise }`."""

    condition: Expression
    then: Body
    otherwise: Body = ()


@dataclass(frozen=True)
class For:
    """Run `body` with `counter` from 0 to `count` - 1."""

    counter: Name
    count: int
    body: Body


@dataclass(frozen=True)
class Evaluate:
    """`value;`."""

    value: Expression


@dataclass(frozen=True)
class Return:
    """`return value;`."""

    value: Expression


@dataclass(frozen=True)
class Comment:
    """A remark on the statements that follow. The printer makes any text safe."""

    text: str


Statement = Assign | Declare | If | For | Evaluate | Return | Comment
Body = tuple[Statement, ...]


@dataclass(frozen=True)
class Function:
    """A function's definition. `result` includes its storage class."""

    name: str
    result: str
    parameters: tuple[Name, ...]
    body: Body
    doc: str


@dataclass(frozen=True)
class FieldGroup:
    """Members of a table's rows that belong together, with their literals in each row."""

    doc: str
    names: tuple[str, ...]
    literals: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Table:
    """A constant array: of scalars, or with `row_type` of structs whose members are all `type`."""

    name: str
    doc: str
    type: str
    groups: tuple[FieldGroup, ...]
    size: int
    """In bytes."""
    row_type: str | None = None


def walk(body: Body) -> Iterator[Statement]:
    """Yield every statement, at any depth."""
    for statement in body:
        yield statement
        if isinstance(statement, If):
            yield from walk(statement.then + statement.otherwise)
        elif isinstance(statement, For):
            yield from walk(statement.body)


def targets(body: Body) -> list[Expression]:
    """Return the left side of every assignment."""
    return [each.target for each in walk(body) if isinstance(each, Assign)]


def names_read(body: Body) -> set[Name]:
    """Return the names whose values matter to something other than themselves."""
    names: set[Name] = set()
    for statement in walk(body):
        match statement:
            case Assign(target, value):
                names |= (value.names | target.names) - {target}
            case If(value) | Evaluate(value) | Return(value) | Declare(value=Expression() as value):
                names |= value.names
    return names


def names_used(body: Body) -> set[Name]:
    """Return every name that the statements read or assign."""
    return names_read(body).union(*(target.names for target in targets(body)))


def substituted(body: Body, new: Mapping[Expression, Expression]) -> Body:
    """Return the statements with other variables, members or elements in place of some."""

    def edited(statement: Statement) -> Statement:
        match statement:
            case Assign(target, value):
                return Assign(target.substituted(new), value.substituted(new))
            case If(condition, then, otherwise):
                sides = substituted(then, new), substituted(otherwise, new)
                return If(condition.substituted(new), *sides)
            case For():
                return replace(statement, body=substituted(statement.body, new))
            case Evaluate(value) | Return(value) | Declare(value=Expression() as value):
                return replace(statement, value=value.substituted(new))
        return statement

    return tuple(map(edited, body))
