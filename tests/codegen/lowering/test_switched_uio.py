from dataclasses import replace

import numpy as np
import pytest

from support.c import STRICT, output_of, write_c
from support.designs import design_of
from support.switched import TWO_BD, wild_response
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import inputs_of

UNCERTIFIED, NOT_FINITE = 1, 2
SHAPES = {
    "plain": {},
    "feedthrough and offsets": TWO_BD,
    "float64": {"type": "float64", **TWO_BD},
    "smoothed": {"observer": {"smoothing": 0.2}},
    "no input": {"plant": {"B": None}},
    "no unknown input": {"plant": {"Bd": None}, "noise": {"disturbance": None}},
    "one mode": {"mode": TWO_BD["mode"][:1]},
}


def run(design, samples):
    program = lower(design)
    return Reference(program).run(inputs_of(program, samples))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_program_follows_the_textbook_under_losses(shape):
    design = design_of("switched", **SHAPES[shape])
    samples = wild_response(design, 300)
    samples.y[np.random.default_rng(1).random(samples.y.shape) < 0.1] = np.nan
    results = run(design, samples)
    for name, expected in design.textbook(samples).items():
        rounding = 1000 * np.finfo(design.spec.type).eps * np.abs(expected).max()
        np.testing.assert_allclose(results[name], expected, rtol=0, atol=rounding)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_c_compiles_with_no_warning(shape, tmp_path):
    source = write_c(lower(design_of("switched", **SHAPES[shape])), tmp_path)
    assert output_of(tmp_path, "gcc", "-std=c99", *STRICT, "-c", source) == b""


def test_just_the_switches_inside_the_dwell_time_are_flagged():
    design = design_of("switched_slow")
    stays = [1, design.dwell, design.dwell - 1, design.dwell + 1, 1, design.dwell - 1, 5]
    mode = np.repeat([2, 1, 2, 1, 2, 1, 2], stays)
    status = run(design, replace(wild_response(design, len(mode)), mode=mode))["status"]
    assert np.flatnonzero(status).tolist() == np.cumsum(stays)[[2, 4, 5]].tolist()
    assert set(status) == {0, UNCERTIFIED}


@pytest.mark.parametrize("bad", [0, 3, 2**31, 2**32 - 1])
def test_a_mode_out_of_range_is_flagged_and_the_last_one_stays(bad):
    design = design_of("switched", **TWO_BD)
    samples = replace(wild_response(design, 5), mode=np.array([1, 2, 2, 1, 1]))
    results = run(design, replace(samples, mode=np.array([bad, 2, bad, 1, 1])))
    assert results["status"].tolist() == [UNCERTIFIED, 0, UNCERTIFIED, 0, 0]
    np.testing.assert_array_equal(results["x"], run(design, samples)["x"])


def test_while_one_channel_is_lost_the_other_has_no_effect():
    design = design_of("switched")
    samples, other = wild_response(design, 20), wild_response(design, 20)
    samples.y[5:10], other.y[5:10, 0] = np.nan, np.nan
    np.testing.assert_array_equal(run(design, other), run(design, samples))


def test_it_recovers_from_losses_a_bad_input_and_an_overflow():
    design = design_of("switched", **TWO_BD)
    samples = wild_response(design, 4000)  # long enough for 1e38 to fade
    samples.y[10:13, 1], samples.u[20], samples.y[30:32] = np.nan, np.inf, [[3e38], [-3e38]]
    results = run(design, samples)
    assert np.flatnonzero(results["status"][:30] & UNCERTIFIED).tolist() == [10, 11, 12, 13]
    assert (results["d"][10:14] == results["d"][9]).all()
    assert (results["status"][[20, 31]] == NOT_FINITE).all()
    assert np.isfinite(results["x"]).all()
    assert np.isfinite(results["d"]).all()
    assert np.abs(results["x"] - samples.truth["x"])[-1].max() < 1e-4


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_non_finite_x0_is_flagged_at_the_first_sample(bad):
    reference = Reference(lower(design_of("switched")))
    reference.init([1, bad, 1, 1])
    assert reference.correct(None, [0, 0], 0, 1) == NOT_FINITE
    assert reference["x"].tolist() == [0, 0, 0, 0]
