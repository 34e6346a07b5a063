from dataclasses import replace

import numpy as np
import pytest

from support.made_up import SHAPES, counting_memory, made_up_design
from swobs.codegen.host.player import Call
from swobs.codegen.host.script import play
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import compare, input_dtype
from swobs.codegen.verification.stimulus import Stimulus
from swobs.codegen.visit import table_sizes


def stimulus(program, steps, seed=0):
    return Stimulus(program, np.zeros(0, input_dtype(program)), steps, seed)


def script(program, steps=None, seed=0):
    steps = steps or stimulus(program, 1).steps_needed
    return np.concatenate(list(stimulus(program, steps, seed)))


def entries_read(program, steps=None):
    reference = Reference(program)
    play(reference, script(program, steps))
    return len(reference.reads)


@pytest.mark.parametrize("steps", [1, 2, 7, 100, 25_001])
def test_it_has_exactly_the_steps_asked_for_in_short_scripts(steps):
    lengths = [len(part) for part in stimulus(lower(made_up_design()), steps)]
    assert sum(lengths) == steps
    assert max(lengths) <= 2000


def test_the_seed_alone_decides():
    program = lower(made_up_design())
    first, again, other = (script(program, 500, seed).tobytes() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("shape", SHAPES)
def test_every_table_entry_is_read(shape):
    program = lower(made_up_design(**SHAPES[shape]))
    assert entries_read(program) == sum(table_sizes(program).values())


def test_it_reaches_the_far_end_of_a_memory():
    """Only one sequence of 20 loss sets in 4**20 leads to the last state."""
    memory = np.zeros((21, 4), int)
    memory[np.arange(20), np.random.default_rng(0).integers(4, size=20)] = np.arange(1, 21)
    program = lower(made_up_design(outputs=2, memory=memory, max_burst=5))
    assert entries_read(program) == 21 * (4 + 2 + 2)


def test_it_reads_all_of_1024_loss_sets_with_memory_in_few_steps():
    memory = np.random.default_rng(0).integers(2, size=(2, 1024))
    program = lower(made_up_design(states=1, outputs=10, plain=True, memory=memory))
    assert entries_read(program, 3000) == 2 * (1024 + 10 * 512)


def test_entries_that_cannot_be_reached_are_not_counted():
    program = lower(made_up_design(outputs=2, memory=[[0] * 4, [0] * 4]))
    assert entries_read(program) == sum(table_sizes(program).values()) / 2


@pytest.mark.parametrize("number_type", ["float32", "float64"])
def test_the_last_bit_of_every_gain_shows_however_small_it_is(number_type):
    design = made_up_design(states=1, outputs=2, type=number_type, memory=counting_memory(3, 4))
    K = design.K * 2.0 ** np.random.default_rng(0).integers(-40, 1, design.K.shape)
    program = lower(design.model_copy(update={"K": K}))
    steps = script(program)
    expected = play(Reference(program), steps)
    for place in map(tuple, np.argwhere(K)):
        altered = K.astype(number_type)
        altered[place] = np.nextafter(altered[place], 0)
        other = lower(design.model_copy(update={"K": altered.astype(float)}))
        assert compare(program, expected, play(Reference(other), steps))[0], place


def test_a_burst_outlasts_the_longest_that_is_certified():
    program, longer = (lower(made_up_design(max_burst=limit)) for limit in (500, 501))
    steps = script(program)
    _, first = compare(program, play(Reference(program), steps), play(Reference(longer), steps))
    assert (first.step, first.signal) == (500, "status")


def test_it_holds_every_kind_of_bad_input_and_call():
    steps = script(lower(made_up_design()), 5000)
    u, y, lost = (steps["inputs"][name] for name in ("u", "y", "lost"))
    dropped = (lost[:, None] >> np.arange(3) & 1) == 1
    for values in (u, y[dropped], y[~dropped], steps["arguments"]["x0"]):
        finite = np.abs(values[np.isfinite(values)])
        assert np.isnan(values).any()
        assert np.isposinf(values).any()
        assert np.isneginf(values).any()
        assert np.signbit(values[values == 0]).any()
        assert 0 < finite[finite > 0].min() < 1e-40
        assert finite.max() > 3e38
    assert np.bitwise_or.reduce(lost) == 0xFFFFFFFF
    assert np.bitwise_or.reduce(steps["calls"]) == sum(Call)
    assert {Call.CORRECT, Call.PREDICT, Call.CORRECT | Call.PREDICT} < set(steps["calls"].tolist())


def test_a_program_with_no_constants_gets_inputs_too():
    assert len(script(replace(lower(made_up_design()), constants=()), 50)) == 50
