import control
import numpy as np
import pytest

from support.designs import design_of
from swobs.designer.errors import InputError
from swobs.designer.model.samples import Samples

NO_LOSS = {"rate": 0, "max_lost": 0, "max_burst": 0}


def state_errors(design, d, lost):
    """Return the largest state error per sample, on a plant with no noise but the disturbance."""
    plant = design.plant
    u = np.random.default_rng(0).normal(size=(len(d), len(plant.inputs)))
    x = np.zeros((len(d), len(plant.A)))
    for k in range(len(d) - 1):
        x[k + 1] = plant.A @ x[k] + plant.B @ u[k] + plant.Bd @ d[k]
    y = np.where(lost, np.nan, x @ plant.C.T + u @ plant.D.T)
    return np.abs(design.textbook(Samples(u, y))["x"] - x).max(axis=1) / np.abs(x).max()


@pytest.mark.parametrize("method", ["hybrid", "uio"])
def test_a_decoupled_state_error_ignores_any_disturbance(method):
    random = np.random.default_rng(3)
    lost = random.integers(0, 5, (2000, 1)) == np.arange(4)
    design = design_of("aircraft", observer={"method": method})
    assert state_errors(design, random.normal(size=(2000, 1)), lost).max() < 2e-6


def test_a_disturbance_observer_does_feel_a_white_disturbance():
    d = np.random.default_rng(3).normal(size=(500, 1))
    design = design_of("aircraft", observer={"method": "do"})
    assert state_errors(design, d, np.zeros((500, 4), bool)).max() > 1e-3


@pytest.mark.parametrize(("method", "stays"), [("hybrid", True), ("uio", False)])
def test_only_hybrid_rides_out_a_blackout_after_a_step(method, stays):
    d, lost = np.zeros((200, 1)), np.zeros((200, 4), bool)
    d[50:], lost[80:83] = 1, True
    errors = state_errors(design_of("aircraft", observer={"method": method}), d, lost)
    assert (errors.max() < 2e-6) == stays


@pytest.mark.parametrize("method", ["do", "luenberger"])
def test_with_no_losses_the_gain_is_the_steady_kalman_gain(method):
    design = design_of("dense", type="float64", loss=NO_LOSS, observer={"method": method})
    model, R = design.model, np.diag(design.noise.sensor**2)
    predictor_gain, *_ = control.dlqe(model.Az, np.eye(len(model.Az)), model.Cz, model.Q, R)
    np.testing.assert_allclose(model.Az @ design.K[0, 0], predictor_gain, rtol=1e-4, atol=1e-6)


def test_a_faster_decay_is_met():
    assert design_of("dense", observer={"decay": 0.97}).decay <= 0.97


def test_zero_noise_is_no_obstacle():
    assert design_of("dense", noise={"state": 0, "sensor": 0}).decay < 1


def test_a_disturbance_method_needs_a_disturbance():
    with pytest.raises(InputError, match=r"needs plant\.Bd"):
        design_of("dense", plant={"Bd": None})
