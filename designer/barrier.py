"""A barrier function for Lyapunov certificates on a graph, and its Newton system.

On each edge, G = T_target F inv(T_source) / decay must have a norm below 1. The barrier is the
sum of -log det(I - G'G). A step moves each node's P = T'T to T' exp(X) T, and decay^2 to
decay^2 exp(delta), so that to first order

    dG = (X_target G - G (X_source + delta I)) / 2.

The barrier is convex in G, and the system is its Gauss-Newton one in dG. Working in each node's
own coordinates keeps that well conditioned however P is shaped, and its blocks have closed forms,
which makes it far faster than a general SDP solver.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from swobs.designer.arrays import Array, Indices, transposed
from swobs.designer.graph import Graph

T = TypeVar("T")
_LONGEST_STEP = 4.0
_MOST_HALVINGS = 30
_PULL = 0.03
"""How strongly each P is drawn towards I. Without it, P could drift off to a singular matrix."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """A factor T per node, and a decay that they prove with room to spare."""

    factors: Array
    decay: float


@dataclass(frozen=True, eq=False)
class Slack:
    """Per edge: G, S = inv(I - G'G), Z = S G' and R = G S G'."""

    G: Array
    S: Array
    Z: Array
    R: Array


@dataclass(eq=False)
class System:
    """The Newton equations H step = -gradient, in X (packed) per node and in delta."""

    H: Array
    """Indexed by node, node, entry, entry."""
    gradient: Array
    H_delta: Array
    """The second derivative in X and delta."""
    H_delta_delta: float
    gradient_delta: float


def edge_matrices(graph: Graph, F: Array, certificate: Certificate) -> Array:
    """Return G per edge."""
    T = certificate.factors
    G = T[graph.target] @ F[graph.label] @ np.linalg.inv(T)[graph.source]
    return np.asarray(G / certificate.decay)


def barrier(graph: Graph, F: Array, certificate: Certificate) -> float:
    """Return the barrier's value, which is infinite unless the certificate holds."""
    G, T = edge_matrices(graph, F, certificate), certificate.factors
    try:
        roots = np.linalg.cholesky(np.eye(G.shape[-1]) - transposed(G) @ G)
    except np.linalg.LinAlgError:
        return np.inf
    pull = (T**2).sum() - 2 * np.linalg.slogdet(T).logabsdet.sum()
    return float(_PULL * pull - 2 * np.log(np.linalg.diagonal(roots)).sum())


def slack_of(graph: Graph, F: Array, certificate: Certificate) -> Slack:
    """Return the terms of the barrier's derivatives at a certificate that holds."""
    G = edge_matrices(graph, F, certificate)
    S = np.linalg.inv(np.eye(G.shape[-1]) - transposed(G) @ G)
    S = (S + transposed(S)) / 2
    return Slack(G, S, Z=S @ transposed(G), R=G @ S @ transposed(G))


def newton_system(graph: Graph, slack: Slack, factors: Array) -> System:
    """Return the barrier's Newton system."""
    nodes, I = graph.nodes, np.eye(factors.shape[-1])
    ends = np.concatenate([graph.source, graph.target])
    forces = np.concatenate([slack.S - I, slack.R])
    own = factors @ transposed(factors)
    diagonal = _summed_products(ends, forces, forces + I / 2, nodes)
    diagonal += _summed_products(np.arange(nodes), _PULL * (own + I), own * 0 + I, nodes)
    H = np.zeros((nodes, nodes, *diagonal.shape[1:]))
    H[range(nodes), range(nodes)] = diagonal
    pairs, pair = np.unique(graph.source * nodes + graph.target, return_inverse=True)
    across = slack.Z - transposed(slack.G) / 2
    between = _summed_products(pair, slack.Z, across, len(pairs))
    H[pairs // nodes, pairs % nodes] -= between
    H[pairs % nodes, pairs // nodes] -= transposed(between)

    def per_node(at_source: Array, at_target: Array) -> Array:
        return summed(ends, packed(np.concatenate([at_source, at_target])), nodes)

    stiffness = (slack.S - I) @ (slack.S - I / 2)
    return System(
        H,
        gradient=per_node(I - slack.S, slack.R) + _PULL * packed(own - I),
        H_delta=per_node(stiffness, -transposed(across) @ slack.Z),
        H_delta_delta=float(np.linalg.trace(stiffness).sum()),
        gradient_delta=float(np.linalg.trace(I - slack.S).sum()),
    )


def newton_step(system: System, price: float | None) -> tuple[Array, float]:
    """Return X (packed) and delta. `price` is the cost of log decay^2; with None, decay stays."""
    shape = system.gradient.shape
    H = system.H.swapaxes(1, 2).reshape(system.gradient.size, -1)
    scale = 1 / np.sqrt(H.diagonal())
    H = H * scale * scale[:, None]
    H[np.diag_indices_from(H)] += 1e-13 * len(H)
    factored = cho_factor(H.T, overwrite_a=True, check_finite=False)

    def solve(right: Array) -> Array:
        return np.asarray(scale * cho_solve(factored, scale * right.ravel())).reshape(shape)

    X = -solve(system.gradient)
    if price is None:
        return X, 0.0
    follows = -solve(system.H_delta)
    curvature = system.H_delta_delta + np.vdot(system.H_delta, follows)
    slope = system.gradient_delta + price + np.vdot(system.H_delta, X)
    delta = -slope / max(curvature, 1e-14 * system.H_delta_delta)
    return X + delta * follows, float(delta)


def moved(certificate: Certificate, X: Array, delta: float) -> Certificate | None:
    """Return the certificate after a step, or None if the step is too long to trust."""
    values, vectors = np.linalg.eigh(_unpacked(X, certificate.factors.shape[-1]))
    if max(abs(delta), np.abs(values).max()) > _LONGEST_STEP:
        return None
    factors = np.exp(values / 2)[:, :, None] * transposed(vectors) @ certificate.factors
    return Certificate(factors, certificate.decay * float(np.exp(delta / 2)))


def summed(group: Indices, values: Array, groups: int) -> Array:
    """Return per group the sum of its values."""
    shape = (groups, len(group))
    members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=shape)
    return np.asarray(members @ values.reshape(len(group), -1)).reshape(groups, *values.shape[1:])


def packed(matrices: Array) -> Array:
    """Return the trace of each matrix times each of an orthonormal basis of symmetric matrices."""
    i, j, weight = basis(matrices.shape[-1])
    return np.asarray(weight * (matrices[..., i, j] + matrices[..., j, i]))


@cache
def basis(size: int) -> tuple[Indices, Indices, Array]:
    """Return i, j and w per basis matrix, which is w at (i, j) plus w at (j, i)."""
    i, j = np.triu_indices(size)
    return i, j, np.where(i == j, 0.5, np.sqrt(0.5))


def _unpacked(values: Array, size: int) -> Array:
    i, j, weight = basis(size)
    upper = np.zeros((*values.shape[:-1], size, size))
    upper[..., i, j] = weight * values
    return upper + transposed(upper)


def _summed_products(group: Indices, A: Array, B: Array, groups: int) -> Array:
    """Return per group the sum of the bilinear forms trace(X A Y B'), on packed X and Y."""
    size = A.shape[-1]
    i, j, weight = basis(size)
    A, B = A.reshape(len(A), -1), B.reshape(len(B), -1)
    products = np.stack([A[group == g].T @ B[group == g] for g in range(groups)])
    products = products + transposed(products)
    ik, jl = i[:, None] * size + i, j[:, None] * size + j
    il, jk = i[:, None] * size + j, j[:, None] * size + i
    return np.asarray(np.outer(weight, weight) * (products[:, ik, jl] + products[:, il, jk]))


def line_search(trial: Callable[[float], tuple[float, T] | None], value: float) -> tuple[float, T] | None:
    """Return the lowest trial at the lengths 1, 1/2, 1/4..., if any is below `value`.

    Taking the first that is lower would end too near the boundary, where later steps are short.
    """
    best = None
    for halvings in range(_MOST_HALVINGS):
        result = trial(0.5**halvings)
        if result and result[0] < value:
            best, value = result, result[0]
        elif best:
            break
    return best
