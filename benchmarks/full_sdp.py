"""The baseline designer: one semidefinite program over the whole loss graph at every step.

It starts where swobs does, from the least-error gains in well-scaled coordinates, and has no
memory. Only the refinement differs.
"""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.graph import Graph
from swobs.designer.methods.dropout.feasibility import decoupled_sets
from swobs.designer.methods.dropout.least_error import (
    Performance,
    error_weights,
    innovation_covariances,
    performance,
    scaled_least_error,
)
from swobs.designer.methods.dropout.problem import Problem, task_of
from swobs.designer.methods.dropout.refinement import Solution, constraints_of
from swobs.designer.methods.dropout.search import certified_start
from swobs.designer.model.availability import loss_graph
from swobs.designer.numerics.barrier import Certificate
from swobs.designer.numerics.lyapunov import attained_decay, loose_certificate, tightened
from swobs.designer.spec.schema import Spec

_MOST_STEPS = 12
_WORTH_ANOTHER_STEP = 0.99
"""Stop once a step leaves more than this share of the mean squared error."""
_MARGIN = 0.02


@dataclass(frozen=True, eq=False)
class Baseline:
    """A spec's problem, with the gains that would be best if nothing had to be certified."""

    problem: Problem
    graph: Graph
    decay: float
    least_error: Performance

    def design(self) -> tuple[Solution, int]:
        """Return certified gains, and the number of steps that refined them."""
        if solution := self.unrefined():
            return solution, 0
        solution, steps, falls = self.start(), 0, True
        while falls and steps < _MOST_STEPS:
            last, solution, steps = solution, self.step(solution), steps + 1
            falls = solution.gains.J < _WORTH_ANOTHER_STEP * last.gains.J
        return solution, steps

    def unrefined(self) -> Solution | None:
        """Return the least-error gains, if they certify as they are."""
        F = self.problem.error_matrices(self.least_error.K[self.graph.label])
        certificate = tightened(self.graph, F, loose_certificate(self.graph, F), self.decay)
        return Solution(self.least_error, certificate) if certificate.decay <= self.decay else None

    def start(self) -> Solution:
        """Return certified gains from a small SDP, on the sustainable sets and total loss alone."""
        sustainable = int(self.problem.losses.sustainable.sum())
        constraints = constraints_of(self.problem, self.decay ** (1 + _MARGIN), None, sustainable)
        found = certified_start(self.problem, constraints)
        if found is None:
            raise RuntimeError("The baseline found no certified start.")
        return self._checked(found[0], found[1].factors)

    def step(self, solution: Solution) -> Solution:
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
            demands.append(K[entry][: len(problem.Bd)] @ signature == problem.Bd)
        program = cp.Problem(cp.Minimize(self._excess_error(solution.gains, K)), demands)
        with warnings.catch_warnings(action="ignore"):  # the result is rechecked
            program.solve(cp.CLARABEL, max_threads=1)
        new_K, new_X = (np.stack([matrix.value for matrix in stack]) for stack in (K, X))
        return self._best_towards(solution, new_K, new_X)

    def _best_towards(self, solution: Solution, K: Array, X: Array) -> Solution:
        """Return the best of a few points on the way, all certified since the SDP is convex.

        Whole steps alone overshoot on some plants, and never settle.
        """
        points = [solution]
        for share in (1.0, 0.5, 0.25):
            roots = np.linalg.cholesky(share * X + (1 - share) * np.eye(X.shape[-1])).mT
            gains = share * K + (1 - share) * solution.gains.K
            points.append(self._checked(gains, roots @ solution.certificate.factors))
        return min(points, key=lambda point: point.gains.J)

    def _excess_error(self, gains: Performance, K: list[cp.Expression]) -> cp.Expression:
        problem = self.problem
        S = innovation_covariances(problem, np.arange(len(K)), gains.predicted)
        best = np.linalg.solve(S, problem.received[:, :, None] * problem.C @ gains.predicted).mT
        W = problem.chain.entry_share[:, None, None] * error_weights(problem, gains.K) / gains.J
        left, right = np.linalg.cholesky(W).mT, np.linalg.cholesky(S)
        return sum(cp.sum_squares(left[s] @ (K[s] - best[s]) @ right[s]) for s in range(len(K)))

    def _checked(self, K: Array, factors: Array) -> Solution:
        F = self.problem.error_matrices(K[self.graph.label])
        decay, gains = attained_decay(self.graph, F, factors), performance(self.problem, K)
        if decay > self.decay or gains is None:
            raise RuntimeError(f"The baseline's gains fail the recheck, at the decay {decay}.")
        return Solution(gains, Certificate(factors, decay))


def baseline_of(spec: Spec) -> Baseline:
    """Return the baseline's problem for a spec."""
    task = task_of(spec, spec.observer.method)
    found = scaled_least_error(task.problem(decoupled_sets(task)))
    if found is None:
        raise RuntimeError("The baseline found no gains of finite error.")
    problem, least_error = found
    graph, _ = loss_graph(problem.losses, problem.memory)
    return Baseline(problem, graph, task.wanted_decay, least_error)
