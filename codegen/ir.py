"""The Program: the typed intermediate representation (IR) that every method lowers to.

The interpreter and the C builder both read it, and neither knows any method. An expression is a
tree of `Operation`s whose types are checked as it is built. There are three types:

    Real       a number in the Program's format, kept in vectors and rings of fixed size
    Unsigned   a 32-bit word for masks, counters and indices, with the range that it can take
    Boolean    a condition

A statement assigns one scalar, branches, or is a `Sum`: a whole matrix-vector product, which the
interpreter runs at NumPy's speed. There is no unbounded loop, so every step ends in bounded time.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from swobs.codegen.formats import NumberFormat
from swobs.designer.arrays import Array, Flags, Indices, Matrix

WORD_MAX = 2**32 - 1
WORD_BYTES = 4


# Types


@dataclass(frozen=True)
class Real:
    """A number in the Program's format."""


@dataclass(frozen=True)
class Boolean:
    """True or false."""


@dataclass(frozen=True)
class Unsigned:
    """An integer from `low` to `high`, both included."""

    low: int = 0
    high: int = WORD_MAX


Type = Real | Boolean | Unsigned


class Operator(Enum):
    """What an `Operation` computes. Words wrap modulo 2**32, and reals round as their format says.

    As in IEEE 754, a comparison with a NaN is false, and -0 is not less than +0.
    """

    ADD = "+"
    SUBTRACT = "-"
    MULTIPLY = "*"
    NEGATE = "negate"
    ABSOLUTE = "absolute"
    """A real with its sign bit cleared, so a NaN stays a NaN."""
    WHOLE = "whole"
    """The nearest whole number, as `NumberFormat.whole` gives it."""
    AND = "&"
    OR = "|"
    XOR = "^"
    SHIFT_RIGHT = ">>"
    EQUAL = "=="
    UNEQUAL = "!="
    LESS = "<"
    GREATER = ">"
    SELECT = "select"
    """The second operand if the first is true, else the third."""


def result_type(operator: Operator, operands: Sequence[Type]) -> Type:
    """Return the type of an operation, or raise TypeError if it does not take such operands."""
    match operator.value, *operands:
        case ("+" | "-" | "*", Real(), Real()) | ("negate" | "absolute" | "whole", Real()):
            return Real()
        case ("<" | ">", Real(), Real()) | ("&" | "|", Boolean(), Boolean()):
            return Boolean()
        case "==" | "!=" | "<" | ">", Unsigned(), Unsigned():
            return Boolean()
        case "+" | "-" | "*" | "&" | "|" | "^", Unsigned() as left, Unsigned() as right:
            return _range_of(operator, left, right)
        case ">>", Unsigned() as left, Unsigned() as right if right.high < 32:
            return Unsigned(left.low >> right.high, left.high >> right.low)
        case "select", Boolean(), Real(), Real():
            return Real()
        case "select", Boolean(), Unsigned() as left, Unsigned() as right:
            return Unsigned(min(left.low, right.low), max(left.high, right.high))
    raise TypeError(f"{operator.name} does not take {', '.join(map(str, operands))}")


def _range_of(operator: Operator, left: Unsigned, right: Unsigned) -> Unsigned:
    """Return the range by interval arithmetic. A result that may wrap can be any word."""
    all_bits = 2 ** max(left.high, right.high).bit_length() - 1
    low, high = {
        Operator.ADD: (left.low + right.low, left.high + right.high),
        Operator.SUBTRACT: (left.low - right.high, left.high - right.low),
        Operator.MULTIPLY: (left.low * right.low, left.high * right.high),
        Operator.AND: (0, min(left.high, right.high)),
        Operator.OR: (max(left.low, right.low), all_bits),
        Operator.XOR: (0, all_bits),
    }[operator]
    return Unsigned(low, high) if low >= 0 and high <= WORD_MAX else Unsigned()


# Expressions


