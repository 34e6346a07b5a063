"""The gains of least expected error under typical losses, with no regard for the worst case."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swobs.designer.analysis.covariance import cost_to_go, mixed, settled_covariance
from swobs.designer.arrays import Array, Indices, transposed
from swobs.designer.methods.dropout.problem import Problem, rescaled, with_even_weight
from swobs.designer.numerics.solvers import descend

_MOST_DOUBLINGS = 11
_MOST_STEPS = 60
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Performance:
    """A table of gains, the covariances at each entry, and the mean J of e' W e."""

    K: Array
    predicted: Array
    corrected: Array
    J: float


def performance(problem: Problem, K: Array) -> Performance | None:
    """Return how the gains do under typical losses, or None if the error's variance diverges."""
    A, chain = problem.A, problem.chain
    corrections, noise = problem.corrections(K), problem.sensor_noise(K)
    settled = settled_covariance(chain, A @ corrections, A @ noise @ A.T + problem.Q)
    if settled is None:
        return None
    predicted = mixed(chain.situation_before, settled)
    corrected = corrections @ predicted @ transposed(corrections) + noise
    J = np.einsum("e,eij,ij->", chain.entry_share, corrected, problem.W)
    return Performance(K, predicted, corrected, float(J))


def users_variances(problem: Problem, gains: Performance) -> Array:
    """Return the variance of each entry's corrected error, in the user's units."""
    covariance = np.tensordot(problem.chain.entry_share, gains.corrected, 1)
    return np.asarray((problem.basis @ covariance @ problem.basis.T).diagonal())


def error_weights(problem: Problem, K: Array) -> Array:
    """Return per entry the L for which a corrected error e costs e' L e, now and later."""
    corrections = problem.corrections(K)
    cost = transposed(corrections) @ problem.W @ corrections
    cost += 1e-12 * np.eye(len(problem.W))
    later = cost_to_go(problem.chain, problem.A @ corrections, cost)
    if later is None:  # at the very edge of stability; the present cost still points downhill
        return np.broadcast_to(problem.W, corrections.shape)
    return problem.W + problem.A.T @ mixed(problem.chain.situation_after, later) @ problem.A


def innovation_covariances(problem: Problem, entries: Indices, predicted: Array) -> Array:
    """Return S = C P C' + R for these entries, with a lost channel's row and column those of I."""
    S = problem.C @ predicted @ problem.C.T + np.diag(problem.R)
    received = problem.received[entries]
    return np.where(received[:, :, None] & received[:, None, :], S, np.eye(len(problem.R)))


def best_gains(
    problem: Problem, predicted: Array, weights: Array | None = None, entries: Indices | None = None
) -> Array:
    """Return the gain that minimises the corrected error, K = P C' inv(S), for `entries` or all.

    A decoupled entry gets the nearest gain with Kx C Bd = Bd, as measured by S and `weights`.
    """
    entries = np.arange(problem.memory.size) if entries is None else entries
    S, n = innovation_covariances(problem, entries, predicted), len(problem.Bd)
    C = problem.received[entries, :, None] * problem.C
    K = transposed(np.linalg.solve(S, C @ predicted))
    if (chosen := problem.decoupled[entries % problem.losses.count]).any():
        G = C[chosen, :, :n] @ problem.Bd
        weighted = transposed(np.linalg.solve(S[chosen], G))
        change = (problem.Bd - K[chosen, :n] @ G) @ np.linalg.solve(weighted @ G, weighted)
        K[chosen, :n] += change
        if weights is not None:
            L = weights[chosen]
            K[chosen, n:] -= np.linalg.solve(L[:, n:, n:], L[:, n:, :n] @ change)
    return K


def least_error(problem: Problem, start: Performance) -> Performance:
    """Return the least-error gains, by policy iteration from gains of finite error."""

    def trials(at: Performance) -> Iterator[Performance | None]:
        step = best_gains(problem, at.predicted, error_weights(problem, at.K)) - at.K
        return (performance(problem, at.K + step / 2**halvings) for halvings in range(8))

    return descend(start, trials, _MOST_STEPS, _TOLERANCE)


def scaled_least_error(problem: Problem) -> tuple[Problem, Performance] | None:
    """Return the problem, scaled so that the least error's covariance is near I, and its gains.

    The result is None if the Riccati recursion finds no gains of finite error. The problem has
    no memory.
    """
    share = problem.chain.entry_share
    for doubling in range(3, _MOST_DOUBLINGS):
        predicted = _riccati(problem, 2**doubling)
        if predicted is None:
            return None
        K = best_gains(problem, predicted)
        scaled = rescaled(problem, np.tensordot(share, predicted, 1))
        problem, K = scaled, _carried(problem, scaled, K)
        if start := performance(evenly := with_even_weight(problem), K):
            found = least_error(evenly, start)
            scaled = with_even_weight(rescaled(problem, np.tensordot(share, found.corrected, 1)))
            start = performance(scaled, _carried(problem, scaled, found.K))
            return (scaled, least_error(scaled, start)) if start else None
    return None


def kalman_error(problem: Problem, start: Performance) -> float:
    """Return the time-varying Kalman filter's J, from seeded runs of its covariance.

    It decouples the same loss sets as the problem.
    """
    runs, settling, samples = 32, 200, 400
    lost = problem.losses.traffic()(np.random.default_rng(0), runs * samples)
    P: Array = np.tile(np.tensordot(problem.chain.entry_share, start.corrected, 1), (runs, 1, 1))
    errors = []
    for sets in problem.losses.sets_of(lost)[0].reshape(runs, samples).T:
        P = problem.A @ P @ problem.A.T + problem.Q
        K = best_gains(problem, P, entries=sets)
        corrections = problem.corrections(K)
        P = corrections @ P @ transposed(corrections) + problem.sensor_noise(K)
        errors.append(np.vdot(P.mean(axis=0), problem.W))
    return float(np.mean(errors[settling:]))


def _riccati(problem: Problem, steps: int) -> Array | None:
    """Return the predicted covariances after so many samples from I, or None if they run away."""
    chain = problem.chain
    predicted: Array = np.tile(np.eye(len(problem.A)), (problem.memory.size, 1, 1))
    # Decoupling can pass on so much sensor noise that I is no measure of the error.
    limit = 1e12 * (1 + problem.sensor_noise(best_gains(problem, predicted)).max())
    for _ in range(steps):
        K = best_gains(problem, predicted)
        corrections = problem.corrections(K)
        corrected = corrections @ predicted @ transposed(corrections) + problem.sensor_noise(K)
        settled = problem.A @ mixed(chain.entry_before, corrected) @ problem.A.T + problem.Q
        predicted = mixed(chain.situation_before, (settled + transposed(settled)) / 2)
        if not np.abs(predicted).max() < limit:
            return None
    return predicted


def _carried(old: Problem, new: Problem, K: Array) -> Array:
    """Return the same gains in the coordinates of another problem."""
    return np.linalg.inv(new.basis) @ old.basis @ K * (new.y_unit / old.y_unit)


def nearest_decoupling(problem: Problem, K: Array) -> Array:
    """Return the nearest gains whose decoupled entries satisfy Kx C Bd = Bd to rounding."""
    K, entries, G, n = K.copy(), problem.decoupled_entries, problem.signatures, len(problem.Bd)
    K[entries, :n] += (problem.Bd - K[entries, :n] @ G) @ np.linalg.pinv(G)
    return K
