"""One Newton step in the gains and the certificate together.

The objective is `accuracy` log J + `price` log decay^2 + the barrier. Each entry's gain meets
only the nodes at the ends of its own edges, so the gains are eliminated entry by entry, and what
is left is a system in the certificate alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dtrtri

from swobs.designer.arrays import Array, Indices, summed, transposed
from swobs.designer.dropout.constraints import Constraints
from swobs.designer.dropout.least_error import (
    Performance,
    best_gains,
    error_weights,
    innovation_covariances,
)
from swobs.designer.dropout.problem import Problem
from swobs.designer.graph import Graph
from swobs.designer.numerics.barrier import Certificate, Expansion, expansion_at, node_blocks
from swobs.designer.numerics.newton import newton_solver
from swobs.designer.numerics.symmetric import mixed_forms

_BATCH = 16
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
    constraints: Constraints,
    gains: Performance,
    certificate: Certificate,
    accuracy: float,
    price: float | None,
) -> Descent:
    """Return the Gauss-Newton path. It keeps lost columns at zero, and keeps the decoupling."""
    T, weights = certificate.factors, error_weights(problem, gains.K)
    entries, label = np.unique(constraints.graph.label, return_inverse=True)
    graph = replace(constraints.graph, label=label)
    near = expansion_at(graph, constraints.matrices(problem, gains.K), certificate)
    # A change dK moves G by -U dK V.
    U = T[graph.target] * (constraints.scale / certificate.decay)[:, None, None]
    V = (problem.C @ problem.A @ np.linalg.inv(T))[graph.source]

    def on_gains(force: Array) -> Array:
        return -summed(label, transposed(U) @ force @ transposed(V), len(entries))

    # Near K, J grows like the sum over the entries of share trace(L dK S dK').
    share = problem.chain.entry_share[entries, None, None]
    L = 2 * accuracy / gains.J * share * weights[entries]
    S = innovation_covariances(problem, entries, gains.predicted[entries])
    roots = _hessian_roots(problem, entries, near, U, V, L, S)
    solve = _joint_solver(near, U, V, roots, price is not None)
    slope_K = L @ (gains.K[entries] @ S - gains.predicted[entries] @ problem.C.T)
    gradient = slope_K + on_gains(2 * transposed(near.Z)), near.gradient(price)
    dK, step = solve(gradient)
    force = near.bending_force(step, -U @ dK[label] @ V)
    bend_dK, bend = solve((on_gains(force), near.pulled_back(force)))
    slope = np.vdot(gradient[0], dK) + np.vdot(gradient[1], step)

    # An entry with no edge heads straight for its best gain.
    step_K, bend_K = best_gains(problem, gains.predicted, weights) - gains.K, np.zeros_like(gains.K)
    step_K[entries], bend_K[entries] = dK, bend_dK
    return Descent((step_K, step), (bend_K, bend), float(slope), near.least_slack)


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


def _hessian_roots(
    problem: Problem, entries: Indices, near: Expansion, U: Array, V: Array, L: Array, S: Array
) -> Array:
    """Return per entry a root of its inverse Hessian, on the changes that its gain may make."""
    size, channels = problem.C.T.shape
    left, right = 2 * transposed(U) @ (near.R @ U + U), V @ near.S @ transposed(V)
    crossed = np.sqrt(2) * V @ near.Z @ U
    signatures = dict(zip(problem.decoupled_entries.tolist(), problem.signatures, strict=True))
    x_rows = np.diag(np.arange(size) < len(problem.Bd))
    roots = np.zeros((len(entries), size * channels, size * channels))
    for i, entry in enumerate(entries):
        edges = near.graph.label == i
        H = np.tensordot([L[i], *left[edges]], [S[i], *right[edges]], (0, 0)).swapaxes(1, 2)
        H = H + np.tensordot(crossed[edges], crossed[edges], (0, 0)).transpose(3, 0, 1, 2)
        H, free = H.reshape(roots[i].shape), np.flatnonzero(np.tile(problem.received[entry], size))
        if entry in signatures:
            fixed = np.kron(x_rows, signatures[entry])[free, : problem.Bd.size]
            basis = np.linalg.qr(fixed, mode="complete").Q[:, problem.Bd.size :]
            root = basis @ _inverse_root(basis.T @ H[free][:, free] @ basis)
        else:
            root = _inverse_root(H[free][:, free])
        roots[i, free, : root.shape[1]] = root
    return roots


def _inverse_root(H: Array) -> Array:
    if not H.size:
        return H
    lower = np.linalg.cholesky(H + 1e-13 * H.diagonal().max() * np.eye(len(H)))
    return np.asarray(dtrtri(lower.T)[0])


def _neighbourhoods(graph: Graph) -> list[tuple[Indices, Indices, Indices]]:
    """Return small batches of labels whose edges touch the same nodes: labels, nodes, edges."""
    ends: dict[int, set[int]] = {}
    for label, *pair in np.stack([graph.label, graph.source, graph.target], axis=1).tolist():
        ends.setdefault(label, set()).update(pair)
    groups: dict[tuple[int, ...], list[int]] = {}
    for label in sorted(ends):
        groups.setdefault(tuple(sorted(ends[label])), []).append(label)
    return [
        (batch, np.array(nodes), np.flatnonzero(np.isin(graph.label, batch)))
        for nodes, labels in groups.items()
        for batch in np.array_split(labels, -(-len(labels) // _BATCH))
    ]
