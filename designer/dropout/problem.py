"""The choice of gains as an optimisation problem, in coordinates in which all is of size 1."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.arrays import Array, Flags, Indices, Matrix, spectral_radius, transposed
from swobs.designer.dropout.covariance import Chain, chain_of
from swobs.designer.dropout.model import Model
from swobs.designer.losses.sets import Losses

_NOISE_FLOOR = 1e-8
"""The share of its natural variance that a state or sensor gets if the spec gives it none."""
_FINEST_SENSOR = 1e-12
"""The least such share for a sensor that has some. Two that repeat each other need it."""
_WEIGHT_FLOOR = 1e-3
"""The share of the weight that is spread evenly, so that no state's error is free to grow."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the mean of e' W e over a table of gains K, with one entry per (h, s).

    The user's z is `basis` times this one, and the user's y is `y_unit` times this one. `basis`
    is lower triangular, so the first `len(Bd)` entries still span x. Tables are flat here: entry
    `h * losses.count + s`.
    """

    A: Matrix
    C: Matrix
    Bd: Matrix
    Q: Matrix
    R: Array
    """The variance of each sensor."""
    W: Matrix
    basis: Matrix
    y_unit: Array
    losses: Losses
    decoupled: Flags
    """Per loss set, whether the x rows of its gains must satisfy K C Bd = Bd."""
    memory: Indices

    @cached_property
    def chain(self) -> Chain:
        """How the entries follow each other under typical losses."""
        return chain_of(self.losses, self.memory)

    @cached_property
    def received(self) -> Flags:
        """Per entry and channel, whether it arrives."""
        return np.tile(self.losses.received, (len(self.memory), 1))

    @cached_property
    def decoupled_entries(self) -> Indices:
        """The entries whose loss set is decoupled."""
        return np.flatnonzero(np.tile(self.decoupled, len(self.memory)))

    @cached_property
    def signatures(self) -> Array:
        """Per decoupled entry, C Bd with the lost rows zeroed: how d shows in the innovation."""
        signature = self.C[:, : len(self.Bd)] @ self.Bd
        return self.received[self.decoupled_entries, :, None] * signature

    def corrections(self, K: Array) -> Array:
        """Return I - K C, which takes the predicted error to the corrected one."""
        return np.eye(len(self.A)) - K @ self.C

    def error_matrices(self, K: Array) -> Array:
        """Return F = (I - K C) A, which takes one corrected error to the next."""
        return self.corrections(K) @ self.A

    def sensor_noise(self, K: Array) -> Array:
        """Return K R K', the covariance that a correction adds."""
        return K * self.R @ transposed(K)

    def users_gains(self, K: Array) -> Array:
        """Return the gains in the user's units, indexed by h and s."""
        gains = self.basis @ K / self.y_unit * self.received[:, None, :]
        return gains.reshape(*self.memory.shape, *K.shape[1:])

    def own_gains(self, K: Array) -> Array:
        """Undo `users_gains`."""
        return np.asarray(_inverse(self.basis) @ K.reshape(-1, *K.shape[2:]) * self.y_unit)

    def users_factors(self, factors: Array) -> Array:
        """Return the factors of a certificate in the user's units."""
        return np.asarray(factors @ _inverse(self.basis))


def problem_of(
    model: Model, Bd: Matrix, sensor: Array, weight: Array, losses: Losses, decoupled: Flags
) -> Problem:
    """Return the problem of a table with no memory, roughly scaled. `weight` is per entry of x."""
    Q, R, natural = _floored_noise(model, sensor**2)
    W = np.diag(np.pad(weight**2, (0, len(Q) - len(weight))))
    memory = np.zeros((1, losses.count), dtype=np.int64)
    units = np.eye(len(Q)), np.ones(len(R))
    problem = Problem(model.Az, model.Cz, Bd, Q, R, W, *units, losses, decoupled, memory)
    return rescaled(problem, np.diag(natural))


def rescaled(problem: Problem, covariance: Matrix) -> Problem:
    """Return the problem in coordinates in which this covariance of the error is I."""
    basis = np.linalg.cholesky(covariance + 1e-10 * np.diag(covariance.diagonal()))
    inverse, n = _inverse(basis), len(problem.Bd)
    C = problem.C @ basis
    y_unit = np.sqrt((C**2).sum(axis=1) + problem.R)
    return replace(
        problem,
        A=inverse @ problem.A @ basis,
        C=C / y_unit[:, None],
        Bd=inverse[:n, :n] @ problem.Bd,
        Q=inverse @ problem.Q @ inverse.T,
        R=problem.R / y_unit**2,
        W=basis.T @ problem.W @ basis,
        basis=problem.basis @ basis,
        y_unit=problem.y_unit * y_unit,
    )


def with_even_weight(problem: Problem) -> Problem:
    """Return the problem with W of trace 1, and a little weight on every direction."""
    size = len(problem.W)
    W = problem.W / np.trace(problem.W)
    return replace(problem, W=(1 - _WEIGHT_FLOOR) * W + _WEIGHT_FLOOR * np.eye(size) / size)


def _inverse(lower: Matrix) -> Matrix:
    return np.asarray(scipy.linalg.solve_triangular(lower, np.eye(len(lower)), lower=True))


def _floored_noise(model: Model, R: Array) -> tuple[Matrix, Array, Array]:
    """Return Q and R with no zero variance, and a natural variance for each entry of z.

    That is what the noise builds up in a few samples or, where no noise reaches, the least that
    the sensors could resolve. Both follow a change of units.
    """
    A = model.Az / max(1.0, spectral_radius(model.Az))
    reached, C, resolved = model.Q, model.Cz, np.zeros(len(A))
    for _ in A:
        reached = A @ reached @ A.T + model.Q
        resolved += 1 / np.where(R > 0, R, 1.0) @ C**2
        C = C @ A
    unreached = 1 / np.where(resolved > 0, resolved, 1.0)
    natural = np.where(reached.diagonal() > 0, reached.diagonal(), unreached)
    seen = model.Cz**2 @ natural
    seen = np.where(seen > 0, seen, 1.0)
    R = np.where(R > 0, np.maximum(R, _FINEST_SENSOR * seen), _NOISE_FLOOR * seen)
    own = model.Q.diagonal()
    return model.Q + _NOISE_FLOOR * np.diag(np.where(own > 0, own, natural)), R, natural
