import numpy as np
import pytest

from support.c import STRICT, output_of, write_c
from support.made_up import SHAPES, made_up_design
from swobs.codegen.cost import cost_of
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import inputs_of
from swobs.codegen.visit import table_sizes
from swobs.designer.model.samples import Samples

UNCERTIFIED, NOT_FINITE = 1, 2
U, Y = [0.5], [1.0, -2.0, 3.0]


def observer(**shape):
    return Reference(lower(made_up_design(**shape)))


def trace(reference, *steps):
    """Return the statuses and the estimates of steps given as (u, y, lost), from init."""
    reference.init()
    statuses, estimates = [], []
    for u, y, lost in steps:
        statuses.append(reference.correct(u, y, lost) | reference.predict(u))
        estimates.append([*reference["x"], *reference["d"]])
    return statuses, estimates


def assert_follows_textbook(design):
    random, plant = np.random.default_rng(1), design.plant
    y = random.normal(size=(300, len(plant.outputs)))
    y[random.random(y.shape) < min(0.4, 1.2 / len(plant.outputs))] = np.nan
    samples = Samples(random.normal(size=(300, len(plant.inputs))), y)
    program = lower(design)
    results = Reference(program).run(inputs_of(program, samples))
    textbook = design.textbook(samples)
    assert [output.name for output in program.outputs] == list(textbook)
    for name, expected in textbook.items():
        rounding = 100 * np.finfo(design.spec.type).eps * np.abs(expected).max()
        np.testing.assert_allclose(results[name], expected, rtol=0, atol=rounding)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_program_follows_the_textbook(shape):
    assert_follows_textbook(made_up_design(**SHAPES[shape]))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_c_has_nothing_unused(shape, tmp_path):
    source = write_c(lower(made_up_design(**SHAPES[shape])), tmp_path)
    assert output_of(tmp_path, "gcc", "-std=c99", *STRICT, "-c", source) == b""


def test_tables_hold_only_distinct_columns_of_received_channels():
    design = made_up_design(outputs=8)
    sizes = {f"gain_y{i + 1}": 128 for i in range(8)}
    assert table_sizes(lower(design)) == sizes
    K = design.K.copy()
    K[..., 0] = K[0, 0, :, 0] * design.losses.received[:, :1]
    K[0, :, :, 1] = K[0, np.arange(256) % 8, :, 1]  # of these eight, four are received
    K[..., 2] = 0
    K[0, 1, :, 3] = K[0, 0, :, 3]  # too little to be worth a look-up
    design = design.model_copy(update={"K": K})
    del sizes["gain_y1"], sizes["gain_y3"]
    assert table_sizes(lower(design)) == sizes | {"gain_y2": 4, "row_of_gain_y2": 128}
    assert_follows_textbook(design)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_disturbance_that_acts_as_an_input_does_shares_its_products(sign):
    design = made_up_design(states=4, inputs=2)
    Az = design.Az.copy()
    Az[:4, 4] = sign * design.Bz[:4, 1]
    matched = design.model_copy(update={"Az": Az})
    assert cost_of(lower(matched)).multiplications == cost_of(lower(design)).multiplications - 4
    assert_follows_textbook(matched)


def test_a_design_keeps_no_more_than_it_needs():
    program = lower(made_up_design(inputs=0, plain=True, reliable=["y1", "y2", "y3"]))
    assert [kept.name for kept in program.memory] == ["prediction"]
    assert table_sizes(program) == {}
    assert "offset" not in " ".join(program.description)


def test_the_description_has_the_equations_and_the_guarantee():
    design = made_up_design(max_burst=2)
    description = lower(design).description
    assert "K (y[k] - y_offset - C z[k|k-1] - D (u[k] - u_offset))" in description[1]
    assert set(design.guarantee()) < set(description)