class Node:
    """An expression other than a literal. Python's operators on it build `Operation`s."""

    @property
    @abstractmethod
    def type(self) -> Type:
        """What the expression's value can be."""

    def __add__(self, other: Expression) -> Operation:
        return Operation(Operator.ADD, (self, other))

    def __sub__(self, other: Expression) -> Operation:
        return Operation(Operator.SUBTRACT, (self, other))

    def __mul__(self, other: Expression) -> Operation:
        return Operation(Operator.MULTIPLY, (self, other))

    def __neg__(self) -> Operation:
        return Operation(Operator.NEGATE, (self,))

    def __abs__(self) -> Operation:
        return Operation(Operator.ABSOLUTE, (self,))

    def __and__(self, other: Expression) -> Operation:
        return Operation(Operator.AND, (self, other))

    def __or__(self, other: Expression) -> Operation:
        return Operation(Operator.OR, (self, other))

    def __xor__(self, other: Expression) -> Operation:
        return Operation(Operator.XOR, (self, other))

    def __rshift__(self, other: Expression) -> Operation:
        return Operation(Operator.SHIFT_RIGHT, (self, other))

    def __lt__(self, other: Expression) -> Operation:
        return Operation(Operator.LESS, (self, other))

    def __gt__(self, other: Expression) -> Operation:
        return Operation(Operator.GREATER, (self, other))


Expression = Node | int | float
"""An `int` is a word, and a `float` a real that the format holds exactly. It may be infinite."""


def type_of(expression: Expression) -> Type:
    """Return the type of any expression."""
    if isinstance(expression, Node):
        return expression.type
    return Real() if isinstance(expression, float) else Unsigned(expression, expression)


@dataclass(frozen=True)
class Operation(Node):
    """An operator applied to its operands."""

    operator: Operator
    operands: tuple[Expression, ...]

    def __post_init__(self) -> None:
        _ = self.type

    @cached_property
    def type(self) -> Type:
        return result_type(self.operator, [type_of(operand) for operand in self.operands])

    def __bool__(self) -> bool:
        raise TypeError("an Operation has no value until the Program runs: branch on it with If")


def equal(left: Expression, right: Expression) -> Operation:
    """Return the condition that two words are equal. Python's == compares the trees."""
    return Operation(Operator.EQUAL, (left, right))


def unequal(left: Expression, right: Expression) -> Operation:
    """Return the condition that two words differ."""
    return Operation(Operator.UNEQUAL, (left, right))


def select(condition: Expression, then: Expression, otherwise: Expression) -> Operation:
    """Return `then` if the condition holds, else `otherwise`."""
    return Operation(Operator.SELECT, (condition, then, otherwise))


@dataclass(frozen=True)
class Vector:
    """A variable of reals, one per label. Labels are users' text."""

    name: str
    labels: tuple[str, ...]
    doc: str = ""
    suffix: str = ""
    """What follows each label in a table, to tell apart outputs that have the same labels."""
    default: tuple[float, ...] = ()
    """What a parameter of init reads as when it is NULL, if that is not zeros."""

    @property
    def titles(self) -> tuple[str, ...]:
        """The title of each entry's column."""
        return tuple(label + self.suffix for label in self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, part: int | slice) -> Span:
        chosen = range(len(self))[part]
        if isinstance(chosen, int):
            return Span(self, chosen, chosen + 1)
        return Span(self, chosen.start, chosen.stop)


@dataclass(frozen=True)
class Span(Node):
    """Consecutive entries of a vector: `x[1:3]` or `x[:]`. One entry, `x[2]`, is an expression."""

    vector: Vector
    start: int
    stop: int

    @property
    def type(self) -> Real:
        if len(self) != 1:
            raise TypeError(f"{len(self)} entries of {self.vector.name} are not one real")
        return Real()

    @property
    def entries(self) -> list[Span]:
        """Each entry by itself."""
        return [Span(self.vector, i, i + 1) for i in range(self.start, self.stop)]

    def __len__(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True)
class Word(Node):
    """A variable that holds an unsigned integer up to `high`, which `passes.ranges` proves."""

    name: str
    doc: str = ""
    high: int = WORD_MAX
    usual: int = 0
    """What example code passes for it."""

    @property
    def type(self) -> Unsigned:
        return Unsigned(0, self.high)


