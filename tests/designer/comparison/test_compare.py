import control
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import swobs
from support.designs import design_of
from swobs.designer.comparison.choice import refusal_cause
from swobs.designer.comparison.compare import compare, describe_findings, informed_kalman
from swobs.designer.comparison.scores import Score
from swobs.designer.errors import DesignError
from swobs.designer.model.samples import concatenate_samples
from swobs.designer.progress import silent
from swobs.designer.spec.schema import Spec


@pytest.fixture(scope="module")
def aircraft():
    return compare(design_of("aircraft"), 5000, 0, silent)


def compared(plant, steps=500, **tables):
    plant = {"time": "discrete", "dt": 1.0, **plant}
    return compare(Spec.model_validate({"name": "p", "plant": plant, **tables}), steps, 0, silent)


def test_hybrid_gains_on_steps_and_loses_on_a_random_walk(aircraft):
    hybrid, do = aircraft.methods["hybrid"].scores, aircraft.methods["do"].scores
    assert hybrid["stepwise"].ratio_to_kalman < 0.75
    assert 1 < do["random walk"].ratio_to_kalman < hybrid["random walk"].ratio_to_kalman < 1.18
    assert '"hybrid" gains on stepwise' in aircraft.findings[0]
    assert "random walk" in aircraft.findings[0].partition("loses on")[2]
    assert aircraft.auto == "hybrid"


def test_renewal_meets_bursts_with_a_stale_disturbance_and_has_no_decay(aircraft):
    renewal, hybrid = (aircraft.methods[m].scores["stepwise"] for m in ("renewal", "hybrid"))
    assert renewal.disturbance_error > 2 * hybrid.disturbance_error
    assert renewal.burst_error > 2 * hybrid.burst_error
    assert aircraft.methods["renewal"].decay is None
    assert any('"renewal" has a stale d' in sentence for sentence in aircraft.findings)


def test_the_sentences_follow_the_figures():
    good = {name: Score(1, 1, 1, 1) for name in ("constant", "stepwise")}
    bad = {name: Score(2, 2, 2, 2) for name in good}
    hybrid, renewal = describe_findings(
        {"do": good, "hybrid": bad, "renewal": good}, ["do", "hybrid"]
    )
    assert "gains" not in hybrid
    assert "loses on constant (2.00), stepwise (2.00)" in hybrid
    assert "stale" not in renewal


@pytest.mark.parametrize(
    ("constant", "stepwise", "verdict"),
    [(1, 4, "has a stale d: on stepwise"), (5, 4, "has a noisy d: on constant"), (1, 1.4, "keeps")],
)
def test_only_an_error_that_a_moving_d_adds_is_called_stale(constant, stepwise, verdict):
    renewal = {"constant": Score(1, 1, constant, 1), "stepwise": Score(1, 1, stepwise, 1)}
    do = {name: Score(1, 1, 1, 1) for name in renewal}
    assert verdict in describe_findings({"do": do, "renewal": renewal}, ["do"])[0]


def test_a_long_run_of_a_runaway_plant_has_the_riccati_equations_error():
    noise, weight = {"state": 1.0, "sensor": 2.0}, {"weight": 10.0}
    result = compared({"A": [[3.0]], "C": [[1.0]]}, 12_000, noise=noise, observer=weight)
    P = solve_discrete_are([[3.0]], [[1.0]], [[1.0]], [[4.0]]).item()
    assert list(result.scenarios) == ["noise alone"]
    assert "needs plant.Bd" in result.methods["do"].refusal
    for method in ("luenberger", "kalman", "hold-last"):
        score = result.methods[method].scores["noise alone"]
        assert score.state_error == pytest.approx(10 * np.sqrt(4 * P / (P + 4)), rel=0.03)
        assert score.burst_error is score.disturbance_error is None


def test_the_ratios_do_not_depend_on_units():
    def ratios(unit):
        plant = {"A": [[0.9]], "C": [[1.0]], "Bd": [[1 / unit]]}
        result = compared(plant, noise={"disturbance_step": 0.01 * unit})
        return [s.ratio_to_kalman for m in result.methods.values() for s in m.scores.values()]

    assert ratios(1e6) == pytest.approx(ratios(1.0), rel=1e-3)


def test_with_no_method_it_is_refused():
    with pytest.raises(DesignError, match="No observer exists"):
        compared({"A": [[1.1, 0], [0, 0.5]], "C": [[0, 1]]})


def test_a_refusal_is_cut_after_its_cause_and_not_inside_a_name():
    refusal = DesignError('With "No. Two" lost, z = 1.5 is hidden. Set loss.max_lost = 0.')
    assert refusal_cause(refusal) == 'With "No. Two" lost, z = 1.5 is hidden.'


def test_with_every_sensor_at_every_sample_the_filter_has_the_steady_kalman_error():
    design = design_of("multirate", loss={"periods": 1})
    plant, samples = design.plant, concatenate_samples(design.simulate(6000))
    truth = samples.truth["x"]
    error = informed_kalman(design.modes, samples, truth) - truth
    _, P, _ = control.dlqe(plant.A, plant.Bd, plant.C, np.eye(1), np.eye(2))
    P -= P @ plant.C.T @ np.linalg.solve(plant.C @ P @ plant.C.T + np.eye(2), plant.C @ P)
    assert np.square(error).sum(axis=1).mean() == pytest.approx(np.trace(P), rel=0.06)


def test_a_schedule_is_not_ignored():
    comparison = swobs.compare_methods(design_of("multirate"), steps=1000)
    assert list(comparison.methods) == ["multirate", "kalman"]
    assert 1 < comparison.methods["multirate"].scores["simulated"].ratio_to_kalman < 3


def test_a_descriptor_plant_has_no_kalman_filter():
    methods = swobs.compare_methods(design_of("lipschitz"), steps=100).methods
    assert "needs a linear plant" in methods["kalman"].refusal
    assert methods["descriptor"].scores["simulated"].ratio_to_kalman is None
