import math

import pytest

from swobs.designer.errors import InputError
from swobs.designer.spec.expressions import read_formula


def value(text, x=2.0):
    return read_formula("phi", text, {"x": 0})([x])


def test_arithmetic_and_functions():
    assert value("-x**3 / 4 + 2 * sin(pi / 6) + clip(x, -1, 1.5)") == pytest.approx(0.5)


@pytest.mark.parametrize(
    "text", ["log(-x)", "1 / (x - 2)", "exp(1000 * x)", "(-x)**0.5", "min(1, 1e300 * 1e300)"]
)
def test_what_is_undefined_is_nan(text):
    assert math.isnan(value(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("open('f')", "unknown function"),
        ("x.real", "more than numbers"),
        ("[x][0]", "more than numbers"),
        ("'a'", "more than numbers"),
        ("True", "more than numbers"),
        ("y", "unknown name"),
        ("sin(x, x)", "Give it 1"),
        ("x^2", "Write a power"),
        ("9**9**9", "exponent"),
        ("x**65", "exponent"),
        ("9" * 400, "too large"),
        ("-" * 50 + "x", "nested"),
        ("x+" * 300 + "x", "characters"),
        ("", "not a formula"),
        ("x\0", "not a formula"),
    ],
)
def test_all_else_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        value(text)
