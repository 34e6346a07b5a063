"""The Kalman filter on the spec's own model and noise: the yardstick for every method."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import solve_discrete_are

from swobs.designer.arrays import Array, Flags, Matrix
from swobs.designer.dropout.problem import Problem
from swobs.designer.dropout.task import Task


def kalman_steps(task: Task, received: Flags) -> Iterator[tuple[Matrix, Matrix]]:
    """Yield per row of received channels the gain K, and the covariance of the corrected error.

    K = P C' inv(C P C' + R) over the received channels, where P is the predicted covariance.
    """
    problem = _scaled(task)
    A, basis, R = problem.A, problem.basis, np.diag(problem.R)
    P = identity = np.eye(len(A))
    for arrived in received:
        C = problem.C * arrived[:, None]
        K = np.linalg.solve(C @ P @ C.T + R, C @ P).T
        correction = identity - K @ C
        P = correction @ P @ correction.T + K @ R @ K.T  # Joseph's form stays positive definite
        yield basis @ K / problem.y_unit, basis @ P @ basis.T
        P = A @ P @ A.T + problem.Q


def steady_gain(task: Task) -> Matrix | None:
    """Return the gain at which the filter settles if nothing is lost, or None if it does not."""
    problem = _scaled(task)
    A, C, R = problem.A, problem.C, np.diag(problem.R)
    try:
        P = solve_discrete_are(A.T, C.T, (problem.Q + problem.Q.T) / 2, R)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return np.asarray(problem.basis @ np.linalg.solve(C @ P @ C.T + R, C @ P).T / problem.y_unit)


def filtered(task: Task, gains: Iterable[Matrix], u: Array, y: Array) -> Array:
    """Return z[k|k] for the plant's twin, given each sample's gain. NaN in y counts as lost.

    `u`, `y` and the result are indexed by run, sample and entry: the runs share their gains.
    """
    Az, Cz = task.model.Az, task.model.Cz
    y = np.where(np.isnan(y), 0.0, y)  # the gain's column is zero there
    estimates = np.empty((*y.shape[:2], len(Az)))
    z = np.zeros((len(y), len(Az)))
    for k, K in enumerate(gains):
        estimates[:, k] = z = z + (y[:, k] - z @ Cz.T) @ K.T
        z = z @ Az.T
        z[:, : u.shape[2]] += u[:, k]
    return estimates


def _scaled(task: Task) -> Problem:
    """Return the model in units that keep P well conditioned, with no variance of zero."""
    return task.problem(np.zeros(task.losses.count, dtype=bool))
