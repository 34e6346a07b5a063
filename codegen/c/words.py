"""Expressions on words, as C that computes modulo 2**32 whether `int` has 16 bits or 32."""

from dataclasses import dataclass
from numbers import Integral

from swobs.codegen.c.scope import Scope
from swobs.codegen.c.symbols import WORD
from swobs.codegen.c.text import real_literal
from swobs.codegen.ir import Constant, Expression, Less, Lookup, NonFinite, Operation, Span, Word

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_BITWISE = ("&", "|", "^", "&~")
_CHAINED = ("&", "|", "+")


@dataclass(frozen=True)
class _Code:
    text: str
    operator: str = ""
    """The outermost one, if the text needs parentheses to be an operand."""
    wide: bool = True
    """Whether its type is uint32_t, and not perhaps something narrower."""

    def operand(self) -> str:
        if self.operator in (*_COMPARISONS, "||"):
            return f"({self.text} ? 1u : 0u)"
        return f"({self.text})" if self.operator else self.text

    def widened(self) -> str:
        return self.operand() if self.wide else f"({WORD}){self.operand()}"


def word_text(expression: Expression, scope: Scope) -> str:
    """Return C for an index, a condition or the right side of an assignment."""
    return _code(expression, scope).text


def _code(expression: Expression, scope: Scope, *, mask: bool = False) -> _Code:
    match expression:
        case Constant():
            return _Code(scope.symbols.constant(expression))
        case Word():
            return _Code(scope.word(expression))
        case Lookup():
            read = scope.tables.word(expression, word_text(expression.index, scope))
            return _Code(f"({WORD}){read}")
        case NonFinite(values):
            tests = [f"{scope.symbols.prefix}_not_finite({real})" for real in scope.reals(values)]
            if len(tests) > 1:
                return _Code(" || ".join(tests), "||", wide=False)
            return _Code(tests[0]) if tests else _code(0, scope)
        case Less(left, right):
            return _Code(f"{_real(left, scope)} < {_real(right, scope)}", "<", wide=False)
        case Operation():
            return _operation(expression, scope)
        case _:
            return _Code(f"0x{expression:X}u" if mask else f"{expression}u", wide=False)


def _real(real: Span | float, scope: Scope) -> str:
    if isinstance(real, Span):
        return scope.reals(real)[0]
    return real_literal(real, scope.symbols.program.number_type)


def _operation(operation: Operation, scope: Scope) -> _Code:
    operator = operation.operator
    if (known := _foregone(operation)) is not None:
        return _code(known, scope)
    left = _code(operation.left, scope, mask=operator in _BITWISE)
    right = _code(operation.right, scope, mask=operator in _BITWISE)
    if operator in _COMPARISONS:
        return _Code(f"{left.operand()} {operator} {right.operand()}", operator, wide=False)
    if operator == "&~":
        return _Code(f"{left.operand()} & ~{right.widened()}", "&")
    if operator in ("<<", ">>"):
        shifted = f"{left.widened()} {operator} {right.operand()}"
        if _value(operation.right) is not None:
            return _Code(shifted, operator)
        # C leaves a shift by 32 or more undefined.
        return _Code(f"{right.operand()} < 32u ? {shifted} : 0u", "?")
    first = left.operand() if right.wide else left.widened()
    if operator == left.operator and operator in _CHAINED:
        first = left.text
    return _Code(f"{first} {operator} {right.operand()}", operator)


def _foregone(operation: Operation) -> int | None:
    """Return the result if it is the same for every word, for compilers warn of those."""
    left, right = _value(operation.left), _value(operation.right)
    match left, operation.operator, right:
        case (_, "<", 0) | (0, ">", _):
            return 0
        case (_, ">=", 0) | (0, "<=", _):
            return 1
        case _, "<<" | ">>", int(count) if count >= 32:
            return 0
    return None


def _value(expression: Expression) -> int | None:
    if isinstance(expression, Constant):
        return expression.value
    return int(expression) if isinstance(expression, Integral) else None
