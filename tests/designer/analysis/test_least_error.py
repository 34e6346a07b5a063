import numpy as np
import pytest

from support.designs import spec_of
from swobs.designer.analysis.least_error import evaluate_gains, least_error_gains
from swobs.designer.methods.task import loss_task

SCALAR = {"time": "discrete", "A": [[2]], "B": None, "Bd": None, "C": [[1]]}


def scalar_problem(rate):
    """For x[k+1] = 2 x + w, the variance is finite only below the loss rate 1/4."""
    spec = spec_of("dense", plant=SCALAR, noise={"state": 1, "sensor": 1}, loss={"rate": rate})
    return loss_task(spec, "luenberger").tuning_problem()


def test_the_covariance_solves_the_modified_riccati_equation():
    # Sinopoli et al., "Kalman filtering with intermittent observations":
    # P = 4 P + 1 - 0.8 * 4 P^2 / (P + 1)
    problem, gains = least_error_gains(scalar_problem(0.2))
    P = gains.predicted[0, 0, 0] * problem.basis[0, 0] ** 2
    assert np.roots([-0.2, 4, 1]).max() == pytest.approx(P, rel=1e-6)


def test_there_are_no_gains_past_the_critical_rate():
    assert least_error_gains(scalar_problem(0.26)) is None


def test_diverging_gains_have_no_performance():
    assert evaluate_gains(scalar_problem(0.1), np.zeros((2, 1, 1))) is None
