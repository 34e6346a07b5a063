"""The log-det barrier of a path-complete Lyapunov function, and its Gauss-Newton system.

On each edge of a graph, G = T_target F inv(T_source) / decay must have a norm below 1. The barrier
is the sum of -log det(I - G'G). A step moves each node's P = T'T to T' exp(X) T, and decay^2 to
decay^2 exp(delta), so that to first order

    dG = (X_target G - G (X_source + delta I)) / 2.

The barrier is convex in G. Working in each node's own coordinates keeps its system well conditioned
however P is shaped, and the blocks have closed forms, which makes a step far cheaper than one of a
general SDP solver. A step is one vector: svec(X) for each node, then delta. Throughout, F is a
stack with one matrix per edge.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.arrays import Array, Indices, Matrix, sum_by_group, transpose_each
from swobs.designer.graph import Graph

_MAX_STEP = 4.0
"""The trust region: the largest eigenvalue of any X, and the largest delta."""
_MAX_HALVINGS = 30
_KEPT_SLACK = 0.2
"""The share of an edge's slack I - G'G that a step must leave."""
_REGULARISATION = 0.03
"""How strongly each P is drawn towards I. Without it, P could drift off to a singular matrix."""

_Point = TypeVar("_Point")


@dataclass(frozen=True, eq=False)
class LyapunovCertificate:
    """A factor T of P = T'T per node, and a decay at which all edges are strictly feasible."""

    factors: Array
    decay: float

    def edge_matrices(self, graph: Graph, F: Array) -> Array:
        """Return G = T_target F inv(T_source) / decay per edge."""
        T = self.factors
        G = T[graph.target] @ F @ np.linalg.inv(T)[graph.source]
        return np.asarray(G / self.decay)

    def after_step(self, step: Array) -> LyapunovCertificate | None:
        """Return the certificate after a step, or None if the step is too long to trust."""
        values, vectors = np.linalg.eigh(_node_steps(step, self.factors))
        if not max(abs(step[-1]), np.abs(values).max()) <= _MAX_STEP:
            return None
        factors = np.exp(values / 2)[:, :, None] * transpose_each(vectors) @ self.factors
        return LyapunovCertificate(factors, self.decay * float(np.exp(step[-1] / 2)))