@pytest.mark.parametrize("garbage", [np.nan, np.inf, 3e38, -7.0])
def test_a_lost_entry_has_no_effect(garbage):
    reference = observer(max_lost=1)
    clean = trace(reference, (U, Y, 0b010), (U, Y, 0))
    assert trace(reference, (U, [Y[0], garbage, Y[2]], 0b010), (U, Y, 0)) == clean
    assert clean[0] == [0, 0]


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_non_finite_measurement_counts_as_lost(bad):
    reference = observer(max_lost=1)
    _, expected = trace(reference, (U, Y, 0b100))
    assert trace(reference, (U, [*Y[:2], bad], 0)) == ([NOT_FINITE], expected)
    assert trace(reference, (U, [*Y[:2], bad], 0b001))[0] == [NOT_FINITE | UNCERTIFIED]


@pytest.mark.parametrize("shape", [{}, {"groups": [["y1", "y3"]]}, {"reliable": ["y1"]}])
def test_stray_bits_are_ignored(shape):
    reference = observer(max_lost=1, **shape)
    for lost in range(8):
        assert trace(reference, (U, Y, lost | 0xFFFFFFF8)) == trace(reference, (U, Y, lost))


def test_half_a_group_is_the_whole_group_and_flagged():
    reference = observer(max_lost=1, groups=[["y1", "y3"]])
    statuses, expected = trace(reference, (U, Y, 0b101))
    assert statuses == [0]
    for half in (0b001, 0b100):
        assert trace(reference, (U, Y, half)) == ([UNCERTIFIED], expected)


def test_a_lost_reliable_channel_leaves_the_prediction():
    reference = observer(max_lost=2, reliable=["y2"])
    reference.init([3, 4])
    assert reference.correct(U, Y, 0b010) == UNCERTIFIED
    assert reference["x"].tolist() == [3, 4]


@pytest.mark.parametrize("max_burst", [0, 1, 3])
@pytest.mark.parametrize("max_lost", range(4))
def test_each_sample_past_the_longest_burst_is_flagged(max_lost, max_burst):
    losses = np.random.default_rng(2).integers(8, size=60).repeat(2).tolist() + [7] * 300 + [0, 7]
    expected, run = [], 0
    for lost in losses:
        run = run + 1 if lost.bit_count() > max_lost else 0
        expected.append(UNCERTIFIED * (run > max_burst))
    reference = observer(max_lost=max_lost, max_burst=max_burst)
    assert trace(reference, *((U, Y, lost) for lost in losses))[0] == expected


def test_a_non_finite_input_keeps_its_last_value_and_at_first_the_operating_point():
    design = made_up_design(inputs=2)
    reference = Reference(lower(design))
    given = [[np.nan, 1], [2, np.inf], [np.nan, 3], [4, 5]]
    meant = [[design.u_offset[0], 1], [2, 1], [2, 3], [4, 5]]
    _, expected = trace(reference, *((u, Y, 0) for u in meant))
    assert trace(reference, *((u, Y, 0) for u in given)) == ([NOT_FINITE] * 3 + [0], expected)


def test_correct_reads_u_only_for_feedthrough():
    assert observer(plain=True).correct([np.nan], Y, 0) == 0
    assert observer().correct([np.nan], Y, 0) == NOT_FINITE


def test_an_estimate_that_overflows_starts_again():
    design = made_up_design(plain=True)
    reference = Reference(lower(design.model_copy(update={"K": design.K * 1024})))
    statuses, estimates = trace(reference, ([0], [3e38] * 3, 0), (U, Y, 0))
    assert statuses == [NOT_FINITE, 0]
    assert estimates == [[0, 0, 0], *trace(reference, (U, Y, 0))[1]]


def test_init_sets_the_estimate_and_predict_leaves_it():
    reference = observer(max_lost=3)
    trace(reference, (U, Y, 0))
    reference.init([3, 4])
    assert [*reference["x"], *reference["d"]] == [3, 4, 0]
    reference.correct(U, Y, 0b111)
    reference.predict(U)
    assert [*reference["x"], *reference["d"]] == [3, 4, 0]
