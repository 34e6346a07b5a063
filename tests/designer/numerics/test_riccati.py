import math

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from swobs.designer.numerics.riccati import RiccatiMap, least_gamma, solve_riccati


def first_order(pole):
    return RiccatiMap(np.full((1, 1, 1), pole), np.ones((1, 1, 1)), np.zeros((1, 1, 1)))


@pytest.mark.parametrize("phases", [1, 2, 7])
def test_equal_phases_give_scipys_kalman_covariance(phases):
    random = np.random.default_rng(0)
    A, C, Q = random.normal(size=(3, 3)), random.normal(size=(2, 3)), np.diag([1.0, 2, 3])
    X = solve_riccati(
        RiccatiMap(*(np.array([each] * phases) for each in (A, Q, C.T @ C))), np.eye(3)
    )
    assert pytest.approx(np.array([solve_discrete_are(A.T, C.T, Q, np.eye(2))] * phases)) == X


def test_the_least_gamma_of_a_first_order_lag_is_its_dc_gain():
    assert 10 <= least_gamma(first_order(0.9), np.eye(1), 1e-6) < 10.0001
    assert solve_riccati(first_order(0.9), np.eye(1), 9.99) is None


def test_an_unstable_system_with_no_sensor_has_no_solution():
    assert solve_riccati(first_order(1.1), np.eye(1)) is None
    assert least_gamma(first_order(1.1), np.eye(1), 1e-6) == math.inf
