"""A certified table from one semidefinite program, with no regard for accuracy.

The program is convex, so it finds a table wherever its sufficient condition holds, also where
the local search from the least-error gains stalls.
"""

import numpy as np

from swobs.designer.arrays import Array, transposed
from swobs.designer.dropout.constraints import Constraints
from swobs.designer.dropout.least_error import nearest_decoupling
from swobs.designer.dropout.problem import Problem
from swobs.designer.numerics.barrier import Certificate
from swobs.designer.numerics.lyapunov import attained_decay
from swobs.designer.numerics.sdp import solved

_ROUNDS = 3
_LEARNING = 0.3
"""The share a of the error in d that a decoupled entry removes. Fixing it keeps this convex."""


def certified_start(problem: Problem, constraints: Constraints) -> tuple[Array, Certificate] | None:
    """Return gains and their certificate, or None if the solver finds none.

    Each round solves in the coordinates in which the last round's first P is I.
    """
    frame = np.eye(len(problem.A))
    for _ in range(_ROUNDS):
        found = _solved(problem, constraints, frame)
        if found is None:
            break
        K, factors = found
        F, decay = constraints.matrices(problem, K), constraints.decay
        if attained_decay(constraints.graph, F, factors) < decay:
            return K, Certificate(factors, decay)
        frame = factors[0]
    return None


def _solved(problem: Problem, constraints: Constraints, frame: Array) -> tuple[Array, Array] | None:
    """Maximise the margin t over P <= I and a pair (G, Y) per entry.

    On every edge, [decay^2 P_source, *; (G - Y C) A, G + G' - P_target] >= t I. A decoupled
    entry also has Y C Bd = G [Bd; a I]. Then K = inv(G) Y.
    """
    import cvxpy as cp

    graph, decay = constraints.graph, constraints.decay
    size, inverse = len(frame), np.linalg.inv(frame)
    A, C = frame @ problem.A @ inverse, problem.C @ inverse
    signatures = dict(zip(problem.decoupled_entries.tolist(), problem.signatures, strict=True))
    P = [cp.Variable((size, size), symmetric=True) for _ in range(graph.nodes)]
    G = {entry: cp.Variable((size, size)) for entry in np.unique(graph.label).tolist()}
    Y = {entry: cp.Variable(C.T.shape) for entry in G}
    margin = cp.Variable()
    demands = [np.eye(size) >> P_node for P_node in P]
    for edge, entry in enumerate(graph.label):
        source, target = graph.source[edge], graph.target[edge]
        corner = (G[entry] - Y[entry] @ (problem.received[entry, :, None] * C)) @ A
        corner = constraints.scale[edge] * (corner - constraints.shift[edge] * G[entry])
        slack = G[entry] + G[entry].T - P[target]
        block = cp.bmat([[decay**2 * P[source], corner.T], [corner, slack]])
        demands.append(block >> margin * np.eye(2 * size))
    n, q = problem.Bd.shape
    aim = np.vstack([problem.basis[:n, :n] @ problem.Bd, _LEARNING * np.eye(size - n, q)])
    aim = frame @ np.linalg.solve(problem.basis, aim)
    for entry in sorted(signatures.keys() & G.keys()):
        demands.append(Y[entry] @ signatures[entry] == G[entry] @ aim)
    if not solved(cp.Problem(cp.Maximize(margin), demands)):
        return None
    try:
        K = np.zeros((problem.memory.size, *C.T.shape))
        for entry in G:
            K[entry] = inverse @ np.linalg.solve(G[entry].value, Y[entry].value)
        roots = np.linalg.cholesky(np.stack([P_node.value for P_node in P]) + 1e-9 * np.eye(size))
    except np.linalg.LinAlgError:
        return None
    K = K[constraints.stand_in] * problem.received[constraints.stand_in, None, :]
    return nearest_decoupling(problem, K), transposed(roots) @ frame
