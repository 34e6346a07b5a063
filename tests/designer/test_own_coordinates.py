"""Coordinates of an observer's own change nothing that is simulated, compared or judged."""

from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from scipy.signal import butter, lfilter, tf2ss

import swobs
from support.designs import design_for, spec_of, with_scenario
from swobs.codegen.driver import Driver
from swobs.codegen.lowering import lower
from swobs.designer.comparison.compare import all_estimators
from swobs.designer.comparison.episodes import comparison_task, disturbance_cases
from swobs.designer.comparison.model_error import errors_on_the_twin
from swobs.designer.comparison.scores import measure_errors
from swobs.designer.progress import silent
from swobs.hil.closed_loop import ClosedLoop

SPECS = {
    name: spec_of("aircraft", observer={"method": name}, loss={"max_burst": 1})
    for name in ("do", "renewal")
} | {"multirate": spec_of("multirate"), "switched": spec_of("switched")}


@cache
def with_and_without_basis(name):
    def forced(spec, design):
        size = len(plain.plant.states)
        return design(spec, 8 * np.eye(size) + np.tri(size, k=-1))

    plain = design_for(SPECS[name])
    with patch("swobs.designer.methods.certify._in_either_coordinates", forced):
        other = swobs.design_observer(SPECS[name])
    assert plain.basis is None
    assert other.basis is not None
    return other, plain


@cache
def filter_design(order, cutoff, kind="low", number_type="float32"):
    A, B, C, D = tf2ss(*butter(order, cutoff, kind))
    plant = {"time": "discrete", "dt": 0.001, "A": A, "B": B, "Bd": B, "C": C, "D": D}
    tables = {"noise": {"state": 0.01, "sensor": 0.1}, "loss": {"rate": 0.1, "max_burst": 3}}
    return swobs.design_observer(swobs.make_spec("f", plant=plant, type=number_type, **tables))


def run_on_own_log(design, folder):
    run, plant = swobs.simulate_plant(design, steps=2000), design.plant
    modes = [] if run.mode is None else [run.mode]
    titles = ",".join([*plant.inputs, *plant.outputs, *["mode"] * len(modes)])
    table = np.column_stack([run.u, run.y, *modes])
    np.savetxt(folder / "log.csv", table, delimiter=",", header=titles, comments="")
    return swobs.write_estimates(design, folder / "x.csv", log=folder / "log.csv")


def closed_loop(design, steps):
    program = lower(design)
    loop, board = ClosedLoop(design, program, 0), Driver(program, None)
    for sample in loop.samples(steps):
        loop.answer(SimpleNamespace(actual=board.records(sample)[1][0]))
    return loop.straying()


@pytest.mark.parametrize("name", SPECS)
def test_the_misfit_is_the_same(name, tmp_path):
    own, plain = (run_on_own_log(each, tmp_path) for each in with_and_without_basis(name))
    assert own.misfit
    assert own.misfit == pytest.approx(plain.misfit, rel=0.02)
    assert own.notes == plain.notes


@pytest.mark.parametrize("name", ["do", "renewal"])
def test_designs_and_baselines_have_the_same_errors_whichever_has_a_basis(name):
    own, plain = with_and_without_basis(name)
    found = []
    for task in (comparison_task([plain, own]), comparison_task([plain])):
        cases, rivals = disturbance_cases(task), all_estimators(task, {"own": own, "plain": plain})
        errors = measure_errors(task, cases[1:2], rivals, 1000, 0, silent)
        wrong = errors_on_the_twin(task, cases[1], rivals, 500, 0, silent)
        found.append({key: (errors[key]["stepwise"].state_error, *wrong[key]) for key in rivals})
    assert found[0]["own"] == pytest.approx(found[0]["plain"], rel=0.05)
    for key, errors in found[0].items():
        assert errors == pytest.approx(found[1][key], rel=0.01), key


@pytest.mark.parametrize("name", ["multirate", "switched"])
def test_a_sole_method_compares_the_same(name):
    own, plain = (swobs.compare_methods(each, steps=500) for each in with_and_without_basis(name))
    for key, result in own.methods.items():
        expected = plain.methods[key].scores["simulated"].state_error
        assert result.scores["simulated"].state_error == pytest.approx(expected, rel=0.05)
    assert "nearly dependent" in own.findings[-1]
    assert "nearly dependent" not in plain.findings[-1]


def test_x0_and_a_closed_loop_are_in_the_specs_coordinates():
    own, plain = with_and_without_basis("do")
    x0 = np.linspace(0.1, 0.4, len(own.plant.states))
    assert swobs.Observer(own, x0=x0).x == pytest.approx(x0, rel=1e-5)
    own, plain = (with_scenario(design, x0=x0.tolist()) for design in (own, plain))
    assert swobs.simulate_plant(own, steps=1).x[0] == pytest.approx(x0)
    assert closed_loop(own, 200).rms == pytest.approx(closed_loop(plain, 200).rms, rel=0.05)


def test_a_companion_form_is_simulated_as_its_transfer_function():
    design = filter_design(6, 0.02)
    quiet = design.spec.noise.model_copy(update={"state": [0.0]})
    design = design.model_copy(update={"spec": design.spec.model_copy(update={"noise": quiet})})
    run = swobs.simulate_plant(design, steps=500)
    expected = lfilter([0, 1], butter(6, 0.02)[1], run.u[:, 0] + run.d[:, 0])
    assert run.x[:, 0] == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


def test_auto_on_a_companion_form_is_as_good_as_the_kalman_filter_and_fits(tmp_path):
    design = filter_design(6, 0.02)
    assert (design.method, design.basis is None) == ("do", False)
    scores = swobs.compare_methods(design, steps=3000).methods["do"].scores["random walk"]
    assert scores.ratio_to_kalman == pytest.approx(1, abs=0.05)
    run = swobs.simulate_plant(design, steps=5000)
    errors = swobs.run_observer(design, run.u, run.y).x - run.x
    assert scores.state_error == pytest.approx(np.sqrt(np.square(errors).sum(1).mean()), rel=0.3)
    summary = run_on_own_log(design, tmp_path)
    assert (summary.misfit, summary.notes) == ({"y1": pytest.approx(1, abs=0.1)}, ())


def test_an_x_that_cannot_give_y_is_not_taken_for_a_wrong_model(tmp_path):
    (note,) = run_on_own_log(filter_design(6, 0.02, "high"), tmp_path).notes
    assert 'too few digits to give "y1"' in note


def test_a_loop_that_the_rounding_of_x_upsets_says_so_and_holds_in_float64():
    assert 'type = "float64"' in closed_loop(filter_design(8, 0.02), 1500).divergence
    assert closed_loop(filter_design(8, 0.02, "low", "float64"), 1500).divergence is None


def test_a_slow_plant_is_not_simulated_beyond_what_float32_resolves(tmp_path):
    plant = {"time": "continuous", "dt": 1e-4, "A": [[-0.02, 0.02], [0.002, -0.004]]}
    plant |= {"B": [[0.02], [0]], "C": [[0, 1]]}
    spec = swobs.make_spec("slow", plant=plant, noise={"state": 1e-5, "sensor": 0.1})
    design = swobs.design_observer(spec)
    assert 1 < np.abs(swobs.simulate_plant(design, steps=20_000).y).max() < 300
    methods = swobs.compare_methods(design, steps=5000).methods
    assert methods["luenberger"].scores["noise alone"].ratio_to_kalman == pytest.approx(1, abs=0.01)
