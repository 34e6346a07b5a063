import numpy as np
import pytest
from scipy.optimize import minimize

from support.plants import plain_spec
from support.renewal import renewal_design, renewal_spec
from swobs.designer.errors import DesignError, InputError
from swobs.designer.methods.renewal.synthesis import RenewalProblem, evaluate_renewal_gains
from swobs.designer.methods.task import loss_task
from swobs.designer.registry import design_observer

NON_MINIMUM_PHASE = {
    "A": [[0, 1], [0, 0]],
    "B": [[0], [1]],
    "Bd": [[0], [1]],
    "C": [[-2, 1], [-4, 2]],
}
"""Both outputs are multiples of (z - 2) / z^2 times d."""


@pytest.mark.parametrize(
    ("example", "changes", "error", "cause"),
    [
        ("quadrotor", {}, InputError, "needs plant.Bd"),
        ("dense", {"observer": {"disturbance_model": "ramp"}}, InputError, "takes no model"),
        ("dense", {"observer": {"pole_radius": 0.9}}, InputError, "no pole region"),
        ("quadruple_tank", {}, DesignError, '"y1" lost, but then C Bd has rank 1'),
        ("dense", {"plant": NON_MINIMUM_PHASE}, DesignError, "zero at z = 2 "),
        ("dense", {"loss": {"rate": [0.1, 0, 0]}}, DesignError, "learns only after two"),
        ("dense", {"loss": {"reliable": ["y1", "y2"]}}, DesignError, "learns only after two"),
        ("batch_reactor", {}, DesignError, "^No gains were found.*diverges"),
    ],
)
def test_a_refusal_names_its_cause(example, changes, error, cause):
    with pytest.raises(error, match=cause):
        design_observer(renewal_spec(example, **changes))


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_a_state_changes_nothing(factor):
    design, unit = renewal_design(), np.array([1, factor, 1, 1])
    given = design.spec.plant
    plant = {
        "A": (unit[:, None] * given.A / unit).tolist(),
        "B": (unit[:, None] * given.B).tolist(),
        "Bd": (unit[:, None] * given.Bd).tolist(),
        "C": (given.C / unit).tolist(),
    }
    changes = {"plant": plant, "noise": {"state": (unit * design.noise.state).tolist()}}
    design_observer(renewal_spec(**changes)).check()  # another error is least, so other gains
    weighted = design_observer(renewal_spec(observer={"weight": (1 / unit).tolist()}, **changes))
    assert weighted.certified_lost == design.certified_lost == 1
    assert weighted.state_decay == pytest.approx(design.state_decay, abs=1e-6)
    (samples,) = design.simulate(500)
    expected = design.textbook(samples)["x"]
    error = np.abs(expected - samples.truth["x"]).max()
    np.testing.assert_allclose(weighted.textbook(samples)["x"] / unit, expected, atol=0.02 * error)


def test_an_estimate_of_d_that_no_residual_can_teach_is_refused():
    plant = {"A": [[0.9]], "Bd": [[1]], "C": [[1], [2]]}
    with pytest.raises(DesignError, match='estimate of "d1" could never learn'):
        design_observer(plain_spec("renewal", plant, loss={"rate": 0.2}))
    # With a third sensor, one is left in the fallback, and its residual shows d.
    plant["C"].append([1])
    assert design_observer(plain_spec("renewal", plant, loss={"rate": 0.2})).mean_square_decay < 1


def test_zeros_in_bd_are_decoupled_exactly():
    plant = {"A": [[0.9, 0.1], [0, 0.8]], "Bd": [[1, 0], [0, 1]], "C": [[1, 0], [0, 1], [1, 1]]}
    design = design_observer(plain_spec("renewal", plant, loss={"rate": 0.2}))
    assert design.M[1].tolist() == [[0, -1, 1], [0, 1, 0]]


def tuning_of(design):
    problem = loss_task(design.spec, "do").tuning_problem()
    return RenewalProblem(problem, design.M)


def test_the_expected_error_is_the_simulated_one():
    design = renewal_design("dense", loss={"rate": 0.25})
    tuning = tuning_of(design)
    runs = (next(design.simulate(2000, seed)) for seed in range(40))
    squares = [(design.textbook(samples)["x"] - samples.truth["x"]) ** 2 for samples in runs]
    expected = evaluate_renewal_gains(tuning, tuning.scale_gains(design.L)).J
    assert 4 * np.mean(squares) == pytest.approx(expected, rel=0.05)


def test_a_general_optimiser_finds_no_better_gains():
    design = renewal_design("dense", loss={"max_lost": 0})
    tuning = tuning_of(design)
    start = tuning.scale_gains(design.L)
    least, free = evaluate_renewal_gains(tuning, start).J, start != 0

    def error(values):
        L = np.zeros_like(start)
        L[free] = values
        found = evaluate_renewal_gains(tuning, L)
        return found.J / least if found else 10.0

    options = {"maxiter": 6}
    assert minimize(error, start[free], method="BFGS", options=options).fun > 0.995
    assert error(start[free] / 2) > 1.02
