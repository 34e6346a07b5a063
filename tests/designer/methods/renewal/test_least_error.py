import numpy as np
import pytest
from scipy.optimize import minimize

from support.renewal import renewal_design
from swobs.designer.methods.dropout.problem import task_of
from swobs.designer.methods.renewal.synthesis import Tuning, performance


def tuning_of(design):
    problem = task_of(design.spec, "do").problem(np.zeros(design.losses.count, dtype=bool))
    return Tuning(problem, design.M)


def test_the_expected_error_is_the_simulated_one():
    design = renewal_design("dense", loss={"rate": 0.25})
    tuning = tuning_of(design)
    runs = (next(design.simulate(2000, seed)) for seed in range(40))
    squares = [(design.textbook(samples)["x"] - samples.truth["x"]) ** 2 for samples in runs]
    expected = performance(tuning, tuning.gains_from(design.L)).J
    assert 4 * np.mean(squares) == pytest.approx(expected, rel=0.05)


def test_a_general_optimiser_finds_no_better_gains():
    design = renewal_design("dense", loss={"max_lost": 0})
    tuning = tuning_of(design)
    start = tuning.gains_from(design.L)
    least, free = performance(tuning, start).J, start != 0

    def error(values):
        L = np.zeros_like(start)
        L[free] = values
        found = performance(tuning, L)
        return found.J / least if found else 10.0

    options = {"maxiter": 6}
    assert minimize(error, start[free], method="BFGS", options=options).fun > 0.995
    assert error(start[free] / 2) > 1.02
