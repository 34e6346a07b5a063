"""Words, reals and sums, in the C and in the reference."""

import operator
from itertools import product

import numpy as np
import pytest

from support.c import STRICT, UNO, output_of, run_records, write_c
from support.programs import computing
from swobs.codegen.c.emit import emit
from swobs.codegen.host.process import running_on_host
from swobs.codegen.host.script import episode, play
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import (
    Assign,
    Lookup,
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


@pytest.mark.parametrize("number_type", ["float32", "float64"])
def test_less_and_infinity_follow_ieee_754(number_type):
    a, ends = Vector("a", ("left", "right")), Vector("ends", ("low", "high"))
    less, negative = Word("less"), Word("negative")
    program = computing(
        (a,),
        (less, negative, ends),
        Assign(less, select(a[0] < a[1], 1, 0)),
        Assign(negative, select(a[0] < 0.0, 1, 0)),
        Sum(ends[:], (Term(np.array([[-np.inf], [np.inf]]), None),)),
        number_type=number_type,
    )
    tiny = float(np.finfo(number_type).smallest_subnormal)
    pairs = list(product([np.nan, -np.inf, -1.0, -tiny, -0.0, 0.0, tiny, np.inf], repeat=2))
    script = episode(program, len(pairs))
    script["inputs"]["a"] = pairs
    with running_on_host(program) as host:
        results = host.play(script)
    assert results.tobytes() == play(Reference(program), script).tobytes()
    assert results["less"].tolist() == [left < right for left, right in pairs]
    assert results["negative"].tolist() == [left < 0 for left, _ in pairs]
    assert results["ends"][0].tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize("number_type", ["float32", "float64"])
def test_each_operation_of_a_tree_is_rounded_once(number_type):
    v, w = Vector("v", tuple("abc")), Vector("w", tuple("pqrs"))

    def formulas(a, b, c, choose):
        return [
            a - (b - c),
            (a + b) * c,
            a * (b * c) + operator.neg(-c),
            choose(a > b, a * 0.5, -(b + c)),
        ]

    body = map(Assign, w[:].entries, formulas(*v[:].entries, select))
    program = computing((v,), (w,), *body, number_type=number_type)
    script = episode(program, 200)
    script["inputs"]["v"] = np.random.default_rng(0).normal(size=(200, 3))
    with running_on_host(program) as host:
        results = host.play(script)
    assert results.tobytes() == play(Reference(program), script).tobytes()
    expected = np.column_stack(formulas(*script["inputs"]["v"].T, np.where))
    assert results["w"].tobytes() == expected.tobytes()


V, W, INDEX = Vector("v", ("a", "b", "c")), Vector("w", ("p",)), Word("index")


def summing(*terms):
    return computing((V, INDEX), (W,), Sum(W[:], terms))


def test_zeros_and_ones_are_left_out():
    program = summing(Term(np.array([[-1.0, 0, 1]]), V[:]), Term(np.array([[-2.5]]), None))
    assert "obs->w[PROBE_W_P] = -v[PROBE_V_A] + v[PROBE_V_C] - 2.5f;" in emit(program).source


def test_a_sum_runs_from_left_to_right_and_starts_with_its_first_product(tmp_path):
    program = summing(Term(np.ones((1, 3)), V[:]))
    values = [(2**24, 1, 1), (1, 1, 2**24), (-0.0, -0.0, -0.0)]
    records = np.array([(value, 0) for value in values], input_dtype(program))
    results = run_records(program, records, tmp_path, "-Ofast")
    assert results["w"].tobytes() == np.float32([2**24, 2**24 + 2, -0.0]).tobytes()


def test_adding_to_the_target_keeps_the_order(tmp_path):
    add = Sum(W[:], (Term(np.eye(1), W[:]), Term(np.ones((1, 2)), V[1:])))
    program = computing((V,), (W,), Sum(W[:], (Term(np.eye(1), V[0]),)), add)
    records = np.array([((2**24, 1, 1),)], input_dtype(program))
    assert run_records(program, records, tmp_path)["w"].tolist() == [[2**24]]


def test_a_table_holds_only_what_changes(tmp_path):
    pick = Pick("gain", np.array([[[0, 3, 5]], [[0, 3, 0]]], float), INDEX)
    program = summing(Term(pick, V[:]), Term(Pick("bias", np.array([[[1.0]], [[2]]]), INDEX), None))
    assert "    float p_per_c;\n} probe_gain_t;" in emit(program).source
    assert emit(program).table_bytes == 2 * 4 + 2 * 4
    records = np.array([((np.nan, 10, 100), index) for index in (0, 1)], input_dtype(program))
    assert run_records(program, records, tmp_path)["w"].tolist() == [[531], [32]]


def test_a_table_that_is_read_twice_is_stored_once():
    term = Term(Pick("gain", np.arange(6.0).reshape(2, 1, 3), INDEX), V[:])
    assert emit(summing(term, term)).source.count("static const probe_gain") == 1


def test_coefficients_are_named_for_their_row_and_column_and_if_need_be_their_matrix():
    row, matrices = Word("row", high=1), np.arange(6.0).reshape(2, 1, 3)
    terms = tuple(Term(Pick(f"gain_{name}", matrices, row), V[:]) for name in "KL")
    shared = computing((V, INDEX), (W,), Assign(row, INDEX & 1), Sum(W[:], terms))
    assert "SWOBS_READ(gain_k->p_per_b) * v[PROBE_V_B]" in emit(summing(terms[0])).source
    assert "SWOBS_READ(gain->l_p_per_b) * v[PROBE_V_B]" in emit(shared).source


A, B = Word("a"), Word("b")
ARITHMETIC = {
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
}
COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt}
MEANINGS = (
    ARITHMETIC | COMPARISONS | {">>": operator.rshift, "select": lambda c, a, b: a if c else b}
)
EDGES = [0, 1, 5, 31, 32, 65535, 65536, 2**31, 2**32 - 1]


