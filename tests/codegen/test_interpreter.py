import subprocess
import sys
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest

from support.c import output_of
from support.programs import cart, computing
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import (
    Assign,
    Boolean,
    Operation,
    Operator,
    Pick,
    Sum,
    Term,
    Vector,
    Word,
    select,
)
from swobs.codegen.records import input_dtype
from swobs.designer.arrays import round_to_type


def vector(name, size):
    return Vector(name, tuple(f"{name}{i}" for i in range(size)))


def nearest(exact, number_type):
    """Round a fraction to the format, ties to even, with integers alone."""
    limits, size = np.finfo(number_type), abs(exact)
    exponent = size.numerator.bit_length() - size.denominator.bit_length()
    exponent -= size < Fraction(2) ** exponent
    unit = Fraction(2) ** (max(exponent, limits.minexp) - limits.nmant)
    return round(exact / unit) * unit


@pytest.mark.parametrize("subnormal", [False, True])
@pytest.mark.parametrize("number_type", ["float32", "float64"])
def test_every_product_and_addition_is_rounded_in_order(number_type, subnormal):
    random = np.random.default_rng(0)
    a, b, which = vector("a", 20), vector("b", 3), Word("which")
    matrices = round_to_type(
        random.normal(size=(3, 3, 20)) * (random.random((3, 20)) < 0.8), number_type
    )
    terms = (Term(Pick("table", matrices[:2], which), a[:]), Term(matrices[2], a[:]))
    reference = Reference(computing((a, which), (b,), Sum(b[:], terms), number_type=number_type))
    scale = np.finfo(number_type).smallest_normal if subnormal else 1
    for k in range(10):
        values = round_to_type(scale * random.normal(size=20), number_type)
        reference.correct(values, k % 2)
        for row, actual in zip(np.hstack(matrices[[k % 2, 2]]), reference["b"], strict=True):
            pairs = zip(row, [*values, *values], strict=True)
            products = [nearest(Fraction(c) * Fraction(v), number_type) for c, v in pairs]
            total = reduce(lambda left, right: nearest(left + right, number_type), products)
            assert Fraction(float(actual)) == total
    assert reference.reads == {("table", 0), ("table", 1)}


def test_a_zero_coefficient_gives_no_product_unless_another_matrix_has_one():
    a, b = vector("a", 3), vector("b", 4)
    matrices = np.array([[[1.0, 0, 0], [0, 0, 0], [0, 0, 0], [1, 0, 1]]] * 2)
    matrices[1, 2, 1] = 2
    terms = (Term(Pick("table", matrices, 0), a[:]),)
    reference = Reference(computing((a,), (b,), Sum(b[:], terms)))
    reference.correct([-0.0, np.inf, 5])
    assert [str(value) for value in reference["b"]] == ["-0.0", "0.0", "nan", "5.0"]


@pytest.mark.parametrize(
    ("left", "operator", "right", "expected"),
    [
        (0, "-", 1, 0xFFFFFFFF),
        (0xFFFFFFFF, "+", 2, 1),
        (0x10001, "*", 0x10000, 0x10000),
        (0x80000000, ">>", 31, 1),
        (6, "&", 3, 2),
        (6, "|", 3, 7),
        (2, "==", 2, 1),
        *[(2, operator, 2, 0) for operator in ("!=", "<", ">")],
        (0xFFFFFFFF, ">", 1, 1),
    ],
)
def test_words_are_unsigned_and_wrap(left, operator, right, expected):
    a, b = Word("a"), Word("b")
    value = Operation(Operator(operator), (a, right))
    value = select(value, 1, 0) if value.type == Boolean() else value
    reference = Reference(computing((a,), (b,), Assign(b, value)))
    reference.correct(left)
    assert reference["b"] == expected


def test_state_is_kept_between_runs_and_steps_until_init():
    program = cart()
    records = np.zeros(6, input_dtype(program))
    records["u"], records["y"], records["lost"] = 1, [2, 3], [0, 1, 3, 3, 3, 2]
    reference = Reference(program)
    whole = reference.run(records)
    assert whole["status"].tolist() == [0, 0, 0, 0, 1, 0]
    assert whole["x"][0] == pytest.approx([0.5 * 2, 0.1 * 2 + 0.7 * 3])
    reference.init(None)
    parts = reference.run(records[:3]), reference.step(records[3]), reference.run(records[4:])
    assert b"".join(part.tobytes() for part in parts) == whole.tobytes()


_FLUSH = """
void flush(void)
{
#if defined(__aarch64__)
    __asm__ volatile("msr fpcr, %0" : : "r"(1ul << 24));
#else
    __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | 0x8000u);
#endif
}
"""
_RUN_FLUSHED = """
import ctypes
from swobs.codegen.formats import FLOAT32
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import Program, Routine
idle = Routine((), (), "")
reference = Reference(Program("idle", FLOAT32, (), (), (), (), (), idle, idle, idle))
print(reference.predict())
ctypes.CDLL("./flush.so").flush()
reference.predict()
"""


def test_it_refuses_to_run_with_flush_to_zero(tmp_path):
    (tmp_path / "flush.c").write_text(_FLUSH)
    output_of(tmp_path, "gcc", "-shared", "-fPIC", "flush.c", "-o", "flush.so")
    command = [sys.executable, "-c", _RUN_FLUSHED]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "0\n"
    assert "ToolError: This process flushes subnormal" in done.stderr
