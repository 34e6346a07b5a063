"""Ages, sigmas and rejections, through arrays, logs, plots, the report and the comparison."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy.linalg import solve_discrete_are

import swobs
from support.designs import design_of, spec_of, with_scenario
from support.pages import Page
from swobs.codegen.driver import Driver
from swobs.codegen.lowering import lower
from swobs.designer.io.spec_changes import changed_keys
from swobs.hil.closed_loop import ClosedLoop

CAMERA = {"name": "camera", "outputs": ["seen_position"], "period": 0.0333}


@pytest.fixture(scope="module")
def design():
    return design_of("camera_cart")


def write_log(run, y=None, age=None):
    y, age = run.y[:, 0] if y is None else y, run.age["camera"] if age is None else age
    columns = {"drive": run.u[:, 0], "seen_position": y, "camera_age": age}
    pl.DataFrame(columns).fill_nan(None).write_csv("log.csv")
    return "log.csv"


def test_a_simulation_its_log_its_arrays_and_its_steps_give_the_same_numbers(design):
    run = swobs.simulate_plant(design, steps=300)
    ages = run.age["camera"]
    assert (np.nanmin(ages), np.nanmax(ages)) == pytest.approx((0.04, 0.06))
    np.testing.assert_array_equal(np.isnan(ages), np.isnan(run.y[:, 0]))
    swobs.write_estimates(design, "simulated.csv", steps=300)
    swobs.write_estimates(design, "logged.csv", log=write_log(run))
    assert Path("logged.csv").read_text() == Path("simulated.csv").read_text()
    estimates, table = swobs.run_observer(design, run.u, run.y, age=ages), pl.read_csv("logged.csv")
    assert table.columns == estimates.keys()
    np.testing.assert_array_equal(estimates.d_sigma[:, 0], np.float32(table["force_sigma"]))
    observer = swobs.Observer(design)
    for k in range(300):
        age = None if np.isnan(ages[k]) else {"camera": ages[k]}
        assert observer.step(run.u[k], run.y[k], age=age) == estimates.status[k]
        for name in ("x", "x_sigma", "innovation", "rejected"):
            np.testing.assert_array_equal(getattr(observer, name), getattr(estimates, name)[k])


@pytest.mark.parametrize(
    ("age", "message"),
    [
        (None, '"camera" varies, so its samples need their age'),
        ({"kamera": 0.05}, 'Did you mean "camera"'),
        ([0.05, 0.05], r"age\['camera'\] has"),
        ("old", "must hold real numbers"),
    ],
)
def test_a_wrong_age_argument_is_refused(design, age, message):
    with pytest.raises(swobs.InputError, match=message):
        swobs.Observer(design).step(0, 1, age=age)
    with pytest.raises(swobs.InputError, match=message):
        swobs.run_observer(design, [0], [1], age=age)


def test_what_an_observer_lacks_is_refused_with_the_way_to_get_it():
    observer = swobs.Observer(design_of("aircraft"))
    with pytest.raises(AttributeError, match=r"Set observer\.sigma = true"):
        _ = observer.x_sigma
    with pytest.raises(swobs.InputError, match="takes no age"):
        observer.correct(None, np.zeros(len(design_of("aircraft").plant.outputs)), age=0.1)


@pytest.mark.parametrize("wrong", [np.nan, -0.05, 0.0, 0.065, 50, 1e30])
def test_an_age_beyond_the_delay_is_flagged_and_its_value_is_not_used(design, wrong):
    run = swobs.simulate_plant(design, steps=300)
    k, ages = np.flatnonzero(np.isfinite(run.y))[-4], run.age["camera"]
    ages[k] = wrong
    flagged = swobs.run_observer(design, run.u, run.y, age=ages)
    assert np.flatnonzero(flagged.status & 4).tolist() == [k]
    assert f"the first at sample {k}." in flagged.notes[0]
    run.y[k] = np.nan
    np.testing.assert_array_equal(flagged.x, swobs.run_observer(design, run.u, run.y, age=ages).x)


@pytest.mark.parametrize("name", ["speed_sigma", "seen_position_innovation", "rejected"])
def test_a_state_may_not_have_the_title_of_another_column(name):
    with pytest.raises(swobs.InputError, match=f'would have the title "{name}"'):
        swobs.design_observer(spec_of("camera_cart", plant={"states": [name, "speed"]}))


def test_the_default_run_has_the_outage_and_one_of_a_given_length_has_none(design):
    summary = swobs.write_estimates(design, "out.csv")
    assert '"camera" is silent from 2.5 s to 6.5 s' in summary.notes[0]
    assert (summary.steps, summary.uncertified) == (1800, 0)
    assert summary.lost == pytest.approx(4 / 0.0333 + 0.05 * 5 / 0.0333, abs=8)
    assert np.isnan(swobs.simulate_plant(design).y[500:1300]).all()
    assert swobs.write_estimates(design, "out.csv", steps=1800).lost < 30


def test_wild_values_and_a_jump_are_counted_and_drawn(design, cli):
    jump = {"start": 5, "output": "seen_position", "size": 0.4}
    swobs.write_design(with_scenario(design, steps=1500, wild_rate=0.02, jumps=[jump]), "d.json")
    summary = cli("run", "d.json", "-o", "out.csv", "--plot", "run.svg", "--json").json
    table = pl.read_csv("out.csv")
    assert summary["rejected"] == np.count_nonzero(table["status"] & 4) > 3
    assert summary["restarted"] == np.count_nonzero(table["status"] & 16) == 1
    drawn = Page("run.svg").drawn
    assert {"seen_position rejected", "restarted", "±3 of the observer's sigmas"} <= set(drawn)
    assert "(status 16): 1 sample." in cli("run", "d.json", "-o", "out.csv").out


def test_the_misfit_is_1_for_the_model_and_shows_a_wrong_noise_or_delay(design):
    run, random = swobs.simulate_plant(design, steps=3000), np.random.default_rng(0)

    def summary(y):
        return swobs.write_estimates(design, "out.csv", log=write_log(run, y))

    fitting = summary(run.y[:, 0] + 0.4 * (np.arange(3000) % 97 == 96))
    assert fitting.misfit["seen_position"] == pytest.approx(1, abs=0.15)
    assert (fitting.rejected > 0, fitting.notes) == (True, ())
    noisy = summary(run.y[:, 0] + random.normal(0, 0.004 * 3**0.5, 3000))
    assert noisy.misfit["seen_position"] == pytest.approx(2, rel=0.2)
    assert "does not fit" in noisy.notes[0]
    fresh = summary(run.x[:, 0] + 0 * run.y[:, 0])
    assert any("The gate rejects" in note for note in fresh.notes)


def test_the_report_has_the_sensors_and_what_became_of_their_samples(design):
    run = swobs.simulate_plant(design, steps=600)
    run.y[np.flatnonzero(np.isfinite(run.y))[-9]] += 1
    swobs.write_report(design, "page.html", log=write_log(run), compare=False)
    stated, found = Page("page.html").named("Sensor")
    assert stated["camera", "delay (s)"] == "0.04 to 0.06"
    assert found["camera", "arrived"] == str(np.isfinite(run.y).sum())
    assert found["camera", "rejected"].startswith("1 (")
    assert "rejected (on the edge if beyond it)" in Page("page.html").drawn


def test_the_comparison_shows_what_the_table_and_the_gate_gain(design):
    methods = swobs.compare_methods(design).methods
    ratios = {
        name: [score.ratio_to_kalman for score in result.scores.values()]
        for name, result in methods.items()
    }
    assert list(methods["do"].scores) == ["normal", "outages", "wild values"]
    assert ratios["kalman"] == [1, 1, 1]
    assert 0.95 < min(ratios["do"]) <= max(ratios["do"]) < 1.2
    assert min(ratios["fixed-gain"]) > 2
    assert methods["uio"].refusal


def test_the_comparison_shows_the_cost_of_having_no_gate():
    plant = {
        "time": "discrete",
        "dt": 0.01,
        "A": [[0.99]],
        "C": [[1]],
        "outputs": ["seen_position"],
    }
    comparison = swobs.compare_methods(swobs.make_spec("rig", plant=plant, sensor=[CAMERA]))
    own, fixed = (comparison.methods[name].scores for name in ("luenberger", "fixed-gain"))
    assert own["wild values"].ratio_to_kalman > 3
    assert fixed["normal"].ratio_to_kalman == pytest.approx(1, abs=0.05)
    assert any('no gate on "camera"' in finding for finding in comparison.findings)


def test_an_unstable_plant_with_no_inputs_is_compared_without_running_away():
    plant = {"time": "discrete", "dt": 0.01, "A": [[1.02]], "C": [[1]], "outputs": ["y"]}
    sensor = {"name": "s", "outputs": ["y"], "period": 0.01, "gate": 5}
    comparison = swobs.compare_methods(swobs.make_spec("rig", plant=plant, sensor=[sensor]))
    predicted = solve_discrete_are([[1.02]], [[1]], [[0.01**2]], [[0.1**2]])[0, 0]
    expected = (1 / predicted + 1 / 0.1**2) ** -0.5
    for name in ("luenberger", "kalman"):
        error = comparison.methods[name].scores["normal"].state_error
        assert error == pytest.approx(expected, rel=0.1)


def test_an_angle_that_wraps_is_compared_by_its_folded_error():
    plant = {"time": "discrete", "dt": 0.01, "A": [[1]], "C": [[1]], "states": ["a"]}
    plant |= {"outputs": ["y"], "wrap": {"a": 6, "y": 6}}
    sensor = {"name": "s", "outputs": ["y"], "period": 0.02, "delay": 0.03}
    spec = swobs.make_spec("rig", plant=plant, noise={"state": 0.2}, sensor=[sensor])
    own = swobs.compare_methods(spec).methods["luenberger"]
    assert own.scores["normal"].ratio_to_kalman == pytest.approx(1, abs=0.05)
    assert own.wrong_model_error == own.exact_model_error < 0.5


def test_a_loop_closes_on_late_samples(design):
    program = lower(design)
    loop, board = ClosedLoop(with_scenario(design, x0=[0.5, 0]), program, 1), Driver(program, None)
    for sample in loop.samples(600):
        (reply,) = board.records(sample)[1]
        assert reply["status"] == 0
        loop.answer(SimpleNamespace(actual=reply))
    assert loop.straying().divergence is None
    assert abs(sample.truth["x"][0, 0]) < 0.05


def test_a_trace_holds_the_ages_and_can_be_replayed(design):
    assert swobs.verify_on_board(design, "native", steps=200, trace="trace.csv").passed
    swobs.write_estimates(design, "out.csv", log="trace.csv")
    trace, replayed = pl.read_csv("trace.csv"), pl.read_csv("out.csv")
    assert trace["camera_age"].null_count() == trace["seen_position"].null_count()
    np.testing.assert_array_equal(np.float32(trace["board:speed"]), np.float32(replayed["speed"]))


def test_a_changed_key_of_a_sensor_is_named(design):
    (table,) = design.spec.model_dump(exclude_none=True)["sensor"]
    changes = changed_keys(design, spec_of("camera_cart", sensor=[table | {"gate": 4}]))
    assert list(changes.values()) == [
        'gate of sensor "camera" is 4.0 in the spec, but 5.0 in the design.'
    ]
    (change,) = changed_keys(design, spec_of("camera_cart", sensor=None)).values()
    assert change == 'sensor is left out in the spec, but ["camera"] in the design.'
