import numpy as np

from support.c import run_records
from support.programs import computing
from swobs.codegen.c.emit import emit
from swobs.codegen.ir import Pick, Sum, Term, Vector, Word
from swobs.codegen.records import input_dtype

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
    assert "probe_gain[2][1]" in emit(program).source
    records = np.array([((np.nan, 10, 100), index) for index in (0, 1)], input_dtype(program))
    assert run_records(program, records, tmp_path)["w"].tolist() == [[531], [32]]


def test_a_table_that_is_read_twice_is_stored_once():
    term = Term(Pick("gain", np.arange(6.0).reshape(2, 1, 3), INDEX), V[:])
    assert emit(summing(term, term)).source.count("static const float") == 1
