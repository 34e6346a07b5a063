"""One Newton step in the gains and the certificate together.

The objective is `accuracy` log J + `price` log decay^2 + the barrier. Each entry's gain meets
only the nodes at the ends of its own edges, so the gains are eliminated entry by entry, and what
is left is a system in the certificate alone.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Indices, summed, transposed
from swobs.designer.barrier import Certificate, Expansion, expansion_at, newton_solver, node_blocks
from swobs.designer.dropout.least_error import Performance, error_weights, innovation_covariances
from swobs.designer.dropout.problem import Problem
from swobs.designer.graph import Graph
from swobs.designer.symmetric import mixed_forms

Move = tuple[Array, Array]
"""A change of the gains, and a step of the certificate."""


@dataclass(frozen=True, eq=False)
class Descent:
    """The curve t `step` + t^2 `bend`, the objective's slope at its start, and its limits."""

    step: Move
    bend: Move
    slope: float
    least_slack: Array

    def at(self, t: float) -> Move:
        return t * self.step[0] + t**2 * self.bend[0], t * self.step[1] + t**2 * self.bend[1]


def descent_from(
    problem: Problem,
    graph: Graph,
    gains: Performance,
    certificate: Certificate,
    accuracy: float,
    price: float | None,
) -> Descent:
    """Return the Gauss-Newton path. It keeps lost columns at zero, and keeps the decoupling."""
    entries, T = len(gains.K), certificate.factors
    near = expansion_at(graph, problem.error_matrices(gains.K), certificate)
    # A change dK moves G by -U dK V.
    U = T[graph.target] / certificate.decay
    V = (problem.C @ problem.A @ np.linalg.inv(T))[graph.source]

    def on_gains(force: Array) -> Array:
        return -summed(graph.label, transposed(U) @ force @ transposed(V), entries)

    H, gradient_K = _accuracy_terms(problem, gains, accuracy)
    H += summed(graph.label, _edge_hessians(near, U, V), entries)
    solve = _joint_solver(near, U, V, _constrained_root(problem, H), price is not None)
    gradient = gradient_K + on_gains(2 * transposed(near.Z)), near.gradient(price)
    dK, step = solve(gradient)
    force = near.bending_force(step, -U @ dK[graph.label] @ V)
    bend = solve((on_gains(force), near.pulled_back(force)))
    slope = np.vdot(gradient[0], dK) + np.vdot(gradient[1], step)
    return Descent((dK, step), bend, float(slope), near.least_slack)


def _joint_solver(
    near: Expansion, U: Array, V: Array, root: Array, moves_decay: bool
) -> Callable[[Move], Move]:
    """Return the function from a gradient to its Newton step.

    With dK = root k, each entry's own Hessian is I, and k is simple to eliminate.
    """
    graph, H = near.graph, near.hessian()
    source_left, source_right = near.Z @ U, 2 * V @ near.S - V
    target_left, target_right = -2 * near.R @ U - U, V @ near.Z
    with_decay = summed(graph.label, transposed(source_right @ source_left), len(root))
    with_decay = np.einsum("ek,ekl->el", with_decay.reshape(len(root), -1), root)
    H[-1, -1] -= np.vdot(with_decay, with_decay)
    width, couplings = (len(H) - 1) // graph.nodes, []
    for members, nodes, edges in _neighbourhoods(graph):
        left = np.concatenate([source_left[edges], target_left[edges]])
        right = np.concatenate([source_right[edges], target_right[edges]])
        place = np.searchsorted(members, np.tile(graph.label[edges], 2)) * len(nodes)
        place += np.searchsorted(nodes, np.concatenate([graph.source[edges], graph.target[edges]]))
        coupling = summed(place, mixed_forms(left, right), len(members) * len(nodes))
        coupling = coupling.reshape(len(members), -1, root.shape[1]) @ root[members]
        coupling = np.concatenate(coupling, axis=1)
        rows = (nodes[:, None] * width + np.arange(width)).ravel()
        product = (coupling @ coupling.T).reshape([len(nodes), width] * 2)
        node_blocks(H, graph.nodes)[np.ix_(nodes, nodes)] -= product.swapaxes(1, 2)
        H[rows, -1] -= coupling @ with_decay[members].ravel()
        couplings.append((members, rows, coupling))
    H[-1] = H[:, -1]
    solve_certificate = newton_solver(H, moves_decay)

    def solve(gradient: Move) -> Move:
        k = -np.einsum("ek,ekl->el", gradient[0].reshape(len(root), -1), root)
        reduced = gradient[1].copy()
        reduced[-1] += np.vdot(with_decay, k)
        for members, rows, coupling in couplings:
            reduced[rows] += coupling @ k[members].ravel()
        step = solve_certificate(reduced)
        k -= step[-1] * with_decay
        for members, rows, coupling in couplings:
            k[members] -= (step[rows] @ coupling).reshape(len(members), -1)
        return np.einsum("ekl,el->ek", root, k).reshape(gradient[0].shape), step

    return solve


def _edge_hessians(near: Expansion, U: Array, V: Array) -> Array:
    """Return per edge the barrier's Hessian in the flattened gain."""
    H = _kron(2 * transposed(U) @ (near.R @ U + U), V @ near.S @ transposed(V))
    VZU = V @ near.Z @ U
    return np.asarray(H + np.einsum("eqr,esp->epqrs", 2 * VZU, VZU).reshape(H.shape))


def _accuracy_terms(problem: Problem, gains: Performance, accuracy: float) -> tuple[Array, Array]:
    """Return per entry the Gauss-Newton Hessian and the gradient of `accuracy` log J."""
    weights = error_weights(problem, gains.K) * problem.chain.entry_share[:, None, None]
    weights *= 2 * accuracy / gains.J
    S = innovation_covariances(problem, gains.predicted)
    gradient = weights @ (gains.K @ S - gains.predicted @ problem.C.T)
    return _kron(weights, S), gradient


def _constrained_root(problem: Problem, H: Array) -> Array:
    """Return per entry a root of the inverse Hessian, on the changes that its gain may make."""
    size, channels = problem.C.T.shape
    free = _kron(np.eye(size), problem.received[:, None, :] * np.eye(channels))
    G = problem.signatures
    x_rows = np.diag(np.arange(size) < len(problem.Bd)) * 1.0
    free[problem.decoupled_entries] -= _kron(x_rows, G @ np.linalg.pinv(G))
    level = np.linalg.diagonal(H).mean(axis=1)[:, None, None]
    padded = free @ H @ free + level * ((1 + 1e-13) * np.eye(H.shape[-1]) - free)
    return np.asarray(free @ transposed(np.linalg.inv(np.linalg.cholesky(padded))))


def _neighbourhoods(graph: Graph) -> list[tuple[Indices, Indices, Indices]]:
    """Group the labels whose edges touch the same nodes. Return labels, nodes and edges."""
    ends: dict[int, set[int]] = {}
    for label, *pair in np.stack([graph.label, graph.source, graph.target], axis=1).tolist():
        ends.setdefault(label, set()).update(pair)
    groups: dict[tuple[int, ...], list[int]] = {}
    for label in sorted(ends):
        groups.setdefault(tuple(sorted(ends[label])), []).append(label)
    return [
        (np.array(labels), np.array(nodes), np.flatnonzero(np.isin(graph.label, labels)))
        for nodes, labels in groups.items()
    ]


def _kron(A: Array, B: Array) -> Array:
    """Return the Kronecker product of each pair of square matrices."""
    product = A[..., :, None, :, None] * B[..., None, :, None, :]
    size = A.shape[-1] * B.shape[-1]
    return product.reshape(len(product), size, size)
