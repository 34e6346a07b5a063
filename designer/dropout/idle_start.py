"""The table of a stable plant that needs no search: no gains at all."""

import numpy as np

from swobs.designer.arrays import spectral_radius
from swobs.designer.dropout.constraints import Constraints
from swobs.designer.dropout.least_error import performance
from swobs.designer.dropout.problem import Problem
from swobs.designer.dropout.refinement import Solution
from swobs.designer.numerics.barrier import Certificate
from swobs.designer.numerics.lyapunov import attained_decay
from swobs.designer.numerics.riccati import Steps, solution


def idle_start(problem: Problem, constraints: Constraints) -> Solution | None:
    """Return zero gains, certified at the decay if the plant is as fast, or else below 1."""
    pole, identity = spectral_radius(problem.A), np.eye(len(problem.A))[None]
    if problem.decoupled.any() or pole >= 1:
        return None
    decay = constraints.decay if pole < constraints.decay else pole**0.9
    adjoint = Steps(problem.A.T[None] / ((pole + decay) / 2), identity, 0 * identity)
    if (P := solution(adjoint, 0 * identity)) is None:
        return None
    K, graph = np.zeros((problem.memory.size, *problem.C.T.shape)), constraints.graph
    factors = np.linalg.cholesky(P / P.max(), upper=True).repeat(graph.nodes, axis=0)
    holds = attained_decay(graph, constraints.matrices(problem, K), factors) < decay
    gains = performance(problem, K) if holds else None
    return Solution(gains, Certificate(factors, decay)) if gains else None
