import itertools

import numpy as np
import pytest

from support.accuracy import simulated_errors
from support.c import M4F, output_of, write_c
from support.designs import design_of
from swobs.codegen.lowering import lower
from swobs.designer.errors import CheckError, InputError
from swobs.designer.methods.dropout.design import table_bytes
from swobs.designer.methods.dropout.memory import memory_automaton

SMALLEST = 48
"""Of boost_converter: each of 2 channels arrives in 2 loss sets, with 3 gains of 4 bytes."""


def within(budget, **changes):
    return design_of("boost_converter", observer={"table_bytes": budget}, **changes)


def compiled_table_bytes(design, directory):
    source = write_c(lower(design), directory)
    output_of(directory, *M4F, "-c", source, "-o", "observer.o")
    symbols = output_of(directory, "arm-none-eabi-nm", "--print-size", "observer.o").decode()
    rows = [line.split() for line in symbols.splitlines()]
    # The list of members serves only save and restore, and the linker drops it with them.
    tables = [row for row in rows if row[-2] in "rR" and not row[-1].endswith("_members")]
    return sum(int(row[1], 16) for row in tables)


def test_the_state_is_the_longest_context_that_the_past_ends_with():
    contexts = [(), (1,), (2,), (1, 1), (1, 0), (2, 1), (1, 1, 2), (1, 0, 1)]
    memory = memory_automaton(contexts, sets=3)
    for past in itertools.product(range(3), repeat=5):
        state = 0
        for loss_set in past:
            state = memory[state, loss_set]
        endings = [context for context in contexts if past[5 - len(context) :] == context]
        assert contexts[state] == max(endings, key=len)


def test_memory_buys_accuracy():
    without, default = within(SMALLEST), design_of("boost_converter")
    assert len(without.memory) == 1 < len(default.memory)
    assert simulated_errors(default).ratio < simulated_errors(without).ratio - 0.05


def test_no_memory_is_spent_where_the_gains_are_good_without():
    assert len(design_of("dc_motor").memory) == 1


@pytest.mark.parametrize(
    ("budget", "number_type", "states"),
    [(SMALLEST, "float32", 1), (103, "float32", 1), (104, "float32", 2), (200, "float64", 2)],
)
def test_the_compiled_tables_keep_to_the_budget(budget, number_type, states, tmp_path):
    design = within(budget, type=number_type)
    assert len(design.memory) == states
    compiled = compiled_table_bytes(design, tmp_path)
    assert table_bytes(design) / 2 <= compiled <= table_bytes(design) <= budget


def test_a_budget_below_the_smallest_table_is_refused():
    with pytest.raises(InputError, match=f"smallest table takes {SMALLEST}"):
        within(SMALLEST - 1)


def test_a_certificate_does_not_hold_for_another_memory():
    design = design_of("boost_converter")
    with pytest.raises(CheckError):
        design.model_copy(update={"memory": np.roll(design.memory, 1, axis=1)}).check()