@dataclass(frozen=True, eq=False)
class BarrierExpansion:
    """The barrier to second order. Per edge: G, S = inv(I - G'G), Z = S G' and R = G S G'."""

    graph: Graph
    factors: Array
    G: Array
    S: Array
    Z: Array
    R: Array

    @property
    def min_slack(self) -> Array:
        """Per edge, the least that the next step may leave of I - G'G.

        One edge hardly shows in the sum, and would stall all later steps if it got too tight.
        """
        return np.asarray(_KEPT_SLACK / np.linalg.matrix_norm(self.S))

    def gradient(self, decay_weight: float | None) -> Array:
        """Return the gradient of the barrier plus `decay_weight` log decay^2."""
        T = self.factors
        penalty = _REGULARISATION * svec(T @ transpose_each(T) - np.eye(T.shape[-1]))
        return np.asarray(
            self.pull_back(2 * transpose_each(self.Z)) + np.append(penalty, decay_weight or 0.0)
        )

    def pull_back(self, gradient_G: Array) -> Array:
        """Apply the chain rule: from a gradient with respect to G to one with respect to a step."""
        return self._at_ends(
            -transpose_each(self.G) @ gradient_G / 2, gradient_G @ transpose_each(self.G) / 2
        )

    def curvature_gradient(self, step: Array, dF: Array | float = 0.0) -> Array:
        """Return the change in the gradient with respect to G due to a step's second-order part.

        `dF` is the step's further change of G, if F moves too. The Newton step for this gradient is
        the geodesic acceleration, with which a path follows the boundary where a straight one would
        cross it (Transtrum and Sethna, "Improvements to the Levenberg-Marquardt algorithm for
        nonlinear least-squares minimization").
        """
        X, I = _node_steps(step, self.factors) / 2, np.eye(self.G.shape[-1])
        left, right = X[self.graph.target], X[self.graph.source] + step[-1] / 2 * I
        middle = dF + (left @ self.G - self.G @ right) / 2
        E, Z = left @ middle - middle @ right, transpose_each(self.Z)
        return np.asarray(2 * ((I + self.R) @ E @ self.S + Z @ transpose_each(E) @ Z))

    def hessian(self) -> Matrix:
        """Return the Gauss-Newton matrix."""
        graph, T, I = self.graph, self.factors, np.eye(self.G.shape[-1])
        nodes, width = graph.nodes, len(svec(I))
        H = np.zeros((nodes * width + 1, nodes * width + 1))
        blocks = node_blocks(H, nodes)
        ends = np.concatenate([graph.source, graph.target, np.arange(nodes)])
        curvatures = np.concatenate([self.S - I, self.R])
        first = np.concatenate([curvatures, _REGULARISATION * (T @ transpose_each(T) + I)])
        second = np.concatenate([curvatures + I / 2, np.broadcast_to(I, T.shape)])
        blocks[range(nodes), range(nodes)] = sum_bilinear_forms(ends, first, second, nodes)
        pairs, pair = np.unique(graph.source * nodes + graph.target, return_inverse=True)
        across = self.Z - transpose_each(self.G) / 2
        between = sum_bilinear_forms(pair, self.Z, across, len(pairs))
        blocks[pairs // nodes, pairs % nodes] -= between
        blocks[pairs % nodes, pairs // nodes] -= transpose_each(between)
        decay_curvature = (self.S - I) @ (self.S - I / 2)
        H[-1] = H[:, -1] = self._at_ends(decay_curvature, -transpose_each(across) @ self.Z)
        return H

    def _at_ends(self, at_source: Array, at_target: Array) -> Array:
        """Sum per-edge matrices into a vector of the shape of a step."""
        graph = self.graph
        ends = np.concatenate([graph.source, graph.target])
        per_node = sum_by_group(ends, svec(np.concatenate([at_source, at_target])), graph.nodes)
        return np.append(per_node, np.linalg.trace(at_source).sum())


def log_barrier(
    graph: Graph, F: Array, certificate: LyapunovCertificate, least: Array | float = 0.0
) -> float:
    """Return the barrier's value. It is infinite unless each I - G'G is above `least` times I."""
    G, T = certificate.edge_matrices(graph, F), certificate.factors
    I = np.eye(G.shape[-1])
    M = I - transpose_each(G) @ G
    try:
        np.linalg.cholesky(M - np.multiply.outer(least, I))
        roots = np.linalg.cholesky(M)
    except np.linalg.LinAlgError:
        return np.inf
    penalty = (T**2).sum() - 2 * np.linalg.slogdet(T).logabsdet.sum()
    return float(_REGULARISATION * penalty - 2 * np.log(np.linalg.diagonal(roots)).sum())


def expand_barrier(graph: Graph, F: Array, certificate: LyapunovCertificate) -> BarrierExpansion:
    """Return the expansion at a strictly feasible certificate."""
    G = certificate.edge_matrices(graph, F)
    S = np.linalg.inv(np.eye(G.shape[-1]) - transpose_each(G) @ G)
    S = (S + transpose_each(S)) / 2
    Z = S @ transpose_each(G)
    return BarrierExpansion(graph, certificate.factors, G, S, Z, R=G @ Z)


def newton_solver(H: Matrix, moves_decay: bool) -> Callable[[Array], Array]:
    """Factor the Hessian H, overwriting it, and return the map from a gradient to its Newton step.

    The last unknown is the decay's. Unless `moves_decay`, its step is zero.
    """
    if not moves_decay:
        H[-1] = H[:, -1] = np.arange(len(H)) == len(H) - 1
    if not H.diagonal().all():
        raise np.linalg.LinAlgError("The Newton system is singular.")
    scale = 1 / np.sqrt(np.abs(H.diagonal()))
    H *= np.outer(scale, scale)
    scale[-1] *= moves_decay
    for damping in (1e-12, 1e-9, 1e-6):  # as much as the rounding errors in H require
        H[np.diag_indices_from(H)] += damping
        with suppress(np.linalg.LinAlgError):
            root = np.linalg.cholesky(H).T
            return lambda slope: (
                -scale * scipy.linalg.cho_solve((root, False), scale * slope, check_finite=False)
            )
    raise np.linalg.LinAlgError("The Newton system is not positive definite.")


def line_search(
    trial: Callable[[float], tuple[float, _Point] | None], value: float
) -> tuple[float, _Point] | None:
    """Return the lowest trial at the lengths 1, 1/2, 1/4..., if any is below `value`.

    Taking the first that is lower would end too near the boundary, where later steps are short.
    """
    best = None
    for halvings in range(_MAX_HALVINGS):
        result = trial(0.5**halvings)
        if result and result[0] < value:
            best, value = result, result[0]
        elif best:
            break
    return best


def node_blocks(H: Matrix, nodes: int) -> Array:
    """Return a view of the X part of a Hessian, indexed by node, node, entry and entry."""
    width = (len(H) - 1) // nodes
    return H[:-1, :-1].reshape(nodes, width, nodes, width).swapaxes(1, 2)


def mixed_bilinear_forms(A: Array, B: Array) -> Array:
    """Return the matrix of each form trace(X A Y B), on svec(X) and on Y flattened by rows."""
    i, j, weight = _svec_basis(A.shape[1])
    B = transpose_each(B)
    left = np.stack([A[:, i], A[:, j]], axis=-1) * weight[:, None, None]
    right = np.stack([B[:, j], B[:, i]], axis=-2)
    return np.asarray(left @ right).reshape(len(A), len(i), -1)


def sum_bilinear_forms(group: Indices, A: Array, B: Array, groups: int) -> Array:
    """Return per group the sum of the forms trace(X A Y B'), on svec(X) and svec(Y)."""
    size = A.shape[-1]
    i, j, weight = _svec_basis(size)
    A, B = A.reshape(len(A), -1), B.reshape(len(B), -1)
    products = np.stack([A[group == g].T @ B[group == g] for g in range(groups)])
    products = products + transpose_each(products)
    ik, jl = i[:, None] * size + i, j[:, None] * size + j
    il, jk = i[:, None] * size + j, j[:, None] * size + i
    return np.asarray(np.outer(weight, weight) * (products[:, ik, jl] + products[:, il, jk]))


def _node_steps(step: Array, factors: Array) -> Array:
    """Return each node's X."""
    return smat(step[:-1].reshape(len(factors), -1), factors.shape[-1])


def svec(matrices: Array) -> Array:
    """Return the coordinates of each matrix's symmetric part, in an orthonormal basis."""
    i, j, weight = _svec_basis(matrices.shape[-1])
    return np.asarray(weight * (matrices[..., i, j] + matrices[..., j, i]))


def smat(values: Array, size: int) -> Array:
    """Return the symmetric matrices with these coordinates."""
    i, j, weight = _svec_basis(size)
    upper = np.zeros((*values.shape[:-1], size, size))
    upper[..., i, j] = weight * values
    return upper + transpose_each(upper)


@cache
def _svec_basis(size: int) -> tuple[Indices, Indices, Array]:
    """Return i, j and w per basis matrix, which is w at (i, j) plus w at (j, i)."""
    i, j = np.triu_indices(size)
    return i, j, np.where(i == j, 0.5, np.sqrt(0.5))
