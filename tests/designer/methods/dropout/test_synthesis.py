"""Whole designs: decoupling, the classical cases, relaxed specs and pruning."""

import re

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

from support.accuracy import simulated_errors
from support.designs import design_of
from support.plants import random_spec
from swobs.designer.errors import DesignError, InputError
from swobs.designer.methods.dropout import synthesis
from swobs.designer.methods.task import loss_task, with_changes
from swobs.designer.model.samples import Samples
from swobs.designer.progress import silent
from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validate_as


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


NO_LOSS = {"rate": 0, "max_lost": 0, "max_burst": 0}


def unknown_input_observer(example, **changes):
    return design_of(example, type="float64", loss=NO_LOSS, observer={"method": "uio"}, **changes)


@pytest.mark.parametrize("example", ["dense", "aircraft"])
def test_the_gain_is_that_of_kitanidis(example):
    """Kitanidis, "Unbiased minimum-variance linear state estimation", run to its steady state."""
    design = unknown_input_observer(example)
    A, G, C = design.plant.A, design.plant.Bd, design.plant.C
    Q, R = np.diag(design.noise.state**2), np.diag(design.noise.sensor**2)
    P, identity, inv = Q, np.eye(len(A)), np.linalg.inv
    for _ in range(5000):
        P = A @ P @ A.T + Q
        weight, F = inv(C @ P @ C.T + R), C @ G
        K = P @ C.T @ weight
        K += (G - K @ F) @ inv(F.T @ weight @ F) @ F.T @ weight
        P = (identity - K @ C) @ P @ (identity - K @ C).T + K @ R @ K.T
    np.testing.assert_allclose(design.K[0, 0], K, rtol=1e-4, atol=1e-6)


def test_the_error_poles_of_a_square_plant_are_its_zeros():
    plant = {
        "time": "discrete",
        "A": [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0.1, -0.2, 0.3, 1.1]],
        "Bd": [[0], [0], [0], [1]],
        "C": [[0.25, 0, -0.5, 1]],
    }
    design = unknown_input_observer("cart_pendulum", plant=plant, noise={"sensor": 0.01})
    zeros = control.ss(plant["A"], plant["Bd"], plant["C"], 0, 0.01).zeros()
    F = (np.eye(4) - design.K[0, 0] @ design.Cz) @ design.Az
    assert len(zeros) == 3
    np.testing.assert_allclose(np.poly(F), np.poly([*zeros, 0]), atol=1e-9)


def spec_for(A, C, decay, max_burst):
    return validate_as(
        Spec,
        {
            "name": "small",
            "plant": {"time": "discrete", "dt": 1, "A": A, "C": C},
            "loss": {"max_burst": max_burst},
            "observer": {"method": "luenberger", "decay": decay, "table_bytes": 16},
        },
    )


def integrators(decay, max_burst):
    return spec_for([[1.3, 1], [0, 1.3]], [[1, 0]], decay, max_burst)


def test_max_finds_a_burst_that_works_and_one_more_is_not_found():
    design = design_observer(integrators(0.99, "max"))
    burst = design.spec.loss.max_burst
    assert f"loss.max_burst is {burst}, the longest that could be certified" in str(design.notes)
    assert design_observer(integrators(0.99, burst)).decay <= 0.99
    with pytest.raises(DesignError, match=rf"No observer was found.*loss\.max_burst = {burst}\b"):
        design_observer(integrators(0.99, burst + 1))


def test_max_says_so_when_only_the_search_stops():
    design = design_observer(spec_for([[0.5]], [[1]], 0.9, "max"))
    assert "where the search stops" in str(design.notes)
    assert design.spec.loss.max_burst == 60


def test_the_decay_that_a_failure_offers_does_work():
    with pytest.raises(DesignError, match="though one may exist") as failure:
        design_observer(integrators(0.5, 2))
    decay = float(re.search(r"observer\.decay = ([\d.]*\d)", str(failure.value))[1])
    assert 0.5 < design_observer(integrators(decay, 2)).decay <= decay


def twins(coupling, **loss):
    """Two plants with a sensor each, the second of which pushes the first a little."""
    spec = random_spec(0, states=4, outputs=2, method="luenberger", **loss)
    A = block_diag([[0.9, 0.2], [0, 0.95]], [[0.8, 0.3], [-0.2, 0.9]])
    A[1, 2] = coupling
    plant = {"A": A.tolist(), "Bd": None, "C": [[1.0, 0, 0, 0], [0, 0, 1.0, 0]]}
    return with_changes(spec, plant=plant, noise={"state": [0.1], "sensor": [0.1]})


def test_a_weak_coupling_gets_no_gain_and_costs_no_accuracy(monkeypatch):
    design = design_observer(twins(0.003))
    assert design.K.any(axis=(0, 1)).tolist() == [[True, False]] * 2 + [[False, True]] * 2
    monkeypatch.setattr(synthesis, "_prune_gains", lambda problem, K, certifies: K)
    whole = design_observer(twins(0.003))
    assert whole.K.any(axis=(0, 1)).all()
    assert simulated_errors(design).ratio < 1.0025 * simulated_errors(whole).ratio


def test_a_strong_coupling_keeps_its_gain():
    assert design_observer(twins(0.5)).K[..., 1, 1].any()


def test_with_no_losses_the_classical_gain_is_left_whole():
    assert design_observer(twins(0.003, rate=0, max_burst=0)).K[0, 0].all()


def test_the_axes_of_the_quadrotor_are_corrected_apart():
    used = design_of("quadrotor").K.any(axis=(0, 1))
    assert np.count_nonzero(used) < used.size / 3


@pytest.mark.parametrize(("pole", "is_offered"), [(1.5, True), (1.0001, False)])
def test_faster_sampling_is_not_offered_to_a_plant_that_barely_moves_in_a_sample(pole, is_offered):
    task = loss_task(spec_for([[pole]], [[1]], None, 0), "luenberger")
    assert ("Sample faster" in str(synthesis._not_found_error(task, None, silent))) == is_offered
