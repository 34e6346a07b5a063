import re

import numpy as np

from support.c import M4F, STRICT, UNO, output_of, run_records, write_c
from support.made_up import made_up_design
from support.programs import computing
from swobs.codegen.c.emit import emit
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import Pick, Sum, Term, Vector, Word
from swobs.codegen.lowering import lower
from swobs.codegen.passes import sums
from swobs.codegen.records import input_dtype
from swobs.codegen.verification.verify import verify


def test_a_loop_keeps_the_zeros_and_ones_of_each_row(tmp_path):
    v, w = (Vector(name, tuple(f"e{i}" for i in range(20))) for name in "vw")
    random = np.random.default_rng(0)
    matrix = random.normal(size=(20, 20)).astype(np.float32).astype(float)
    matrix[:, :3] = -1, 0, 1
    matrix[4, 7], matrix[11, 9] = 0, 1
    total = Sum(w[:], (Term(matrix, v[:]),))
    assert sums.row_loop(total).rows == [i for i in range(20) if i not in (4, 11)]
    program = computing((v,), (w,), total)
    assert emit(program).table_bytes == 18 * 17 * 4
    records = np.zeros(30, input_dtype(program))
    records["v"] = random.normal(size=(30, 20))
    records["v"][:, 1] = records["v"][0, 7] = np.inf
    assert (
        run_records(program, records, tmp_path).tobytes()
        == Reference(program).run(records).tobytes()
    )


def test_a_large_observer_passes_and_the_last_bit_of_its_table_is_checked(tmp_path):
    design = made_up_design(states=17, outputs=2)
    source = tmp_path / write_c(lower(design), tmp_path)
    output_of(tmp_path, *UNO, "-std=c99", *STRICT, "-c", source)
    assert verify(design, steps=500, code=tmp_path).mismatches == 0
    text = source.read_text()
    literal = re.search(r"made_up_row\[17\].*?(\d\.\d+)f", text, re.S)
    altered = np.nextafter(np.float32(literal[1]), np.float32(1))
    source.write_text(f"{text[: literal.start(1)]}{altered:.9e}{text[literal.end(1) :]}")
    assert verify(design, steps=500, code=tmp_path).mismatches


def test_a_loop_saves_flash(tmp_path, monkeypatch):
    program, sizes = lower(made_up_design(states=15, outputs=1)), []
    for fewest in (sums._FEWEST_PRODUCTS, np.inf):
        monkeypatch.setattr(sums, "_FEWEST_PRODUCTS", fewest)
        output_of(tmp_path, *M4F, "-Os", "-c", write_c(program, tmp_path))
        sizes.append(int(output_of(tmp_path, "arm-none-eabi-size", "made_up.o").split()[6]))
    assert sizes[0] < 0.75 * sizes[1]


def test_a_sum_and_its_unrolled_entries_give_the_same_bits():
    v, w, which = Vector("v", tuple("abcde")), Vector("w", tuple("pqr")), Word("which")
    random = np.random.default_rng(0)
    matrices = random.choice([0, 1, -1, 0.375, -1.625], (3, 3, 5))
    terms = Term(Pick("K", matrices[:2], which), v[:]), Term(matrices[2], v[:])
    total = Sum(w[:], (*terms, Term(np.array([[0.0], [-2.5], [np.inf]]), None)))
    whole, unrolled = (computing((v, which), (w,), *b) for b in ([total], sums.unroll(total)))
    records = np.zeros(100, input_dtype(whole))
    records["v"], records["which"] = random.normal(size=(100, 5)), random.integers(2, size=100)
    assert Reference(whole).run(records).tobytes() == Reference(unrolled).run(records).tobytes()
