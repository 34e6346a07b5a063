"""The gain table of least expected error under typical losses, with no regard for the worst case.

This is the optimal jump linear estimator. Its covariances solve coupled Riccati equations, here by
value iteration until the gains are stable in mean square, and then by policy iteration. A decoupled
entry has Kitanidis's minimum-variance unbiased gain in place of Kalman's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swobs.designer.analysis.covariance import cost_to_go, expectation, stationary_covariance
from swobs.designer.analysis.estimation import (
    EstimationProblem,
    regularise_weight,
    steady_filter,
    whiten,
)
from swobs.designer.analysis.kalman import innovation_covariance, measurement_gain
from swobs.designer.arrays import Array, Indices, transpose_each
from swobs.designer.numerics.solvers import backtracking_descent

_MAX_DOUBLINGS = 11
_MAX_STEPS = 60
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class EvaluatedGains:
    """A table of gains, the covariances at each entry, and the mean J of e' W e."""

    K: Array
    predicted: Array
    corrected: Array
    J: float


def least_error_gains(
    problem: EstimationProblem,
) -> tuple[EstimationProblem, EvaluatedGains] | None:
    """Return the problem, whitened so that the least error's covariance is near I, and its gains.

    The problem has no memory. The result is None if no gains of finite error are found.
    """
    probability = problem.chain.entry_probability
    # A slow filter settles in more samples than value iteration can afford, so it starts settled.
    if steady := steady_filter(problem):
        problem = whiten(problem, steady[1])
    for doubling in range(3, _MAX_DOUBLINGS):
        predicted = _iterate_riccati(problem, 2**doubling)
        if predicted is None:
            return None
        K = minimum_variance_gains(problem, predicted)
        scaled = whiten(problem, np.tensordot(probability, predicted, 1))
        problem, K = scaled, _transform_gains(problem, scaled, K)
        if start := evaluate_gains(regularised := regularise_weight(problem), K):
            found = _policy_iteration(regularised, start)
            scaled = regularise_weight(
                whiten(problem, np.tensordot(probability, found.corrected, 1))
            )
            start = evaluate_gains(scaled, _transform_gains(problem, scaled, found.K))
            return (scaled, _policy_iteration(scaled, start)) if start else None
    return None


def evaluate_gains(problem: EstimationProblem, K: Array) -> EvaluatedGains | None:
    """Return the stationary covariances and cost of K, or None if the error's variance diverges."""
    F, chain = problem.A @ problem.correction_matrices(K), problem.chain
    stationary = stationary_covariance(chain, F, problem.predict(problem.sensor_noise(K)))
    if stationary is None:
        return None
    predicted = expectation(chain.mode_before, stationary)
    corrected = problem.correct(predicted, K)
    J = np.einsum("e,eij,ij->", chain.entry_probability, corrected, problem.W)
    return EvaluatedGains(K, predicted, corrected, float(J))


def minimum_variance_gains(
    problem: EstimationProblem,
    predicted: Array,
    weights: Array | None = None,
    entries: Indices | None = None,
) -> Array:
    """Return the Kalman gain at each predicted covariance, for `entries` or for all.

    A decoupled entry gets the nearest gain with Kx C Bd = Bd, in the norm trace(L dK S dK') of the
    innovation covariance S and the `weights` L.
    """
    entries = np.arange(problem.memory.size) if entries is None else entries
    C, x, rest = problem.received_rows[entries], problem.state, problem.internal_model
    S = innovation_covariance(predicted, C, problem.R)
    K = measurement_gain(predicted, C, S)
    if (chosen := problem.decoupled[entries % problem.losses.count]).any():
        G = C[chosen, :, x] @ problem.Bd
        weighted = transpose_each(np.linalg.solve(S[chosen], G))
        change = (problem.Bd - K[chosen, x] @ G) @ np.linalg.solve(weighted @ G, weighted)
        K[chosen, x] += change
        if weights is not None:
            L = weights[chosen]
            K[chosen, rest] -= np.linalg.solve(L[:, rest, rest], L[:, rest, x] @ change)
    return K


def error_weights(problem: EstimationProblem, K: Array) -> Array:
    """Return per entry the L for which a corrected error e costs e' L e, now and later."""
    corrections = problem.correction_matrices(K)
    cost = transpose_each(corrections) @ problem.W @ corrections
    cost += 1e-12 * np.eye(len(problem.W))
    later = cost_to_go(problem.chain, problem.A @ corrections, cost)
    if later is None:  # at the very edge of stability; the present cost still points downhill
        return np.broadcast_to(problem.W, corrections.shape)
    return problem.W + problem.A.T @ expectation(problem.chain.mode_after, later) @ problem.A


def error_variances(problem: EstimationProblem, gains: EvaluatedGains) -> Array:
    """Return the variance of the corrected error in each entry of z, in the spec's units."""
    covariance = np.tensordot(problem.chain.entry_probability, gains.corrected, 1)
    return np.asarray((problem.basis @ covariance @ problem.basis.T).diagonal())


def kalman_filter_cost(problem: EstimationProblem, start: EvaluatedGains) -> float:
    """Return the time-varying Kalman filter's J, from seeded runs of its covariance.

    It decouples the same loss sets as the problem.
    """
    runs, settling, samples = 32, 200, 400
    lost = problem.losses.traffic()(np.random.default_rng(0), runs * samples)
    P: Array = np.tile(
        np.tensordot(problem.chain.entry_probability, start.corrected, 1), (runs, 1, 1)
    )
    errors = []
    for sets in problem.losses.sets_of(lost)[0].reshape(runs, samples).T:
        P = problem.predict(P)
        P = problem.correct(P, minimum_variance_gains(problem, P, entries=sets))
        errors.append(np.vdot(P.mean(axis=0), problem.W))
    return float(np.mean(errors[settling:]))


def _iterate_riccati(problem: EstimationProblem, steps: int) -> Array | None:
    """Return the predicted covariances after so many samples from I, or None if they run away."""
    chain = problem.chain
    predicted: Array = np.tile(np.eye(len(problem.A)), (problem.memory.size, 1, 1))
    # Decoupling can pass on so much sensor noise that I is no measure of the error.
    limit = 1e12 * (1 + problem.sensor_noise(minimum_variance_gains(problem, predicted)).max())
    for _ in range(steps):
        corrected = problem.correct(predicted, minimum_variance_gains(problem, predicted))
        per_mode = problem.predict(expectation(chain.entry_before, corrected))
        predicted = expectation(chain.mode_before, (per_mode + transpose_each(per_mode)) / 2)
        if not np.abs(predicted).max() < limit:
            return None
    return predicted


def _policy_iteration(problem: EstimationProblem, start: EvaluatedGains) -> EvaluatedGains:
    """Return the least-error gains, by policy iteration from gains of finite error."""

    def trials(at: EvaluatedGains) -> Iterator[EvaluatedGains | None]:
        step = minimum_variance_gains(problem, at.predicted, error_weights(problem, at.K)) - at.K
        return (evaluate_gains(problem, at.K + step / 2**halvings) for halvings in range(8))

    return backtracking_descent(start, trials, _MAX_STEPS, _TOLERANCE)


def _transform_gains(old: EstimationProblem, new: EstimationProblem, K: Array) -> Array:
    """Return the same gains in the coordinates of another problem."""
    return np.linalg.inv(new.basis) @ old.basis @ K * (new.y_scale / old.y_scale)
