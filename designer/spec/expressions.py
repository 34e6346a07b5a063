"""Read a formula by a whitelist over its syntax tree. Nothing in it is ever run as Python.

Every number is a float, so no power can take long or fill the memory.
"""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping, Sequence

from swobs.designer.errors import InputError
from swobs.designer.spec.validation import suggestion

_MAX_LENGTH = 500
_MAX_DEPTH = 40
_MAX_POWER = 64

Formula = Callable[[Sequence[float]], float]
"""From the values of the variables to the result."""

_CONSTANTS = {"pi": math.pi}
_SIGNS: dict[type, Callable[..., float]] = {ast.UAdd: operator.pos, ast.USub: operator.neg}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_UNARY_FUNCTIONS = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt"
_FUNCTIONS: dict[str, tuple[int, Callable[..., float]]] = {
    **{name: (1, getattr(math, name)) for name in _UNARY_FUNCTIONS.split()},
    "abs": (1, abs),
    "atan2": (2, math.atan2),
    "hypot": (2, math.hypot),
    "min": (2, min),
    "max": (2, max),
    "clip": (3, lambda value, low, high: min(max(value, low), high)),
}


def read_formula(key: str, text: str, variables: Mapping[str, int]) -> Formula:
    """Return the formula in `text`, where `variables` gives each name's place among the values.

    It gives NaN if any part of it is undefined or overflows. `key` names it in an InputError.
    """
    if len(text) > _MAX_LENGTH:
        raise InputError(
            f"{key} has {len(text)} characters, and the limit is {_MAX_LENGTH}. Split it over "
            "several columns of H."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(" ".join(text.split()), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f'{key} is not a formula: "{text}". Write it like "0.5 * sin(x1) + x2**2".'
        ) from None
    try:
        value = _compile(tree.body, variables, 1)
    except InputError as error:
        raise InputError(f'{key}, "{text}", {error}') from None

    def guarded(values: Sequence[float]) -> float:
        try:
            return value(values)
        except (ArithmeticError, ValueError):
            return math.nan

    return guarded


def _compile(node: ast.expr, variables: Mapping[str, int], depth: int) -> Formula:
    if depth > _MAX_DEPTH:
        raise InputError(f"is nested more than {_MAX_DEPTH} deep. Simplify it.")

    def applied(function: Callable[..., float], *operands: ast.expr) -> Formula:
        parts = [_compile(operand, variables, depth + 1) for operand in operands]
        return lambda values: _finite(function(*[part(values) for part in parts]))

    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if not abs(number) < 1e308:
                raise InputError("holds a number that is too large. Change the units.")
            return lambda _: float(number)
        case ast.Name(id=name) if name in variables:
            place = variables[name]
            return lambda values: _finite(values[place])
        case ast.Name(id=name) if name in _CONSTANTS:
            return lambda _: _CONSTANTS[name]
        case ast.Name(id=name):
            known = [*filter(str.isidentifier, variables), *_CONSTANTS]
            raise InputError(f'uses the unknown name "{name}". {suggestion(name, known)}')
        case ast.UnaryOp(op=sign) if type(sign) in _SIGNS:
            return applied(_SIGNS[type(sign)], node.operand)
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("uses ^. Write a power as x1**2.")
        case ast.BinOp(op=operation) if type(operation) in _OPERATORS:
            if isinstance(operation, ast.Pow):
                _require_small_power(node.right)
            return applied(_OPERATORS[type(operation)], node.left, node.right)
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return applied(_function(name, len(node.args)), *node.args)
    raise InputError(
        f"holds more than numbers, names, + - * / ** and the functions {', '.join(_FUNCTIONS)}. "
        "Rewrite it with those."
    )


def _function(name: str, given: int) -> Callable[..., float]:
    if name not in _FUNCTIONS:
        raise InputError(f'calls the unknown function "{name}". {suggestion(name, _FUNCTIONS)}')
    needed, function = _FUNCTIONS[name]
    if given != needed:
        raise InputError(f"gives {name} {given} arguments. Give it {needed}.")
    return function


def _require_small_power(exponent: ast.expr) -> None:
    for node in ast.walk(exponent):
        nested = isinstance(node, ast.Pow)
        number = node.value if isinstance(node, ast.Constant) else None
        if nested or (isinstance(number, int | float) and number > _MAX_POWER):
            raise InputError(
                f"has an exponent with a power, or a number above {_MAX_POWER}, in it. Use exp."
            )


def _finite(value: float) -> float:
    # min, max and atan would hide an overflow or a NaN that came before them.
    if not math.isfinite(value):
        raise OverflowError
    return value
