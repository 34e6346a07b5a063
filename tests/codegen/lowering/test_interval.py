"""The box must hold a truth that is computed apart, in long double, whatever happens."""

import numpy as np
import pytest

from support.designs import design_of
from support.intervals import extreme_run, misses, script_of
from swobs.codegen.host.process import running_on_host
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import inputs_of
from swobs.codegen.verification.drift import measure_drift, plant_samples

NO_BOUNDS = {"A": 0, "B": 0, "state": 0, "sensor": 0}
CART = {
    "plant": {"C": [[1, 0]]},
    "mode": [{"A": [[1, 0.1], [0, 0.99]], "B": [[0.005], [0.1]]}],
    "bounds": {"A": 0, "B": 0.001, "state": 0.001, "sensor": 0.01},
}
CASES = {
    "example": {},
    "local": {"observer": {"bank": "local"}},
    "only rounding": {
        "mode": [{"A": [[0.3, -0.7], [0.2, 0.1]], "B": [[3.1], [-2.3]]}],
        "bounds": NO_BOUNDS,
    },
    "only rounding, mixed sensors and offsets": {
        "plant": {
            "C": [[0.7, 0.3], [-0.1, 1.9]],
            "D": [[0.3], [0]],
            "u_offset": 0.1,
            "y_offset": 1e4 / 3,
        },
        "bounds": NO_BOUNDS,
    },
    "float64": {"type": "float64", "plant": {"C": [[0.7, 0.3]]}, "bounds": NO_BOUNDS},
    "a state with no sensor": CART,
    "C, D and Bd per mode": {
        "plant": {"B": [[1], [2]], "A": [[0.5, 0.1], [-0.2, 0.6]]},
        "mode": [
            {"C": [[1, 0.1], [0, 1]], "D": [[0.2], [0]], "Bd": [[1], [0]]},
            {"C": [[0.9, 0], [0.1, 1]], "D": [[0], [0.1]], "Bd": [[0], [-2]]},
        ],
        "bounds": {"disturbance": 0.3, "A": [[0.01, 0], [0.02, 0.03]]},
    },
    "no inputs": {"mode": [{"A": [[0.9, -0.4], [0.4, 0.5]]}], "bounds": {"B": None}},
}


def data(design, steps=400, loss=0.3, mode=None, seed=0):
    random = np.random.default_rng(seed)
    u = random.normal(0, 3, (steps, len(design.plant.inputs)))
    modes = np.full(steps, mode) if mode else random.integers(len(design.modes), size=steps) + 1
    return extreme_run(design.spec, u, modes, random, loss)


def run(design, samples):
    program = lower(design)
    return Reference(program).run(inputs_of(program, samples))


@pytest.mark.parametrize("case", CASES)
def test_the_box_holds_the_state_and_is_the_textbooks(case):
    design = design_of("interval", **CASES[case])
    samples = data(design)
    results = run(design, samples)
    assert not misses(results, samples.truth["x"]).any()
    assert not results["status"].any()
    assert measure_drift(design, lower(design), plant_samples(design, 60, 0)) < 1e-3


def test_without_its_margins_the_box_misses():
    design = design_of("interval", **CASES["only rounding"])
    bare = {name: 1e-9 * getattr(design.rules, name) for name in ("own", "signal_margin")}
    design, samples = (
        design.model_copy(update={"rules": design.rules.model_copy(update=bare)}),
        data(design),
    )
    results = run(design, samples)
    assert (misses(results, samples.truth["x"]) | (results["status"] > 0)).mean() > 0.5


def test_the_c_holds_the_state_narrowly_under_loss():
    design = design_of("interval", loss={"rate": None})
    program, samples = lower(design), data(design, 50_000, loss=0.2)
    with running_on_host(program) as host:
        results = host.play(script_of(program, samples))
    widths = results["x_high"] - results["x_low"]
    assert not misses(results, samples.truth["x"]).any()
    assert widths.mean() < 6
    # Twice bounds.sensor, and the padding for rounding.
    assert not (widths > 0.2 + 5e-6 * (1 + np.abs(samples.y))).any()


