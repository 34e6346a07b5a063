"""The solver for coupled Lyapunov inequalities, against SciPy and CVXPY."""

import cvxpy
import numpy as np
import pytest
import scipy.linalg

from swobs.designer.numerics.covariance_bounds import Conditions, least_bounds

IDENTITY = np.eye(3)


def contractions(count, norm, seed):
    F = np.random.default_rng(seed).normal(size=(count, 3, 3))
    return norm * F / np.linalg.matrix_norm(F, ord=2)[:, None, None]


def slacks(conditions, X):
    """Yield each condition's slack, given the half of Q that the solver may leave out."""
    for target, source, F, Q in zip(*vars(conditions).values(), strict=True):
        after, before = (
            sum(w * x for w, x in zip(each, X, strict=True)) for each in (target, source)
        )
        yield after - F @ before @ F.T - Q / 2


def test_one_condition_gives_about_the_solution_of_lyapunovs_equation():
    F, one = contractions(1, 0.99, 0), np.ones((1, 1))
    (X,) = least_bounds(Conditions(one, one, F, IDENTITY[None]), one[0])
    exact = scipy.linalg.solve_discrete_lyapunov(F[0], IDENTITY)
    assert np.linalg.eigvalsh(X - exact / 2).min() > 0
    assert np.trace(X) < 1.25 * np.trace(exact)


@pytest.mark.parametrize("seed", range(3))
def test_coupled_conditions_hold_at_about_the_least_trace(seed):
    random, weights = np.random.default_rng(seed), np.full(3, 1 / 3)
    target, source = (np.vstack([np.eye(3), random.dirichlet(np.ones(3), 9)]) for _ in range(2))
    conditions = Conditions(
        target, source[::-1], contractions(12, 0.98, seed), np.tile(IDENTITY, (12, 1, 1))
    )
    X = least_bounds(conditions, weights)
    assert min(np.linalg.eigvalsh(each).min() for each in slacks(conditions, X)) > 0
    unknowns = [cvxpy.Variable((3, 3), symmetric=True) for _ in weights]
    rules = [each - IDENTITY / 2 >> 0 for each in slacks(conditions, unknowns)]
    least = cvxpy.Problem(cvxpy.Minimize(cvxpy.trace(sum(unknowns)) / 3), rules).solve()
    assert least / 2 < np.trace(X.mean(axis=0)) < 1.25 * least


def test_stable_steps_whose_product_is_unstable_have_no_bound():
    shear, ones = np.array([[0.5, 2.0], [0.0, 0.5]]), np.ones((3, 1))
    F, Q = np.array([shear, shear.T, 0 * shear]), np.tile(np.eye(2), (3, 1, 1))
    assert least_bounds(Conditions(ones, ones, F, Q), ones[0]) is None
    assert least_bounds(Conditions(ones[1:], ones[1:], F[1:], Q[1:]), ones[0]) is not None
