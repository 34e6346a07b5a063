"""The baseline designer: one semidefinite program over the whole switching graph at every step.

It starts where swobs does, from the least-error gains in well-scaled coordinates, and has no
memory. Only the refinement differs.
"""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from swobs.designer.analysis.estimation import EstimationProblem
from swobs.designer.analysis.kalman import innovation_covariance, measurement_gain
from swobs.designer.analysis.least_error import (
    EvaluatedGains,
    error_weights,
    evaluate_gains,
    least_error_gains,
)
from swobs.designer.arrays import Array
from swobs.designer.graph import Graph
from swobs.designer.methods.dropout.feasibility import decoupled_sets
from swobs.designer.methods.dropout.refinement import Iterate, edge_constraints
from swobs.designer.methods.dropout.search import sdp_start
from swobs.designer.methods.task import loss_task
from swobs.designer.numerics.barrier import LyapunovCertificate
from swobs.designer.numerics.lyapunov import attained_decay, initial_certificate, minimise_decay
from swobs.designer.spec.schema import Spec

_MAX_STEPS = 12
_WORTH_ANOTHER_STEP = 0.99
"""Stop once a step leaves more than this share of the mean squared error."""
_MARGIN = 0.02


@dataclass(frozen=True, eq=False)
class Baseline:
    """A spec's problem, with the gains that would be best if nothing had to be certified."""

    problem: EstimationProblem
    graph: Graph
    decay: float
    least_error: EvaluatedGains

    def design(self) -> tuple[Iterate, int]:
        """Return certified gains, and the number of steps that refined them."""
        if solution := self.unrefined():
            return solution, 0
        solution, steps, falls = self.start(), 0, True
        while falls and steps < _MAX_STEPS:
            last, solution, steps = solution, self.step(solution), steps + 1
            falls = solution.gains.J < _WORTH_ANOTHER_STEP * last.gains.J
        return solution, steps

    def unrefined(self) -> Iterate | None:
        """Return the least-error gains, if they certify as they are."""
        F = self.problem.error_matrices(self.least_error.K[self.graph.label])
        certificate = minimise_decay(self.graph, F, initial_certificate(self.graph, F), self.decay)
        return Iterate(self.least_error, certificate) if certificate.decay <= self.decay else None

    def start(self) -> Iterate:
        """Return certified gains from a small SDP, on the sustainable sets and total loss alone."""
        sustainable = int(self.problem.losses.sustainable.sum())
        constraints = edge_constraints(self.problem, self.decay ** (1 + _MARGIN), None, sustainable)
        found = sdp_start(self.problem, constraints)
        if found is None:
            raise RuntimeError("The baseline found no certified start.")
        return self._checked(found[0], found[1].factors)

    def step(self, solution: Iterate) -> Iterate:
        """Minimise the sum of p trace(W (K - K*) S (K - K*)') over the gains and X >= 0.2 I.

        K* is a set's Kalman gain at the present covariance. With G an edge's error matrix in
        coordinates in which each node's present Lyapunov matrix is I, every edge must keep

            [decay^2 X_source, G'; G, 2 I - X_target] >= 0
        """
        problem, graph, T = self.problem, self.graph, solution.certificate.factors
        A, C, identity = problem.A, problem.C, np.eye(len(problem.A))
        K = [cp.Variable(C.T.shape) @ np.diag(received * 1.0) for received in problem.received]
        X = [cp.Variable(A.shape, symmetric=True) for _ in T]
        demands = [X_node >> 0.2 * identity for X_node in X]
        squared = self.decay ** (2 + 2 * _MARGIN)
        for source, target, entry in zip(graph.source, graph.target, graph.label, strict=True):
            G = T[target] @ (identity - K[entry] @ C) @ (A @ np.linalg.inv(T[source]))
            block = cp.bmat([[squared * X[source], G.T], [G, 2 * identity - X[target]]])
            demands.append(block >> 0)
        for entry, signature in zip(problem.decoupled_entries, problem.signatures, strict=True):
            demands.append(K[entry][problem.state] @ signature == problem.Bd)
        program = cp.Problem(cp.Minimize(self._excess_error(solution.gains, K)), demands)
        with warnings.catch_warnings(action="ignore"):  # the result is rechecked
            program.solve(cp.CLARABEL, max_threads=1)
        new_K, new_X = (np.stack([matrix.value for matrix in stack]) for stack in (K, X))
        return self._best_towards(solution, new_K, new_X)

    def _best_towards(self, solution: Iterate, K: Array, X: Array) -> Iterate:
        """Return the best of a few points on the way, all certified since the SDP is convex.

        Whole steps alone overshoot on some plants, and never settle.
        """
        points = [solution]
        for share in (1.0, 0.5, 0.25):
            roots = np.linalg.cholesky(share * X + (1 - share) * np.eye(X.shape[-1])).mT
            gains = share * K + (1 - share) * solution.gains.K
            points.append(self._checked(gains, roots @ solution.certificate.factors))
        return min(points, key=lambda point: point.gains.J)

    def _excess_error(self, gains: EvaluatedGains, K: list[cp.Expression]) -> cp.Expression:
        problem = self.problem
        S = innovation_covariance(gains.predicted, problem.received_rows, problem.R)
        best = measurement_gain(gains.predicted, problem.received_rows, S)
        W = (
            problem.chain.entry_probability[:, None, None]
            * error_weights(problem, gains.K)
            / gains.J
        )
        left, right = np.linalg.cholesky(W).mT, np.linalg.cholesky(S)
        return sum(cp.sum_squares(left[s] @ (K[s] - best[s]) @ right[s]) for s in range(len(K)))

    def _checked(self, K: Array, factors: Array) -> Iterate:
        F = self.problem.error_matrices(K[self.graph.label])
        decay, gains = attained_decay(self.graph, F, factors), evaluate_gains(self.problem, K)
        if decay > self.decay or gains is None:
            raise RuntimeError(f"The baseline's gains fail the recheck, at the decay {decay}.")
        return Iterate(gains, LyapunovCertificate(factors, decay))


def baseline_of(spec: Spec) -> Baseline:
    """Return the baseline's problem for a spec."""
    task = loss_task(spec, spec.observer.method)
    found = least_error_gains(task.tuning_problem(decoupled_sets(task)))
    if found is None:
        raise RuntimeError("The baseline found no gains of finite error.")
    problem, least_error = found
    graph, _ = problem.switching
    return Baseline(problem, graph, task.target_decay, least_error)
