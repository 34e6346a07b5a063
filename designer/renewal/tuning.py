"""The renewal law with its noise, in coordinates in which all is of size 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from swobs.designer.arrays import Array, Matrix
from swobs.designer.dropout.problem import Problem
from swobs.designer.renewal.law import Law

FLOOR = 1e-7
"""A variance or weight that keeps the matrices regular, where all is of size 1."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """The law in the coordinates of a problem in (x, d), whose basis keeps x and d apart."""

    problem: Problem
    users_M: Array

    @cached_property
    def law(self) -> Law:
        """The law in these coordinates."""
        problem, n = self.problem, self.users_M.shape[1]
        M = np.linalg.solve(problem.basis[:n, :n], self.users_M) * problem.y_unit
        return Law(problem.A[:n, :n], problem.A[:n, n:], problem.C[:, :n], M, problem.losses)

    @property
    def basis(self) -> Matrix:
        """The user's z is this matrix times the z of `law`."""
        n = len(self.law.A)
        x, d = self.problem.basis[:n, :n], self.problem.basis[n:, n:]
        return np.asarray(block_diag(x, x, d, d))

    def gains_from(self, users_L: Array) -> Array:
        """Return the user's gains in these coordinates."""
        return np.asarray(np.linalg.solve(self.problem.basis, users_L) * self.problem.y_unit)

    @cached_property
    def estimate_errors(self) -> tuple[Array, Array]:
        """Per loss set, how z and how the sensor noise enter the errors of xh and dh."""
        law, q = self.law, self.law.Bd.shape[1]
        below = ((0, 0), (0, q), (0, 0))
        E = np.pad(law.state_errors(), below)
        E[:, -q:, -q:] = np.eye(q)
        return E, np.pad(-law.M, below)

    @cached_property
    def residuals(self) -> tuple[Array, Array]:
        """Per loss set, how z and how the sensor noise enter C xh - y, where y arrives."""
        law, received = self.law, self.law.losses.received[:, :, None]
        of_noise = law.C @ law.M - np.eye(len(law.C))
        return received * (-law.C @ law.state_errors()), received * of_noise

    def noise_inputs(self, L: Array) -> Array:
        """Return per loss set how the sensor noise enters the next z."""
        inputs = self.law.corrected @ L @ self.residuals[1]
        inputs[:, : len(self.law.A)] = -self.law.A @ self.law.M
        return inputs

    @cached_property
    def process_noise(self) -> Matrix:
        """The covariance that w and the change in d add to z."""
        (n, q), Q = self.law.Bd.shape, self.problem.Q
        return np.asarray(block_diag(Q[:n, :n], FLOOR * np.eye(n + q), Q[n:, n:]))
