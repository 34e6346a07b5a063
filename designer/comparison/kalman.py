"""The Kalman filter on the spec's own model and noise: the yardstick for every method."""

import numpy as np
from scipy.linalg import solve_discrete_are

from swobs.designer.arrays import Array, Flags, Matrix
from swobs.designer.comparison.riccati import Filter
from swobs.designer.dropout.problem import Problem
from swobs.designer.dropout.task import Task


def kalman_gains(task: Task, received: Flags) -> Array:
    """Return per row of received channels the gain K, whose column is zero for a lost one."""
    problem, active = _scaled(task), np.zeros(len(received), np.int64)
    scaled = Filter(problem.A[None], problem.C[None], problem.Q, problem.R, active, received)
    return np.asarray(problem.basis @ scaled.gains(np.eye(len(problem.A))) / problem.y_unit)


def steady_gain(task: Task) -> Matrix | None:
    """Return the gain at which the filter settles if nothing is lost, or None if it does not."""
    problem = _scaled(task)
    A, C, R = problem.A, problem.C, np.diag(problem.R)
    try:
        P = solve_discrete_are(A.T, C.T, (problem.Q + problem.Q.T) / 2, R)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return np.asarray(problem.basis @ np.linalg.solve(C @ P @ C.T + R, C @ P).T / problem.y_unit)


def _scaled(task: Task) -> Problem:
    """Return the model in units that keep P well conditioned, with no variance of zero."""
    return task.problem_as_given(np.zeros(task.losses.count, dtype=bool))
