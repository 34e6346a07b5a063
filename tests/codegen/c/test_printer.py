from functools import reduce

import pytest

from swobs.codegen.c import syntax as c
from swobs.codegen.c.printer import comment_lines, function_text

A, B, C = (c.Name("float", name) for name in "abc")


def binary(left, operator, right):
    return c.Binary("float", operator, (left, right))


def printed(*body):
    return function_text(c.Function("f", "void", (A,), body, "")).splitlines()[2:-1]


def test_a_comment_cannot_be_ended_or_nested():
    assert comment_lines("a */*/ b ???/ //") == ["/* a * / * / b ? ? ?/ / / */"]


def test_a_long_sum_breaks_before_a_sign():
    product = binary(c.Literal("float", "0.125f"), "*", c.Name("float", "speed"))
    total = reduce(lambda left, right: binary(left, "-", right), [product] * 8)
    lines = printed(c.Assign(c.Name("float", "total"), total))
    assert [line[4:16] for line in lines] == ["total = 0.12", "    - 0.125f"]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (binary(binary(A, "-", B), "+", C), "a = a - b + c;"),
        (binary(A, "-", binary(B, "+", C)), "a -= b + c;"),
        (binary(B, "-", binary(B, "-", C)), "a = b - (b - c);"),
        (binary(binary(A, "+", B), "*", C), "a = (a + b) * c;"),
        (binary(B, "+", binary(B, "*", C)), "a = b + b * c;"),
        (c.Unary("float", "-", (c.Literal("float", "-1.0f"),)), "a = -(-1.0f);"),
    ],
)
def test_the_text_has_the_order_of_the_tree(value, text):
    assert printed(c.Assign(A, value)) == [f"    {text}"]
