import re

import pytest

from support.c import M4F, output_of, run_main, write_c
from support.made_up import SHAPES, made_up_design
from support.programs import cart
from swobs.codegen.cost import cost_of
from swobs.codegen.lowering import lower

_SIZE = """
#include <stdio.h>
#include "made_up.h"
int main(void) { printf("%u", (unsigned)sizeof(made_up_t)); return 0; }
"""


def test_the_operations_of_a_dense_observer_have_a_closed_form():
    n, m, p = 4, 2, 3
    design = made_up_design(states=n, inputs=m, outputs=p, method="luenberger", plain=True)
    cost = cost_of(lower(design))
    assert cost.multiplications == 2 * p * n + n * (n + m)
    assert cost.additions == 2 * p * n + n * (n + m - 1)


def test_the_operations_are_those_that_a_compiler_finds(tmp_path):
    program = cart()
    source = write_c(program, tmp_path)
    assembly = output_of(tmp_path, *M4F, "-O0", "-S", "-o-", source)
    bodies = b"".join(re.findall(rb"^cart_(?:correct|predict):.*?\.size", assembly, re.S | re.M))
    cost = cost_of(program)
    assert cost.multiplications == len(re.findall(rb"vmul", bodies)) == 7
    assert cost.additions == len(re.findall(rb"vadd|vsub", bodies)) == 9


@pytest.mark.parametrize("shape", SHAPES)
def test_the_sizes_are_those_of_the_compiled_c(shape, tmp_path):
    program = lower(made_up_design(**SHAPES[shape]))
    output_of(tmp_path, "gcc", "-c", write_c(program, tmp_path))
    symbols = output_of(tmp_path, "nm", "-S", "made_up.o").decode()
    tables = [int(size, 16) for size in re.findall(r"(\w+) r made_up_(?!members)", symbols)]
    cost = cost_of(program)
    assert cost.table_bytes == sum(tables)
    assert cost.state_bytes == int(run_main(tmp_path, _SIZE))
