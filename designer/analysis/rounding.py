"""Refuse an observer whose own rounding errors would swamp its estimate.

A step's rounding error is a few units in the last place of |F| |z|. So it is a perturbation of the
error matrix F, and it feeds back. In badly conditioned coordinates, such as the companion form of
a transfer function, it outweighs a decay that was certified for exact arithmetic.

This is a screen, and passing it is no proof.
"""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, NumberType
from swobs.designer.errors import DesignError
from swobs.designer.graph import Graph

_PATHS, _STEPS = 8, 2000
_MAX_DRIFT = 0.03
"""Of a state's peak. It is well under the drift at which `verify` fails."""


@dataclass(frozen=True, eq=False)
class ErrorDynamics:
    """e[k+1] = F[label] e along the paths of a graph, and the certificate of its decay."""

    graph: Graph
    F: Array
    magnitude: Array
    """The sums of products that make F, over absolute values."""
    factors: Array


def require_precision(dynamics: ErrorDynamics | None, number_type: NumberType) -> None:
    """Raise DesignError if rounding in this type moves an estimate by much of its size."""
    roundoff = float(np.finfo(number_type).eps) / 2
    if dynamics is None or _has_margin(dynamics, roundoff):
        return
    if _simulated_drift(dynamics, roundoff) <= _MAX_DRIFT:
        return
    wider = 'Set type = "float64", or give' if number_type == "float32" else "Give"
    raise DesignError(
        f"No observer was found that works in {number_type}. The gains are stable in exact "
        "arithmetic, but the states are so badly conditioned that the rounding of each step would "
        f"swamp the estimate, or make it diverge. {wider} the plant in balanced or modal "
        "coordinates, not in a companion form."
    )


def _has_margin(dynamics: ErrorDynamics, roundoff: float) -> bool:
    """Return whether each edge shrinks the certificate's norm by more than one rounding adds."""
    graph = dynamics.graph
    left, right = dynamics.factors[graph.target], np.linalg.inv(dynamics.factors)[graph.source]
    exact = np.linalg.matrix_norm(left @ dynamics.F[graph.label] @ right, ord=2)
    added = np.linalg.matrix_norm(np.abs(left) @ dynamics.magnitude[graph.label] @ np.abs(right))
    return bool((exact + roundoff * added < 1).all())


def _simulated_drift(dynamics: ErrorDynamics, roundoff: float) -> float:
    """Return the largest effect of random rounding on a state, as a share of that state's peak.

    The error follows random paths of the graph, driven by white noise in the certificate's norm.
    """
    graph, random = dynamics.graph, np.random.default_rng(0)
    edges, leaving = np.argsort(graph.source), np.bincount(graph.source, minlength=graph.nodes)
    first, inverses = np.cumsum(leaving) - leaving, np.linalg.inv(dynamics.factors)
    nodes, shape = random.integers(graph.nodes, size=_PATHS), (_PATHS, dynamics.F.shape[-1], 1)
    exact, drift, peak, largest = np.zeros((4, *shape))
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            edge = edges[first[nodes] + random.integers(leaving[nodes])]
            F, magnitude = dynamics.F[graph.label[edge]], dynamics.magnitude[graph.label[edge]]
            rounding = roundoff * random.uniform(-1, 1, shape) * (magnitude @ np.abs(exact + drift))
            nodes = graph.target[edge]
            exact, drift = F @ exact + inverses[nodes] @ random.normal(size=shape), F @ drift
            drift = drift + rounding
            peak, largest = np.maximum(peak, np.abs(exact)), np.maximum(largest, np.abs(drift))
        return float((largest.max(axis=0) / peak.max(axis=0)).max())
