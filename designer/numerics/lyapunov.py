"""Find the certificate of least decay for a given error matrix F on each edge of a graph."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.graph import Graph
from swobs.designer.numerics.barrier import (
    Certificate,
    barrier,
    expansion_at,
    line_search,
    newton_solver,
)

_MOST_STAGES = 14
_MOST_STEPS = 25
_TOLERANCE = 0.01
"""On the decay, as a share of its distance from 1."""
_MOST_SPREAD = 1e4
"""How far a certificate may magnify an error in F, such as its rounding, unless it has to."""


def loose_certificate(graph: Graph, F: Array, factors: Array | None = None) -> Certificate:
    """Return a certificate that holds with room to spare, for a decay that may be far above 1."""
    factors = np.tile(np.eye(F.shape[-1]), (graph.nodes, 1, 1)) if factors is None else factors
    return Certificate(factors, 1.1 * attained_decay(graph, F, factors) + 1e-3)


def attained_decay(graph: Graph, F: Array, factors: Array) -> float:
    """Return the least decay that these factors prove, rounding aside."""
    G = Certificate(factors, 1.0).edge_matrices(graph, F)
    return float(np.linalg.matrix_norm(G, ord=2).max())


def tightened(graph: Graph, F: Array, start: Certificate, needed: float = np.inf) -> Certificate:
    """Return a certificate of nearly the least decay. Stop early if `needed` is out of reach.

    The matrices should be in coordinates in which the error is roughly as large in all directions.
    Where the error can vanish in a few samples, the least decay is 0 and its certificate singular.
    So once `needed` and 1 are met, also stop before it gets too fine for rounded gains.
    """

    def is_fine(certificate: Certificate) -> bool:
        return certificate.decay < min(needed, 1) and _spread(graph, certificate) > _MOST_SPREAD

    certificate, terms = start, len(graph.label) * F.shape[-1]
    for stage in range(_MOST_STAGES):
        price = terms * 5.0**stage
        certificate = _centred(graph, F, certificate, price, is_fine)
        gap = certificate.decay * terms / price  # twice the duality gap of the centre
        if certificate.decay - gap > needed or gap < _TOLERANCE * abs(1 - certificate.decay):
            break
    return certificate


def _spread(graph: Graph, certificate: Certificate) -> float:
    """Return the most that a change in F can move T_target F inv(T_source), over its own size."""
    sizes = np.linalg.svdvals(certificate.factors)
    return float((sizes[graph.target, 0] / sizes[graph.source, -1]).max())


def _centred(
    graph: Graph,
    F: Array,
    certificate: Certificate,
    price: float,
    will_do: Callable[[Certificate], bool],
) -> Certificate:
    """Minimise `price` log decay^2 + the barrier, or stop at a certificate that will do."""

    def objective(trial: Certificate, least: Array | float = 0.0) -> float:
        return barrier(graph, F, trial, least) + 2 * price * math.log(trial.decay)

    def along(
        least: Array, step: Array, bend: Array, length: float
    ) -> tuple[float, Certificate] | None:
        trial = certificate.moved(length * step + length**2 * bend)
        return (objective(trial, least), trial) if trial else None

    value = objective(certificate)
    for _ in range(_MOST_STEPS):
        if will_do(certificate):
            break
        try:
            near = expansion_at(graph, F, certificate)
            solve = newton_solver(near.hessian(), moves_decay=True)
            step = solve(near.gradient(price))
            bend = solve(near.pulled_back(near.bending_force(step)))
            better = line_search(partial(along, near.least_slack, step, bend), value)
        except np.linalg.LinAlgError:  # as near the boundary as float64 can get
            break
        if better is None:
            break
        last, (value, certificate) = value, better
        if last - value < 0.01 * len(graph.label):
            break
    return certificate
