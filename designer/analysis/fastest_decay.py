"""Find the certificate of the fastest decay that given gains have, their rounding included.

The barrier method's central path leads to the least decay in exact arithmetic, through ever worse
conditioned factors. Those leave less room for rounding, and bound the overshoot less well. So each
point of the path is checked, and the first that comes near the best is taken.
"""

from dataclasses import replace

import numpy as np

from swobs.designer.analysis.rounding import ErrorDynamics
from swobs.designer.arrays import Matrix
from swobs.designer.graph import Graph
from swobs.designer.numerics.lyapunov import central_path, initial_certificate

_NEAR = 0.98
"""The share of the best rate, -log(decay), that is enough."""
_STEP_WORK = 2e8
"""Edges times size^4 in one Newton step. A larger graph is solved on its worst edges."""
_MIN_EDGES_PER_NODE = 8
_ROUNDS = 3


def fastest_certificates(dynamics: ErrorDynamics, whitening: Matrix) -> list[ErrorDynamics]:
    """Return the dynamics with their own factors, then with each point of the central path.

    In the coordinates `whitening` e, the error should be roughly as large in all directions.
    """
    graph, F = dynamics.graph, whitening @ dynamics.F @ np.linalg.inv(whitening)
    batch = max(int(_STEP_WORK / len(whitening) ** 4), _MIN_EDGES_PER_NODE * graph.nodes)
    found, active = [dynamics], np.zeros(len(graph.label), bool)
    for _ in range(_ROUNDS if np.isfinite(F).all() else 0):
        gains = found[-1].edge_gains()
        if active.any() and active[gains.argmax()]:
            break
        active[np.argsort(np.where(active, np.inf, -gains), kind="stable")[:batch]] = True
        part = Graph(graph.nodes, graph.source[active], graph.target[active], graph.label[active])
        path = central_path(part, F[part.label], initial_certificate(part, F[part.label]), 1.0)
        found += [replace(dynamics, factors=point.factors @ whitening) for point in path]
    return found


def best_certificate(candidates: list[ErrorDynamics], required: float = 1.0) -> ErrorDynamics:
    """Return the best conditioned candidate that proves nearly the least decay of them all.

    The first counts as the worst conditioned. None is passed over for one that misses `required`.
    """
    bounds = [candidate.decay_bound() for candidate in candidates]
    least = min(bounds)
    enough = max(min(least**_NEAR, required), least) if least < 1 else least
    order = [*range(1, len(candidates)), 0]
    return next(candidates[i] for i in order if bounds[i] <= enough)