Variable = Vector | Word


@dataclass(frozen=True)
class Ring:
    """Memory for a ring buffer: `length` rows, each with one real per label."""

    name: str
    labels: tuple[str, ...]
    length: int
    doc: str = ""

    def slot(self, index: Expression, column: int) -> Slot:
        """Return one real of the row at `index`, which `passes.ranges` proves to be in range."""
        return Slot(self, index, range(len(self.labels))[column])


@dataclass(frozen=True)
class WordRing:
    """Memory for a ring buffer of `length` words up to `high`, in the smallest type that fits."""

    name: str
    length: int
    high: int
    doc: str = ""

    def slot(self, index: Expression) -> Slot:
        """Return the word at `index`, which `passes.ranges` proves to be in range."""
        return Slot(self, index, 0)


AnyRing = Ring | WordRing


@dataclass(frozen=True)
class Slot(Node):
    """One scalar of a ring, to read or to assign."""

    ring: AnyRing
    index: Expression
    column: int

    @property
    def type(self) -> Real | Unsigned:
        return Real() if isinstance(self.ring, Ring) else Unsigned(0, self.ring.high)


def bytes_for(high: int) -> int:
    """Return the size of the smallest unsigned type that holds every word up to `high`."""
    return next(size for size in (1, 2, WORD_BYTES) if high < 256**size)


@dataclass(frozen=True)
class Constant(Node):
    """A word that the C header names, such as the bit of a channel. The name is users' text."""

    name: str
    value: int
    doc: str = ""

    @property
    def type(self) -> Unsigned:
        return Unsigned(self.value, self.value)


@dataclass(frozen=True)
class NonFinite(Node):
    """The condition that some entry is infinite or NaN."""

    values: Span

    @property
    def type(self) -> Boolean:
        return Boolean()


@dataclass(frozen=True, eq=False)
class Lookup(Node):
    """`values[index]`, from a constant table of words."""

    name: str
    values: Indices
    index: Expression
    doc: str = ""

    @property
    def type(self) -> Unsigned:
        return Unsigned(int(self.values.min()), int(self.values.max()))

    @property
    def size(self) -> int:
        """The number of values that the index may take."""
        return len(self.values)


@dataclass(frozen=True, eq=False)
class Pick:
    """`matrices[index]`, from a constant table of finite matrices."""

    name: str
    matrices: Array
    index: Expression
    doc: str = ""

    @property
    def size(self) -> int:
        """The number of values that the index may take."""
        return len(self.matrices)

    @cached_property
    def varying(self) -> Flags:
        """Which coefficients are not the same in every matrix. Only those need storing."""
        return np.asarray((self.matrices != self.matrices[0]).any(axis=0))


@dataclass(frozen=True)
class Coefficient(Node):
    """One entry of the matrix that a Pick gives."""

    pick: Pick
    row: int
    column: int

    @property
    def type(self) -> Real:
        return Real()


# Statements


@dataclass(frozen=True, eq=False)
class Term:
    """`matrix` times `source`. With no source, `matrix` is one column, added as it is."""

    matrix: Matrix | Pick
    source: Span | None

    @property
    def matrices(self) -> Array:
        """Every value that `matrix` can have."""
        return self.matrix.matrices if isinstance(self.matrix, Pick) else self.matrix[None]

    @property
    def used(self) -> Flags:
        """Which coefficients give a product."""
        return np.asarray(self.matrices.any(axis=0))


@dataclass(frozen=True)
class Sum:
    """`target` = the sum of the terms.

    Each entry is a running sum from left to right, term by term and column by column, in which
    every product and every addition is rounded. It starts with the first product, not with 0.
    A coefficient that is zero (in a Pick: in every matrix) gives no product, and an entry with no
    product is +0. An entry of the target may be read by its own sum only.
    """

    target: Span
    terms: tuple[Term, ...]

    def __post_init__(self) -> None:
        for term in self.terms:
            shape = len(self.target), 1 if term.source is None else len(term.source)
            if term.matrices.shape[1:] != shape:
                raise TypeError(f"a term of {self.target.vector.name} needs the shape {shape}")


