"""Minimum-variance estimation under random losses, posed in well-scaled coordinates.

The plant is z[k+1] = A z + w and y = C z + v, where w has the covariance Q. An observer corrects
its prediction of z by K times the innovation, with K taken from a table by the channels that
arrive. Every design for lost samples, and the Kalman filter that it is compared with, starts from
this problem.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.analysis.covariance import JumpChain, jump_chain
from swobs.designer.analysis.kalman import propagate_covariance, steady_state_covariance
from swobs.designer.arrays import Array, Flags, Indices, Matrix, spectral_radius, transpose_each
from swobs.designer.graph import Graph
from swobs.designer.model.availability import Node, bounded_bursts
from swobs.designer.model.disturbance import AugmentedModel
from swobs.designer.model.losses import Losses
from swobs.designer.numerics.scaling import state_scales

_NOISE_FLOOR = 1e-8
"""The share of its natural variance that a state or sensor gets if the spec gives it none."""
_MIN_SENSOR_NOISE = 1e-12
"""The least such share for a sensor that has noise. Two that repeat each other need it."""
_WEIGHT_FLOOR = 1e-3
"""The share of the weight that is spread evenly, so that no state's error is free to grow."""
FAR_TOO_SLOW = 0.01
"""A Kalman filter's 1 - decay, as a share of the one that is wanted."""
_FAR_TOO_LARGE = 1e8
"""Its variance, in units of a few samples' noise. Then its own units are better to start in."""


@dataclass(frozen=True, eq=False)
class EstimationProblem:
    """Minimise the mean of e' W e over a table of gains K, where e is the corrected error in z.

    The table has an entry per state h of its memory and loss set s, at the flat index `h *
    losses.count + s`. The spec's z is `basis` times this one, and the spec's y is `y_scale` times
    this one. `basis` is lower triangular, so the block `state` still spans x.
    """

    A: Matrix
    C: Matrix
    Bd: Matrix
    Q: Matrix
    R: Array
    """The variance of each sensor."""
    W: Matrix
    state: slice
    """The block x of z."""
    basis: Matrix
    y_scale: Array
    losses: Losses
    decoupled: Flags
    """Per loss set, whether the x rows of its gains must satisfy K C Bd = Bd."""
    memory: Indices
    """The next h, per h and s."""

    @property
    def internal_model(self) -> slice:
        """The block of z that follows x: the disturbance and the rest of its model, if tracked."""
        return slice(self.state.stop, len(self.A))

    @cached_property
    def switching(self) -> tuple[Graph, list[Node]]:
        """The graph of the sequences of entries that a certificate must cover, and its nodes."""
        return bounded_bursts(self.losses).product(self.memory)

    @cached_property
    def chain(self) -> JumpChain:
        """How the entries follow each other under typical losses."""
        return jump_chain(self.losses, self.memory)

    @cached_property
    def received(self) -> Flags:
        """Per entry and channel, whether it arrives."""
        return np.tile(self.losses.received, (len(self.memory), 1))

    @cached_property
    def received_rows(self) -> Array:
        """Per entry, C with zeros for the lost channels."""
        return self.received[:, :, None] * self.C

    @cached_property
    def decoupled_entries(self) -> Indices:
        """The entries whose loss set is decoupled."""
        return np.flatnonzero(np.tile(self.decoupled, len(self.memory)))

    @cached_property
    def signatures(self) -> Array:
        """Per decoupled entry, C Bd with the lost rows zeroed: how d shows in the innovation."""
        signature = self.C[:, self.state] @ self.Bd
        return self.received[self.decoupled_entries, :, None] * signature

    def correction_matrices(self, K: Array) -> Array:
        """Return I - K C, which takes the predicted error to the corrected one."""
        return np.eye(len(self.A)) - K @ self.C

    def error_matrices(self, K: Array) -> Array:
        """Return F = (I - K C) A, which takes one corrected error to the next."""
        return self.correction_matrices(K) @ self.A

    def sensor_noise(self, K: Array) -> Array:
        """Return K R K', the covariance that a correction adds."""
        return K * self.R @ transpose_each(K)

    def predict(self, corrected: Array) -> Array:
        """Return the covariance after the time update, A P A' + Q."""
        return self.A @ corrected @ self.A.T + self.Q

    def correct(self, predicted: Array, K: Array) -> Array:
        """Return the covariance after the measurement update with the gains K."""
        return propagate_covariance(predicted, self.correction_matrices(K), K, self.R)

    def unscale_gains(self, K: Array) -> Array:
        """Return the gains in the spec's units, indexed by h and s."""
        gains = self.basis @ K / self.y_scale * self.received[:, None, :]
        return gains.reshape(*self.memory.shape, *K.shape[1:])

    def scale_gains(self, K: Array) -> Array:
        """Undo `unscale_gains`."""
        return np.asarray(
            _triangular_inverse(self.basis) @ K.reshape(-1, *K.shape[2:]) * self.y_scale
        )

    def unscale_factors(self, factors: Array) -> Array:
        """Return the factors of a certificate in the spec's units."""
        return np.asarray(factors @ _triangular_inverse(self.basis))


