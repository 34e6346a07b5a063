"""With no losses, "uio" is the unknown-input observer of the textbooks."""

import control
import numpy as np
import pytest

from support.designs import design_of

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
