from dataclasses import replace

import numpy as np
import pytest

from support.c import run_records
from support.made_up import made_up_design
from support.programs import computing
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import (
    NOT_FINITE,
    STATUS,
    UNCERTIFIED,
    Assign,
    If,
    NonFinite,
    Routine,
    Sum,
    Term,
    Vector,
    Word,
    select,
)
from swobs.codegen.lowering import lower
from swobs.codegen.lowering.statements import copy, flag, nonzero, unscaled
from swobs.codegen.passes.shortcut import find_shortcut
from swobs.codegen.records import compare, input_dtype
from swobs.codegen.visit import statements

V, W = Vector("v", ("a", "b", "c")), Vector("w", ("p", "q", "r"))
A, B, KEPT = Word("a"), Word("b"), Word("kept")
GUARD, USE = If(NonFinite(V[0]), (flag(NOT_FINITE),)), copy(W[0], V[0])


def probe(*body):
    return computing((V, A, B), (W, KEPT), *body)


def guards_in(block):
    tests = (each.condition for _, each in statements(block) if isinstance(each, If))
    return sum(isinstance(test, NonFinite) for test in tests)


@pytest.mark.parametrize(
    "body",
    [
        (GUARD, USE),
        (If(nonzero(A), (GUARD,)), If(nonzero(A), (USE,))),
        (If(nonzero(A), (GUARD,)), Assign(B, 0), If(nonzero(A), (USE,))),
        (GUARD, If(nonzero(A), (USE,), (USE,))),
    ],
)
def test_a_guard_is_spared_if_its_value_must_reach_a_result(body):
    shortcut = find_shortcut(probe(*body))
    assert shortcut.witnesses == (W[0],)
    assert guards_in(shortcut.trial + shortcut.rest) == 0


@pytest.mark.parametrize(
    "body",
    [
        (GUARD, copy(W[0], V[1])),
        (GUARD, USE, copy(W[0], V[1])),
        (GUARD, Sum(W[0], (Term(np.array([[0.0, 1, 1]]), V[:]),))),
        (GUARD, If(nonzero(A), (USE,))),
        (If(nonzero(A), (GUARD,)), If(nonzero(B), (USE,))),
        (If(nonzero(A), (GUARD,)), If(nonzero(A), (), (USE,))),
        (If(nonzero(A), (GUARD,)), Assign(A, B), If(nonzero(A), (USE,))),
        (If(nonzero(A), (Assign(A, B), GUARD)), If(nonzero(A), (USE,))),
        (If(NonFinite(V[0]), (Assign(KEPT, 1),)), USE),
        (GUARD, USE, Assign(KEPT, STATUS)),
        (GUARD, USE, Assign(W[0], select(nonzero(A), V[0], 0.0))),
    ],
)
def test_a_guard_stays_if_its_value_might_not(body):
    assert find_shortcut(probe(*body)) is None


def test_predict_must_see_the_words_that_the_caller_gave():
    program = probe(GUARD, USE, Assign(A, 0))
    assert find_shortcut(program)
    assert not find_shortcut(replace(program, predict=Routine((A,), (Assign(KEPT, A),), "Keep a.")))


def test_a_dense_observer_tests_one_value():
    shortcut = find_shortcut(lower(made_up_design(states=4, inputs=2, max_burst=2)))
    assert len(shortcut.witnesses) == 1
    assert guards_in(shortcut.trial + shortcut.rest) == 0


def random_block(random, length, depth=0):
    def one_of(*options):
        return options[random.integers(len(options))]

    block = []
    for _ in range(length):
        target, word = W[random.integers(3).item()], one_of(A, B, KEPT)
        source = one_of(V, W)[random.integers(3).item()]
        add = Sum(target, (unscaled(target), Term(np.array([[0.5]]), source)))
        guard = If(NonFinite(source), (flag(NOT_FINITE), Sum(target, ())), (add,))
        count = Assign(word, one_of(A, B, KEPT) + 1)
        options = [add, guard, guard, count, Assign(word, one_of(A, B)), copy(target, source)]
        if depth < 2:
            sides = (random_block(random, random.integers(3), depth + 1) for _ in range(2))
            options += [If(nonzero(word & 1), *sides)] * 3
        block.append(one_of(*options, flag(UNCERTIFIED)))
    return tuple(block)


@pytest.mark.parametrize("seed", range(8))
def test_the_shortcut_of_a_random_program_equals_its_reference(seed, tmp_path):
    random, program = np.random.default_rng(seed), probe()
    while not find_shortcut(program):
        program = probe(Sum(W[:], ()), *random_block(random, 10))
    records = np.zeros(300, input_dtype(program))
    faults = random.choice([1, np.nan, np.inf], (300, 3), p=[0.9, 0.05, 0.05])
    records["v"] = random.normal(size=(300, 3)) * faults
    records["a"], records["b"] = random.integers(4, size=(2, 300))
    actual = run_records(program, records, tmp_path, "-O1", "-Wno-error")
    assert compare(program, Reference(program).run(records), actual) == (0, None)
