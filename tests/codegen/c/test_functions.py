import numpy as np

from support.c import STRICT, output_of, run_records, write_c
from support.programs import computing
from swobs.codegen.c.emit import emit
from swobs.codegen.ir import Assign, If, Lookup, NonFinite, Vector, Word, equal
from swobs.codegen.lowering.statements import nonzero
from swobs.codegen.records import input_dtype

A, B, LOCAL, OUT = Word("a"), Word("b"), Word("local"), Word("out")


def test_what_nothing_reads_is_left_out(tmp_path):
    v = Vector("v", ("first",))
    program = computing(
        (A, B, v),
        (OUT,),
        Assign(LOCAL, Lookup("unread", np.array([1, 2]), A)),
        If(NonFinite(v[:]), (Assign(B, B | LOCAL),)),
        Assign(OUT, 1),
    )
    assert "unread" not in emit(program).source
    for compiler in ("gcc", "clang"):
        output_of(tmp_path, compiler, *STRICT, "-c", write_c(program, tmp_path))


def test_a_local_that_two_branches_use_apart_is_declared_in_each(tmp_path):
    uses = (If(nonzero(w), (Assign(LOCAL, w * 2), Assign(OUT, OUT + LOCAL))) for w in (A, B))
    program = computing((A, B), (OUT,), *uses, Assign(LOCAL, 100), Assign(OUT, OUT + LOCAL))
    assert "local = 0u" not in emit(program).source
    records = np.array([(1, 4), (0, 3)], input_dtype(program))
    assert run_records(program, records, tmp_path)["out"].tolist() == [110, 216]


def test_a_local_is_declared_where_every_use_sees_it(tmp_path):
    inner = Word("inner")
    double = (Assign(inner, B * 2), Assign(LOCAL, inner))
    program = computing(
        (A, B),
        (OUT,),
        If(
            nonzero(A),
            double,
            (If(nonzero(B), (Assign(inner, 7), Assign(LOCAL, inner)), (Assign(LOCAL, 9),)),),
        ),
        If(equal(B, 4), (), (Assign(LOCAL, LOCAL + 100),)),
        Assign(OUT, LOCAL),
    )
    records = np.array([(1, 4), (1, 3), (0, 3), (0, 0)], input_dtype(program))
    assert run_records(program, records, tmp_path, "-O2")["out"].tolist() == [8, 106, 107, 109]
