"""Find the certificate of least decay for given error matrices."""

import math
from functools import partial

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.barrier import (
    Certificate,
    barrier,
    edge_matrices,
    line_search,
    moved,
    newton_step,
    newton_system,
    slack_of,
)
from swobs.designer.graph import Graph

_MOST_STAGES = 14
_MOST_STEPS = 25
_TOLERANCE = 0.01
"""On the decay, as a share of its distance from 1."""


def loose_certificate(graph: Graph, F: Array, factors: Array | None = None) -> Certificate:
    """Return a certificate that holds with room to spare, for a decay that may be far above 1."""
    factors = np.tile(np.eye(F.shape[-1]), (graph.nodes, 1, 1)) if factors is None else factors
    return Certificate(factors, 1.1 * attained_decay(graph, F, factors) + 1e-3)


def attained_decay(graph: Graph, F: Array, factors: Array) -> float:
    """Return the least decay that these factors prove, rounding aside."""
    G = edge_matrices(graph, F, Certificate(factors, 1.0))
    return float(np.linalg.matrix_norm(G, ord=2).max())


def tightened(graph: Graph, F: Array, start: Certificate, needed: float = np.inf) -> Certificate:
    """Return a certificate of nearly the least decay. Stop early if `needed` is out of reach.

    The matrices should be in coordinates in which the error is roughly as large in all directions.
    """
    certificate, terms = start, len(graph.label) * F.shape[-1]
    for stage in range(_MOST_STAGES):
        price = terms * 5.0**stage
        certificate = _centred(graph, F, certificate, price)
        gap = certificate.decay * terms / price  # twice the duality gap of the centre
        if certificate.decay - gap > needed or gap < _TOLERANCE * abs(1 - certificate.decay):
            break
    return certificate


def _centred(graph: Graph, F: Array, certificate: Certificate, price: float) -> Certificate:
    """Minimise `price` log decay^2 + the barrier."""

    def objective(trial: Certificate) -> float:
        return barrier(graph, F, trial) + 2 * price * math.log(trial.decay)

    def along(X: Array, delta: float, length: float) -> tuple[float, Certificate] | None:
        trial = moved(certificate, length * X, length * delta)
        return (objective(trial), trial) if trial else None

    value = objective(certificate)
    for _ in range(_MOST_STEPS):
        try:
            system = newton_system(graph, slack_of(graph, F, certificate), certificate.factors)
            better = line_search(partial(along, *newton_step(system, price)), value)
        except np.linalg.LinAlgError:  # as near the boundary as float64 can get
            break
        if better is None:
            break
        last, (value, certificate) = value, better
        if last - value < 0.01 * len(graph.label):
            break
    return certificate
