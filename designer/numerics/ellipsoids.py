"""Find small ellipsoids, one per node of a graph, that a driven linear system cannot leave.

With the ellipsoids e' inv(P) e <= 1, this is the semidefinite program

    P_target >= F P_source F' + G G'  on every edge,

for the least sum over outputs h of log max h P h' (Boyd, El Ghaoui, Feron and Balakrishnan, "Linear
Matrix Inequalities in System and Control Theory", section 6.1). A barrier method solves it roughly,
with each step in the coordinates in which P is I. The result is a candidate, and proves nothing.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from swobs.designer.arrays import Array, Indices, sum_by_group, transpose_each
from swobs.designer.graph import Graph
from swobs.designer.numerics.barrier import (
    line_search,
    newton_solver,
    node_blocks,
    smat,
    sum_bilinear_forms,
    svec,
)

_OBJECTIVE_WEIGHTS = (1.5, 6.0, 30.0)
"""Per stage, that of the objective over the number of the barrier's terms."""
_MAX_STEPS = 60
_CENTRED = 0.02
"""A step that gains less, over the objective's weight, ends a stage."""
_MAX_WORK = 2e10
"""In multiplications, per stage. A larger problem gets fewer steps, or none."""
_WORK_PER_EDGE = 1e5
_SHARPNESS = 4
"""The power by which the mean over nodes stands in for their maximum."""


@dataclass(frozen=True, eq=False)
class EllipsoidProblem:
    """`F` and `G` are per edge. `outputs` holds the rows h that are read at each of `read_at`."""

    graph: Graph
    F: Array
    G: Array
    read_at: Indices
    outputs: Array

    def in_coordinates(self, T: Array) -> tuple[Array, Array, Array]:
        """Return per edge the F and the slack of its inequality, and the outputs, where P is I."""
        left, inverse = T[self.graph.target], np.linalg.inv(T)
        M, N = left @ self.F @ inverse[self.graph.source], left @ self.G
        slack = np.eye(T.shape[-1]) - M @ transpose_each(M) - N @ transpose_each(N)
        return M, slack, self.outputs @ inverse[self.read_at]


def scaled_to_fit(problem: EllipsoidProblem, factors: Array) -> Array:
    """Return the largest multiple of the factors T, with P = inv(T'T), that is feasible.

    Raises LinAlgError unless they shrink |T e| on every edge.
    """
    M, *_ = problem.in_coordinates(factors)
    room = np.linalg.cholesky(np.eye(M.shape[-1]) - M @ transpose_each(M))
    driven = np.linalg.solve(room, factors[problem.graph.target] @ problem.G)
    return np.asarray(factors / np.linalg.matrix_norm(driven, ord=2).max())


def least_ellipsoids(problem: EllipsoidProblem, factors: Array) -> Array:
    """Return the factors of nearly the least ellipsoids, from any that `scaled_to_fit` takes."""
    edges, n, _ = problem.F.shape
    unknowns = problem.graph.nodes * n * (n + 1) / 2
    T = scaled_to_fit(problem, factors) / 1.5
    step_work = 3 * edges * n**4 + unknowns**3 / 6 + _WORK_PER_EDGE * edges
    steps = min(int(_MAX_WORK / step_work), _MAX_STEPS)
    with suppress(np.linalg.LinAlgError):  # as near the boundary as float64 can get
        for weight in _OBJECTIVE_WEIGHTS:
            for _ in range(steps):
                T, gain = _newton_step(problem, T, weight * edges * n)
                if gain < _CENTRED * weight * edges * n:
                    break
    return T


def _newton_step(problem: EllipsoidProblem, T: Array, weight: float) -> tuple[Array, float]:
    """Return the factors after one step from P to inv(T) (I + X) inv(T)', and what it gained."""
    graph, identity = problem.graph, np.eye(T.shape[-1])
    M, slack, outputs = problem.in_coordinates(T)
    cost = weight * sum_by_group(problem.read_at, _objective_slopes(outputs), graph.nodes)
    R = np.linalg.inv(slack)
    across = R @ M
    ends = np.concatenate([graph.source, graph.target])
    curvatures = np.concatenate([transpose_each(M) @ across, R])
    signs = np.repeat([1.0, -1.0], len(M))[:, None, None]
    gradient = svec(cost + sum_by_group(ends, signs * curvatures, graph.nodes))
    H = np.zeros((gradient.size + 1, gradient.size + 1))
    blocks, nodes = node_blocks(H, graph.nodes), range(graph.nodes)
    blocks[nodes, nodes] = sum_bilinear_forms(ends, curvatures, curvatures, graph.nodes)
    pairs, pair = np.unique(graph.target * graph.nodes + graph.source, return_inverse=True)
    between = sum_bilinear_forms(pair, across, across, len(pairs))
    blocks[pairs // graph.nodes, pairs % graph.nodes] -= between
    blocks[pairs % graph.nodes, pairs // graph.nodes] -= transpose_each(between)
    step = newton_solver(H, moves_decay=False)(np.append(gradient, 0.0))[:-1]
    X = smat(step.reshape(graph.nodes, -1), len(identity))
    change = X[graph.target] - M @ X[graph.source] @ transpose_each(M)
    trial = partial(_merit, slack, change, float((cost * X).sum()))
    start = trial(0.0)
    if start is None or (best := line_search(trial, start[0])) is None:
        return T, 0.0
    return np.linalg.solve(np.linalg.cholesky(identity + best[1] * X), T), start[0] - best[0]


def _objective_slopes(outputs: Array) -> Array:
    """Return per place of reading the objective's gradient in X."""
    squares = (outputs**2).sum(axis=2) + np.finfo(np.float64).tiny
    shares = (squares / squares.max(axis=0)) ** _SHARPNESS
    weights = shares / shares.sum(axis=0) / squares / squares.shape[1]
    return np.asarray(transpose_each(outputs) @ (weights[:, :, None] * outputs))


def _merit(slack: Array, change: Array, slope: float, length: float) -> tuple[float, float] | None:
    """Return the objective plus the barrier after a step, and its length, if it is feasible."""
    try:
        roots = np.linalg.cholesky(slack + length * change)
    except np.linalg.LinAlgError:
        return None
    return length * slope - 2 * float(np.log(np.linalg.diagonal(roots)).sum()), length
