import numpy as np
from scipy.linalg import block_diag

from support.accuracy import simulated_errors
from support.designs import design_of
from support.plants import random_spec
from swobs.designer.methods.dropout import synthesis as attempt
from swobs.designer.methods.dropout.problem import with_changes
from swobs.designer.registry import design_observer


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
    monkeypatch.setattr(attempt, "pruned", lambda problem, K, certifies: K)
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
