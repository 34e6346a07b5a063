import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.programs import computing
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import (
    Assign,
    If,
    Operation,
    Operator,
    Sum,
    Term,
    Unsigned,
    Vector,
    Word,
    equal,
    select,
    type_of,
)

A, B, V = Word("a"), Word("b", high=5), Vector("v", ("p", "q"))


@pytest.mark.parametrize(
    "build",
    [
        lambda: A + V[0],
        lambda: V[:] + V[0],
        lambda: V[0] * 2,
        lambda: V[0] & V[1],
        lambda: equal(V[0], V[1]),
        lambda: (A < 1) + 1,
        lambda: A >> 32,
        lambda: A >> A,
        lambda: select(A, 1, 0),
        lambda: If(A, ()),
        lambda: Assign(A, A < 1),
        lambda: Assign(V[0], A),
        lambda: Sum(V[:], (Term(np.eye(3), V[:]),)),
        lambda: 1 if A < 1 else 0,
    ],
)
def test_a_tree_of_the_wrong_types_cannot_be_built(build):
    with pytest.raises(TypeError):
        build()


def test_an_integer_node_knows_its_range():
    assert (B * 4 + (A & 3)).type == Unsigned(0, 23)
    assert (B - 1).type == Unsigned(0, 2**32 - 1)
    assert select(A < 1, 7, B + 2).type == Unsigned(2, 7)


WORDS = st.sampled_from([0, 1, 5, 31, 2**16, 2**31, 2**32 - 1])
TREES = st.recursive(
    WORDS | st.sampled_from([A, B]),
    lambda trees: (
        st.builds(Operation, st.sampled_from("+-*&|^").map(Operator), st.tuples(trees, trees))
        | st.builds(Operation, st.just(Operator.SHIFT_RIGHT), st.tuples(trees, st.just(B)))
    ),
    max_leaves=6,
)


@given(TREES, WORDS, st.integers(0, 5))
def test_a_value_is_within_the_range_of_its_node(tree, a, b):
    reference = Reference(computing((A, B), (Word("out"),), Assign(Word("out"), tree)))
    reference.correct(a, b)
    assert type_of(tree).low <= reference["out"] <= type_of(tree).high