@pytest.mark.parametrize("case", ["example", "local", "C, D and Bd per mode"])
def test_a_mode_in_force_stays_consistent_and_another_does_not(case):
    design = design_of("interval", **CASES[case])
    samples = data(design, 150, mode=2)
    results = run(design, samples)
    assert results["consistent_mode2"].all()
    assert not misses(results, samples.truth["x"], "mode2").any()
    assert not results["consistent_mode1"].all()


def test_a_glocal_box_is_right_one_sample_after_a_switch():
    design, random = design_of("interval"), np.random.default_rng(0)
    modes = random.integers(1, 4, 100)
    samples = extreme_run(design.spec, np.full((100, 1), -3.0), modes, random)
    results = run(design, samples)
    for mode in (1, 2, 3):
        assert not misses(results, samples.truth["x"], f"mode{mode}")[1:][modes[:-1] == mode].any()


@pytest.mark.parametrize("case", ["example", "a state with no sensor"])
@pytest.mark.parametrize("told", [np.nan, -np.inf, 3e38])
def test_a_bad_input_is_flagged_and_survived(case, told):
    """A non-finite u hides one of 1e6. One of 3e38 is true, and takes x out of the range."""
    design, random = design_of("interval", **CASES[case]), np.random.default_rng(1)
    u = random.normal(size=(300, 1))
    u[10] = told if np.isfinite(told) else 1e6
    samples = extreme_run(design.spec, u, np.ones(300, dtype=int), random)
    samples.u[10], samples.y[11:14] = told, np.nan
    results = run(design, samples)
    assert not misses(results, samples.truth["x"]).any()
    assert results["status"][11] == 3
    assert np.isinf(results["x_high"][11]).all()
    if not np.isfinite(told) or case == "example":
        assert results["status"][-1] == 0


def test_a_box_that_overflows_in_a_blackout_recovers():
    design = design_of(
        "interval", mode=[{"A": [[0.5, 0.6], [-0.6, 0.5]]}], bounds={"A": 0.1, "B": None}
    )
    samples = data(design, 500, loss=0)
    samples.y[5:450] = np.nan
    results = run(design, samples)
    assert not misses(results, samples.truth["x"]).any()
    assert results["status"][[5, 449, 450]].tolist() == [0, 3, 0]


def test_an_outlier_is_flagged_and_claims_nothing():
    design = design_of("interval")
    samples = data(design, 30, loss=0)
    samples.y[10, 0] += 1000
    results = run(design, samples)
    assert not misses(results, samples.truth["x"]).any()
    assert np.flatnonzero(results["status"]).tolist() == [10]


def test_a_lost_entry_has_no_effect():
    design = design_of("interval")
    program = lower(design)
    inputs = inputs_of(program, data(design, 50))
    expected = Reference(program).run(inputs)
    inputs["y"] = np.nan_to_num(inputs["y"], nan=7)
    assert Reference(program).run(inputs).tobytes() == expected.tobytes()


def test_init_starts_from_the_specs_box_moved_by_x0():
    observer = Reference(lower(design_of("interval", bounds={"x0_low": [0.1, -0.3]})))
    for x0, low, high in ((None, [0.1, -0.3], [0.5, 0.5]), ([7, -7], [7.1, -7.3], [7.5, -6.5])):
        observer.init(x0)
        assert (observer["x_low"] <= np.array(low)).all()
        assert (observer["x_high"] >= np.array(high)).all()
        assert [*observer["x_low"], *observer["x_high"]] == pytest.approx(low + high, abs=1e-5)
    observer.init([np.nan, 0])
    assert observer["x_low"].tolist() == [-np.inf] * 2


def test_a_skipped_correct_is_flagged():
    observer = Reference(lower(design_of("interval")))
    observer.predict([1])
    observer.predict([1])
    assert observer.correct(None, [0, 0], 3) == 3
    assert observer["x_high"].tolist() == [np.inf] * 2
