"""Rings and gates, in the C and in the reference."""

from dataclasses import replace

import numpy as np
import pytest

from support.c import M4F, STRICT, UNO, output_of, run_main, run_records, write_c
from support.delay_line import AGE, LIMITS, delay_line
from support.programs import computing
from swobs.codegen.c.emit import emit
from swobs.codegen.c.library import write_library
from swobs.codegen.cost import cost_of
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import Assign, If, Vector, select
from swobs.codegen.passes.ranges import require_in_range
from swobs.codegen.records import input_dtype

SHAPES = [(5, 200, "float32"), (7, 300, "float64"), (4097, 70_000, "float32")]


@pytest.mark.parametrize(("length", "high", "number_type"), SHAPES)
def test_a_ring_gives_back_what_was_stored(length, high, number_type, tmp_path):
    program, random = delay_line(length, high, number_type), np.random.default_rng(0)
    require_in_range(program)
    steps = 2 * length + 50
    records = np.zeros(steps, input_dtype(program))
    records["y"], records["mark"] = random.normal(size=(steps, 2)), random.integers(0, high, steps)
    records[AGE] = random.integers(0, length + 2, steps)
    results = run_records(program, records, tmp_path, "-fsanitize=undefined")
    assert results.tobytes() == Reference(program).run(records).tobytes()
    age = np.minimum(records[AGE], length - 1).astype(int)
    taken = np.arange(steps) - age
    assert (results["late"] == np.where(taken[:, None] < 0, 0, records["y"][taken])).all()
    assert (results["tag"] == np.where(taken < 0, 0, records["mark"][taken])).all()
    assert (results["outside"] == (abs(records["y"][:, 0]) > np.take(LIMITS, age % 3))).all()


@pytest.mark.parametrize(("length", "high", "number_type"), SHAPES)
def test_the_size_of_the_struct_counts_the_rings(length, high, number_type, tmp_path):
    program = delay_line(length, high, number_type)
    write_c(program, tmp_path)
    main = (
        '#include <stdio.h>\n#include "probe.h"\nint main(void) { printf("%zu", sizeof(probe_t)); }'
    )
    assert cost_of(program).state_bytes == int(run_main(tmp_path, main))


@pytest.mark.parametrize("compiler", [M4F, UNO, ["clang"]], ids=lambda words: words[0])
def test_no_compiler_warns_or_calls_a_library_for_an_absolute_value(compiler, tmp_path):
    source = write_c(delay_line(), tmp_path)
    assembly = output_of(tmp_path, *compiler, "-std=c99", *STRICT, "-Os", "-S", "-o-", source)
    assert b"fabs" not in assembly


def test_the_library_s_example_takes_an_age_of_any_name(tmp_path):
    write_library(delay_line(), tmp_path)
    example = (tmp_path / "examples/plain/main.c").read_text()
    assert b"outside:0 status:0" in run_main(tmp_path, example, "-Isrc", "src/probe.c")


@pytest.mark.parametrize("number_type", ["float32", "float64"])
@pytest.mark.parametrize("builtin", [True, False])
def test_an_absolute_value_clears_only_the_sign(number_type, builtin, tmp_path, monkeypatch):
    a, size = Vector("a", ("v",)), Vector("size", ("v",))
    program = computing((a,), (size,), Assign(size[0], abs(a[0])), number_type=number_type)
    tiny = np.finfo(number_type).smallest_subnormal
    records = np.zeros(7, input_dtype(program))
    records["a"][:, 0] = -0.0, 0.0, -tiny, 2.5, -2.5, -np.inf, -np.nan
    if not builtin:
        monkeypatch.setattr("support.c.emit", without_builtin)
    expected = np.array([0, 0, tiny, 2.5, 2.5, np.inf, np.nan], number_type).tobytes()
    assert run_records(program, records, tmp_path)["size"].tobytes() == expected
    assert Reference(program).run(records)["size"].tobytes() == expected


def without_builtin(program):
    code, choice = emit(program), "#if defined(__GNUC__)\n    return"
    assert choice in code.source
    return replace(code, source=code.source.replace(choice, "#if 0\n    return"))


def test_the_cost_is_that_of_the_dearest_path():
    v, w = Vector("v", ("a", "b")), Vector("w", ("p",))
    a, b = v[:].entries
    either = Assign(w[0], select(a > b, a * b * a, a * b + a))
    cost = cost_of(computing((v,), (w,), If(a * a > b - a, (either,), (Assign(w[0], a * b),))))
    assert (cost.multiplications, cost.additions) == (3, 2)