def scaled_problem(
    model: AugmentedModel,
    Bd: Matrix,
    sensor: Array,
    weight: Array,
    losses: Losses,
    decoupled: Flags,
) -> EstimationProblem:
    """Return the problem of a table with no memory, with each state divided by its scale.

    `sensor` holds the sensors' standard deviations, and `weight` multiplies the error in x.
    """
    natural = state_scales(model.Az, model.Q, model.Cz, sensor**2) ** 2
    Q, R = floor_noise(model, sensor**2, natural)
    W = np.zeros_like(Q)
    W[model.state, model.state] = model.basis.T * weight**2 @ model.basis
    problem = EstimationProblem(
        A=model.Az,
        C=model.Cz,
        Bd=Bd,
        Q=Q,
        R=R,
        W=W,
        state=model.state,
        basis=np.eye(len(Q)),
        y_scale=np.ones(len(R)),
        losses=losses,
        decoupled=decoupled,
        memory=np.zeros((1, losses.count), dtype=np.int64),
    )
    return whiten(problem, np.diag(natural))


def whiten(problem: EstimationProblem, covariance: Matrix) -> EstimationProblem:
    """Return the problem in coordinates in which this covariance of the error is I."""
    basis = np.linalg.cholesky(covariance + 1e-10 * np.diag(covariance.diagonal()))
    inverse, x = _triangular_inverse(basis), problem.state
    C = problem.C @ basis
    y_scale = np.sqrt((C**2).sum(axis=1) + problem.R)
    return replace(
        problem,
        A=inverse @ problem.A @ basis,
        C=C / y_scale[:, None],
        Bd=inverse[x, x] @ problem.Bd,
        Q=inverse @ problem.Q @ inverse.T,
        R=problem.R / y_scale**2,
        W=basis.T @ problem.W @ basis,
        basis=problem.basis @ basis,
        y_scale=problem.y_scale * y_scale,
    )


def regularise_weight(problem: EstimationProblem) -> EstimationProblem:
    """Return the problem with W of trace 1, and a little weight on every direction."""
    size = len(problem.W)
    W = problem.W / np.trace(problem.W)
    return replace(problem, W=(1 - _WEIGHT_FLOOR) * W + _WEIGHT_FLOOR * np.eye(size) / size)


def steady_filter(problem: EstimationProblem) -> tuple[Matrix, Matrix] | None:
    """Return the steady Kalman filter's error transition and predicted covariance, if it has any.

    Losses count as more sensor noise, which passes as much information on average.
    """
    A, C = problem.A, problem.C
    R = problem.R / (problem.losses.probabilities @ problem.losses.received)
    if (P := steady_state_covariance(A, C, problem.Q, R)) is None:
        return None
    return np.linalg.solve(np.eye(len(A)) + P @ (C.T / R @ C), A), P


def ensure_fading_memory(problem: EstimationProblem, decay: float) -> EstimationProblem:
    """Return the problem, with more process noise if its Kalman filter is far slower than `decay`.

    A search from so slow a filter would start too far from any certified gains, and badly scaled.
    The added noise gives the fading-memory filter, which forgets its past at the rate `decay`, as a
    certified one must.
    """
    A, C, Q, R = problem.A, problem.C, problem.Q, problem.R
    if (P := steady_state_covariance(A, C, Q, R)) is not None:
        pole = spectral_radius(np.linalg.solve(np.eye(len(A)) + P @ (C.T / R @ C), A))
        if 1 - pole > FAR_TOO_SLOW * (1 - decay):
            return whiten(problem, np.diag(P.diagonal())) if P.max() > _FAR_TOO_LARGE else problem
    if (P := steady_state_covariance(A / decay, C, Q, R)) is None:
        return problem
    return whiten(replace(problem, Q=Q + (1 - decay**2) * P), np.diag(P.diagonal()))


def floor_noise(model: AugmentedModel, R: Array, natural: Array) -> tuple[Matrix, Array]:
    """Return Q and R with no zero variance, given a natural variance for each entry of z."""
    output = model.Cz**2 @ natural
    output = np.where(output > 0, output, 1.0)
    R = np.where(R > 0, np.maximum(R, _MIN_SENSOR_NOISE * output), _NOISE_FLOOR * output)
    given = model.Q.diagonal()
    return model.Q + _NOISE_FLOOR * np.diag(np.where(given > 0, given, natural)), R


def _triangular_inverse(lower: Matrix) -> Matrix:
    return np.asarray(scipy.linalg.solve_triangular(lower, np.eye(len(lower)), lower=True))
