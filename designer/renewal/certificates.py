"""The two certificates that can hold for the renewal law: how each is found, and what it proves.

Each is found in the coordinates of a `Tuning`, and proved in the user's for the rounded gains.
"""

import numpy as np

from swobs.designer.arrays import Array, Indices
from swobs.designer.certificate import edge_gains
from swobs.designer.dropout.covariance import chain_of, cost_to_go
from swobs.designer.dropout.mean_square_check import mean_square_bound
from swobs.designer.graph import Graph, graph_of
from swobs.designer.numerics.lyapunov import loose_certificate, tightened
from swobs.designer.renewal.law import Law
from swobs.designer.rounding import ErrorDynamics


def state_bound(law: Law, L: Array, lost: int, factors: Array) -> float:
    """Return the decay of the state's error that `factors` prove while at most `lost` is lost."""
    dynamics = state_dynamics(law, L, lost, factors)
    return float(edge_gains(dynamics.graph, dynamics.F, factors, dynamics.magnitude).max())


def state_dynamics(law: Law, L: Array, lost: int, factors: Array) -> ErrorDynamics:
    """Return the recursion of the state's error while at most `lost` is lost."""
    F, magnitude = _state_part(law, law.error_matrices(L)), _state_part(law, law.magnitudes(L))
    return ErrorDynamics(_switching(law, lost), F, magnitude, factors)


def state_factors(law: Law, L: Array, lost: int) -> Array:
    """Return the factors of nearly the least `state_bound`, which may be above 1."""
    graph = _switching(law, lost)
    F = _state_part(law, law.error_matrices(L))[graph.label]
    return tightened(graph, F, loose_certificate(graph, F), needed=1.0).factors


def _state_part(law: Law, F: Array) -> Array:
    """Return the block of p and c, which dh does not enter in the first branch."""
    return F[:, : 2 * len(law.A), : 2 * len(law.A)]


def _switching(law: Law, lost: int) -> Graph:
    """Return the graph of any sequence of sets with at most `lost` lost."""
    sets = np.flatnonzero(law.losses.lost_groups.sum(axis=1) <= lost).tolist()
    return graph_of(1, ((0, 0, loss_set) for loss_set in sets))


def typical_bound(law: Law, L: Array, factors: Array) -> float:
    """Return the decay of the whole error's RMS that `factors` prove under the typical losses."""
    F, magnitude = law.error_matrices(L), law.magnitudes(L)
    return mean_square_bound(law.losses, _no_memory(law), F, magnitude, factors)


def typical_factors(law: Law, L: Array) -> Array | None:
    """Return factors for `typical_bound`: those of the expected sum of all later |z|^2."""
    chain, F = chain_of(law.losses.with_least_rate(1e-9), _no_memory(law)), law.error_matrices(L)
    V = cost_to_go(chain, F, np.broadcast_to(np.eye(law.size), F.shape))
    return None if V is None else np.linalg.cholesky(V, upper=True)


def _no_memory(law: Law) -> Indices:
    return np.zeros((1, law.losses.count), dtype=np.int64)
