"""The example of Chen, Yang, Xie and Zhang, section 5."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh, expm

from support.designs import design_of, spec_of
from swobs.designer.methods.switched_uio.design import decoupled_dynamics, left_inverse
from swobs.designer.model.plant import mode_matrices
from swobs.designer.model.samples import Samples

MODES = mode_matrices(spec_of("switched"))
A, (B, Bd, C) = np.array([mode["A"] for mode in MODES]), (MODES[0][k] for k in ("B", "Bd", "C"))
P = np.array(
    [
        [55.9772, 0, 0.6699, 0.1011, 0, 55.9933, 0, 0],
        [0.6699, 0, 10.2721, 1.0109, 0.1011, 0, 1.0109, 6.2968],
        [55.978, 0, 0.6125, 0.0969, 0, 55.9933, 0, 0],
        [0.6125, 0, 10.5531, 1.0715, 0.0969, 0, 1.0715, 6.0767],
    ]
).reshape(2, 4, 4)
W = np.array(
    [
        [[-0.8177, -0.5619], [0.5613, 0.3099], [11.9476, 0.0363], [-1.8408, 0.0032]],
        [[-4.6867, 2.0585], [-1.0576, 0.3099], [-0.303, -2.0608], [-7.9624, 2.9938]],
    ]
)


def test_the_continuous_form_gives_the_printed_figures():
    V = Bd @ left_inverse(C @ Bd, np.ones(2))
    L = decoupled_dynamics(A, V, C) - W @ C
    np.testing.assert_array_equal(V, [[0, 0], [0, 1], [0, 0], [0, 1]])
    np.testing.assert_allclose(L[0, 2:], [[-10.9476, -0.0363, -2, 0], [1.8408, -0.0032, 1, -5]])
    np.testing.assert_allclose(L[1, 2:], [[0.303, 0.0608, -5, 1], [-0.0376, 0.0062, 1, -7]])
    U = W + L @ V
    np.testing.assert_allclose(U[:, :, 1], [[0, 0, 0, -5], [1, 0, -1, -4]], atol=1e-12)
    Q = -(P @ L + L.swapaxes(1, 2) @ P)
    mu1 = min(eigvalsh(Q[i])[0] / eigvalsh(P[i])[-1] for i in range(2))
    assert max(eigvalsh(P[0], P[1])[-1], eigvalsh(P[1], P[0])[-1]) < 1.2
    assert (mu1, np.log(1.2) / mu1) == pytest.approx((0.6198, 0.2941), abs=1e-4)


def unknown_input(t):
    return 3.2 * np.sin(3.8 * t) + 1.2 * np.cos(3.6 * t)


def simulation(dt, seconds):
    """Return the exact response to the paper's signals, with u held and a switch each second."""
    generators = np.zeros((2, 9, 9))  # x, u, and an oscillator for each part of the unknown input
    generators[:, :4, :4], generators[:, :4, 4:5] = A, B
    generators[:, :4, 5:] = Bd * [3.2, 0, 0, 1.2]
    generators[:, 5:, 5:] = np.kron(np.diag([3.8, 3.6]), [[0, 1], [-1, 0]])
    steps, k = expm(generators * dt), np.arange(round(seconds / dt))
    u, mode = 2.2 * np.cos(2.5 * k * dt), k // round(1 / dt) % 2
    state, x = np.array([2.3, 1.5, -6.1, 4.8, 0, 0, 1, 0, 1]), np.empty((len(k), 4))
    for i in k:
        x[i], state[4] = state[:4], u[i]
        state = steps[mode[i]] @ state
    return k * dt, Samples(u[:, None], x @ C.T, {"x": x}, mode + 1)


def late_errors(dt):
    """Return the largest errors of x, and of d against the middle of its sample."""
    design = design_of("switched", plant={"dt": dt}, observer={"decay": float(np.exp(-dt))})
    t, samples = simulation(dt, 15)
    estimates, late = design.textbook(samples), t > 10
    errors = estimates["x"] - samples.truth["x"], estimates["d"][:, 0] - unknown_input(t - dt / 2)
    return np.array([np.abs(error[late]).max() for error in errors])


def test_the_simulation_converges_to_second_order_with_no_spike_at_a_switch():
    coarse, fine = late_errors(0.01), late_errors(0.002)
    assert (coarse < 1e-3).all()  # the signals are of size 4
    assert coarse / fine == pytest.approx([25, 25], rel=0.2)