def applied(left, sign, right):
    operation = Operation(Operator(sign), (left, right))
    return select(operation, 1, 0) if sign in COMPARISONS else operation


def meaning(expression, words):
    if isinstance(expression, Operation):
        operands = (meaning(operand, words) for operand in expression.operands)
        return MEANINGS[expression.operator.value](*operands) % 2**32
    return words.get(expression, expression)


def probe(expressions):
    outputs = tuple(Word(f"out{index}") for index in range(len(expressions)))
    return computing((A, B), outputs, *map(Assign, outputs, expressions))


def test_operations_are_modulo_2_to_the_32(tmp_path):
    pairs = [(A, B), (A, 7), (40000, B), (A, 40), (A - B, B), (A, applied(A, "<", B)), (A | 3, B)]
    signs = ARITHMETIC | COMPARISONS
    expressions = [applied(left, sign, right) for sign in signs for left, right in pairs]
    expressions += [
        applied(*sides) for sign in ARITHMETIC for sides in [(A, sign, 0), (0, sign, A)]
    ]
    expressions += [A >> 0, A >> 31, A >> (B & 31), applied(40000, ">>", B & 31)]
    program = probe(expressions)
    records = np.array([(a, b) for a in EDGES for b in EDGES], input_dtype(program))
    results = run_records(
        program, records, tmp_path, "-fsanitize=undefined", "-fno-sanitize-recover"
    )
    for (a, b), result in zip(records.tolist(), results.tolist(), strict=True):
        assert list(result[:-1]) == [meaning(each, {A: a, B: b}) for each in expressions]


def test_a_16_bit_int_changes_nothing(tmp_path):
    """The AVR's compiler works out each expression, and compares it with the right value."""
    narrow = applied(3, "<", 5)
    pairs = [(40000, 30), (1, 20), (2**20 + 3, 1), (3, 9), (narrow, 17)]
    signs = ["+", "-", "*", ">>"]
    expressions = [applied(left, sign, right) for sign in signs for left, right in pairs]
    expressions += [applied(40000, sign, 40000) for sign in "+-*"]
    source = (tmp_path / write_c(probe(expressions), tmp_path)).read_text()
    checks = [
        f"typedef char check{index}[({source.split(f'obs->out{index} = ')[-1].split(';')[0]})"
        f" == {meaning(each, {})}ul ? 1 : -1];\n"
        for index, each in enumerate(expressions)
    ]
    (tmp_path / "checks.c").write_text("#include <stdint.h>\n" + "".join(checks))
    output_of(tmp_path, *UNO, "-std=c99", *STRICT, "-c", "checks.c")


def test_a_lookup_has_the_smallest_type_that_holds_it(tmp_path):
    largest = {"uint8_t": 255, "uint16_t": 256, "uint32_t": 65536}
    program = probe([Lookup(f"to{top}", np.array([0, top]), A) for top in largest.values()])
    for kind, top in largest.items():
        assert f"static const {kind} probe_to{top}[2]" in emit(program).source
    results = run_records(program, np.array([(1, 0)], input_dtype(program)), tmp_path)
    assert results.tolist() == [(255, 256, 65536, 0)]
