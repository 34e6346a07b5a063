import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from swobs.designer.analysis.kalman import run_filter, steady_state_covariance, time_varying_gains

A = np.array([[1.05, 0.1], [0, 0.9]])
C = np.array([[1.0, 0], [1, 2]])
Q, R = np.diag([0.1, 0.3]), np.array([0.5, 2.0])


@pytest.mark.parametrize("noise", [1e-10, 1, 1e8])
def test_the_steady_state_is_scipys(noise):
    expected = solve_discrete_are(A.T, C.T, Q, np.diag(noise * R))
    assert steady_state_covariance(A, C, Q, noise * R) == pytest.approx(expected, rel=1e-6)


def test_an_undetectable_plant_has_no_steady_state():
    assert steady_state_covariance(A, np.array([[0.0, 1]]), Q, R[:1]) is None


@pytest.mark.parametrize("switches", [False, True])
def test_the_blocked_filter_is_the_textbook_loop(switches):
    random, count = np.random.default_rng(0), 70
    dynamics = A * (random.uniform(0.5, 1, (count, 1, 1)) if switches else 1)
    u, y = random.normal(size=(2, count, 2))
    received = random.random((count, 2)) > 0.3
    x, P, expected = np.zeros(2), Q, []
    for k, F in enumerate(np.broadcast_to(dynamics, (count, 2, 2))):
        H = C[received[k]]
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.diag(R[received[k]]))
        expected.append(x + gain @ (y[k, received[k]] - H @ x))
        x, P = F @ expected[-1] + u[k], F @ (P - gain @ H @ P) @ F.T + Q
    K = time_varying_gains(dynamics, C, Q, R, received, Q)
    estimates = run_filter(dynamics, C, K, u[..., None], np.where(received, y, np.nan)[..., None])
    np.testing.assert_allclose(estimates[..., 0], expected, atol=1e-9)