@dataclass(frozen=True)
class Assign:
    """`target` = `value`, for one word or one real."""

    target: Word | Span | Slot
    value: Expression

    def __post_init__(self) -> None:
        if not isinstance(type_of(self.value), type(self.target.type)):
            raise TypeError(f"{self.target} cannot hold {type_of(self.value)}")


@dataclass(frozen=True)
class If:
    """Run `then` if the condition holds, else `otherwise`."""

    condition: Expression
    then: Block
    otherwise: Block = ()
    rare: bool = False
    """A hint that the time of `otherwise` matters more."""

    def __post_init__(self) -> None:
        if type_of(self.condition) != Boolean():
            raise TypeError(f"a condition cannot be {type_of(self.condition)}")


@dataclass(frozen=True)
class Comment:
    """A remark for the reader of the C, on the statements that follow. May hold users' text."""

    text: str


Statement = Sum | Assign | If | Comment
Block = tuple[Statement, ...]


# Programs

STATUS = Word("status", "0, or the flags raised by this call")
"""Starts at 0 in every routine, and is what the routine returns."""

UNCERTIFIED = Constant("UNCERTIFIED", 1, "this sample is outside the certified pattern")
NOT_FINITE = Constant("NOT_FINITE", 2, "a non-finite value was seen, and set aside")
REJECTED = Constant("REJECTED", 4, "a sample was rejected, by its gate or for its age")
RESTARTED = Constant("RESTARTED", 16, "the observer restarted from its sensors")
REFUSED = Constant("REFUSED", 32, "from restore alone: the observer was left as it was")


@dataclass(frozen=True)
class Routine:
    """A function of the C API. It may assign its word parameters, but not its vectors.

    A variable that is neither a parameter nor kept by the Program is local to the call, and is
    assigned before it is read.
    """

    parameters: tuple[Variable, ...]
    body: Block
    doc: str
    optional: tuple[Vector, ...] = ()
    """Of init: the further parameters that `restart` takes, and for which `init` passes NULL."""


@dataclass(frozen=True, eq=False)
class Program:
    """An observer. A step is `correct`, then `predict`, with their statuses joined by OR."""

    name: str
    format: NumberFormat
    description: tuple[str, ...]
    """Paragraphs for the header: the equations, and what exactly was certified."""
    constants: tuple[Constant, ...]
    """The named values of the word inputs and outputs."""
    inputs: tuple[Variable, ...]
    """The parameters of a step, in order. A vector may be empty, and is then never read."""
    outputs: tuple[Variable, ...]
    """Kept between calls, for the caller to read."""
    memory: tuple[Variable | AnyRing, ...]
    """Kept between calls, and private."""
    init: Routine
    """Runs after all that is kept has been zeroed. A vector passed as NULL reads as its default."""
    correct: Routine
    predict: Routine
    flags: tuple[Constant, ...] = (UNCERTIFIED, NOT_FINITE)
    """The bits that the status can have."""
    periods: tuple[tuple[Constant, int], ...] = ()
    """For example code: each bit of `lost` that is clear only once in so many steps."""
    dt: float | None = None
    """The seconds from one step to the next. `lower` sets this and the fingerprint."""
    fingerprint: str | None = None
    """That of the design, in hexadecimal digits."""

    @property
    def step(self) -> Block:
        """The statements of a whole step."""
        return self.correct.body + self.predict.body

    @property
    def restart(self) -> Routine:
        """`init`, with its optional parameters too."""
        return Routine(self.init.parameters + self.init.optional, self.init.body, self.init.doc)

    @property
    def kept(self) -> tuple[Variable, ...]:
        """The variables that last from call to call, as the rings also do."""
        return self.outputs + tuple(each for each in self.memory if isinstance(each, Variable))

    @property
    def rings(self) -> tuple[AnyRing, ...]:
        """The rings in memory, less any that hold nothing."""
        rings = (each for each in self.memory if isinstance(each, AnyRing))
        return tuple(ring for ring in rings if isinstance(ring, WordRing) or ring.labels)
