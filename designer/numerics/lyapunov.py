"""Find a path-complete quadratic Lyapunov function of least decay, by the barrier method.

Given an error matrix F on each edge of a graph, minimise the decay subject to F' P_target F <=
decay^2 P_source. The result bounds the joint spectral radius along the graph's paths. It is a
candidate, which counts only once `analysis.certificates` has checked it.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.graph import Graph
from swobs.designer.numerics.barrier import (
    LyapunovCertificate,
    expand_barrier,
    line_search,
    log_barrier,
    newton_solver,
)

_MAX_STAGES = 18
_MAX_STEPS = 25
_TOLERANCE = 0.01
"""On the decay, as a share of its distance from 1."""
_MAX_SENSITIVITY = 1e4
"""How far a certificate may magnify an error in F, such as its rounding, unless it has to."""


def initial_certificate(
    graph: Graph, F: Array, factors: Array | None = None
) -> LyapunovCertificate:
    """Return a strictly feasible starting point, whose decay may be far above 1."""
    factors = np.tile(np.eye(F.shape[-1]), (graph.nodes, 1, 1)) if factors is None else factors
    return LyapunovCertificate(factors, 1.1 * attained_decay(graph, F, factors) + 1e-3)


def minimise_decay(
    graph: Graph, F: Array, start: LyapunovCertificate, needed: float = np.inf
) -> LyapunovCertificate:
    """Return the last point of the `central_path`."""
    *_, last = central_path(graph, F, start, needed)
    return last


def central_path(
    graph: Graph, F: Array, start: LyapunovCertificate, needed: float = np.inf
) -> Iterator[LyapunovCertificate]:
    """Yield certificates of falling decay, to nearly the least or until `needed` is out of reach.

    The matrices should be in coordinates in which the error is roughly as large in all directions.
    For a deadbeat error the least decay is 0, and its certificate singular. So once `needed` and 1
    are met, also stop before the certificate gets too sensitive to the rounding of the gains.
    """

    def is_too_sensitive(certificate: LyapunovCertificate) -> bool:
        return (
            certificate.decay < min(needed, 1)
            and _sensitivity(graph, certificate) > _MAX_SENSITIVITY
        )

    certificate, terms = start, len(graph.label) * F.shape[-1]
    for stage in range(_MAX_STAGES):
        decay_weight = terms * 5.0**stage
        certificate = _centre(graph, F, certificate, decay_weight, is_too_sensitive)
        yield certificate
        gap = certificate.decay * terms / decay_weight  # twice the duality gap of the centre
        if certificate.decay - gap > needed or gap < _TOLERANCE * abs(1 - certificate.decay):
            break


def attained_decay(graph: Graph, F: Array, factors: Array) -> float:
    """Return the least decay that these factors prove, rounding aside."""
    G = LyapunovCertificate(factors, 1.0).edge_matrices(graph, F)
    return float(np.linalg.matrix_norm(G, ord=2).max())


def _centre(
    graph: Graph,
    F: Array,
    certificate: LyapunovCertificate,
    decay_weight: float,
    should_stop: Callable[[LyapunovCertificate], bool],
) -> LyapunovCertificate:
    """Minimise `decay_weight` log decay^2 + the barrier by Newton steps, until `should_stop`."""

    def objective(trial: LyapunovCertificate, least: Array | float = 0.0) -> float:
        return log_barrier(graph, F, trial, least) + 2 * decay_weight * math.log(trial.decay)

    def along(
        least: Array, step: Array, acceleration: Array, length: float
    ) -> tuple[float, LyapunovCertificate] | None:
        trial = certificate.after_step(length * step + length**2 * acceleration)
        return (objective(trial, least), trial) if trial else None

    value = objective(certificate)
    for _ in range(_MAX_STEPS):
        if should_stop(certificate):
            break
        try:
            expansion = expand_barrier(graph, F, certificate)
            solve = newton_solver(expansion.hessian(), moves_decay=True)
            step = solve(expansion.gradient(decay_weight))
            acceleration = solve(expansion.pull_back(expansion.curvature_gradient(step)))
            better = line_search(partial(along, expansion.min_slack, step, acceleration), value)
        except np.linalg.LinAlgError:  # as near the boundary as float64 can get
            break
        if better is None:
            break
        last, (value, certificate) = value, better
        if last - value < 0.01 * len(graph.label):
            break
    return certificate


def _sensitivity(graph: Graph, certificate: LyapunovCertificate) -> float:
    """Return the most that a change in F can move T_target F inv(T_source), over its own size."""
    sizes = np.linalg.svdvals(certificate.factors)
    return float((sizes[graph.target, 0] / sizes[graph.source, -1]).max())
