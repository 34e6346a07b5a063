"""One Newton step in the gains and the certificate together.

The objective is `accuracy` log J + `price` log decay^2 + the barrier. Each entry's gain meets
only the nodes at the ends of its own edges, so the gains are eliminated entry by entry, and what
is left is a system in the certificate alone.
"""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Indices, transposed
from swobs.designer.barrier import (
    Certificate,
    basis,
    newton_step,
    newton_system,
    slack_of,
    summed,
)
from swobs.designer.dropout.least_error import Performance, error_weights, innovation_covariances
from swobs.designer.dropout.problem import Problem
from swobs.designer.graph import Graph


@dataclass(frozen=True, eq=False)
class Step:
    """A direction, and the objective's slope along it."""

    K: Array
    X: Array
    delta: float
    slope: float


def joint_step(
    problem: Problem,
    graph: Graph,
    gains: Performance,
    certificate: Certificate,
    accuracy: float,
    price: float | None,
) -> Step:
    """Return the Gauss-Newton step. It keeps lost columns at zero, and keeps the decoupling."""
    entries, T = len(gains.K), certificate.factors
    slack = slack_of(graph, problem.corrections(gains.K) @ problem.A, certificate)
    system = newton_system(graph, slack, T)
    gradient_X, gradient_delta = system.gradient.copy(), system.gradient_delta + (price or 0)

    # A change dK moves G by -U dK V.
    U = T[graph.target] / certificate.decay
    V = (problem.C @ problem.A @ np.linalg.inv(T))[graph.source]
    ZU, RU, VS, VZ = slack.Z @ U, slack.R @ U, V @ slack.S, V @ slack.Z
    VZU = V @ ZU
    edge_H = _kron(transposed(U) @ (RU + U), VS @ transposed(V))
    edge_H += np.einsum("eqr,esp->epqrs", VZU, VZU).reshape(edge_H.shape)
    H, gradient = _accuracy_terms(problem, gains, accuracy)
    H += 2 * summed(graph.label, edge_H, entries)
    gradient -= 2 * summed(graph.label, transposed(VZU), entries).reshape(entries, -1)
    H_delta = summed(graph.label, transposed((2 * VS - V) @ ZU), entries).reshape(entries, -1)
    inverse = _constrained_inverse(problem, H)

    couplings = []
    for members, nodes, edges in _neighbourhoods(graph):
        at_source = _coupling(ZU[edges], 2 * VS[edges] - V[edges])
        at_target = -_coupling(2 * RU[edges] + U[edges], VZ[edges])
        ends = np.concatenate([graph.source[edges], graph.target[edges]])
        place = np.searchsorted(members, np.tile(graph.label[edges], 2)) * len(nodes)
        place += np.searchsorted(nodes, ends)
        H_X = summed(place, np.concatenate([at_source, at_target]), len(members) * len(nodes))
        H_X = H_X.reshape(len(members), -1, H_X.shape[-1])
        solved = H_X @ inverse[members]
        block = np.tensordot(solved, H_X, axes=([0, 2], [0, 2]))
        width = H_X.shape[1] // len(nodes)
        system.H[np.ix_(nodes, nodes)] -= block.reshape([len(nodes), width] * 2).swapaxes(1, 2)
        system.gradient[nodes] -= np.einsum("eak,ek->a", solved, gradient[members]).reshape(-1, width)
        system.H_delta[nodes] -= np.einsum("eak,ek->a", solved, H_delta[members]).reshape(-1, width)
        couplings.append((members, nodes, H_X))
    solved_delta = np.einsum("ekl,el->ek", inverse, H_delta)
    system.H_delta_delta -= float(np.vdot(solved_delta, H_delta))
    system.gradient_delta -= float(np.vdot(solved_delta, gradient))

    X, delta = newton_step(system, price)
    force = gradient + delta * H_delta
    for members, nodes, H_X in couplings:
        force[members] += X[nodes].ravel() @ H_X
    dK = -np.einsum("ekl,el->ek", inverse, force)
    slope = np.vdot(gradient, dK) + np.vdot(gradient_X, X) + gradient_delta * delta
    return Step(dK.reshape(gains.K.shape), X, delta, float(slope))


def _accuracy_terms(problem: Problem, gains: Performance, accuracy: float) -> tuple[Array, Array]:
    """Return per entry the Gauss-Newton Hessian and the gradient of `accuracy` log J."""
    weights = error_weights(problem, gains.K) * problem.chain.entry_share[:, None, None]
    weights *= 2 * accuracy / gains.J
    S = innovation_covariances(problem, gains.predicted)
    gradient = weights @ (gains.K @ S - gains.predicted @ problem.C.T)
    return _kron(weights, S), gradient.reshape(len(S), -1)


def _constrained_inverse(problem: Problem, H: Array) -> Array:
    """Invert each entry's Hessian on the changes that its gain may make."""
    size, channels = problem.C.T.shape
    free = _kron(np.eye(size), problem.received[:, None, :] * np.eye(channels))
    G = problem.signatures
    x_rows = np.diag(np.arange(size) < len(problem.Bd)) * 1.0
    free[problem.decoupled_entries] -= _kron(x_rows, G @ np.linalg.pinv(G))
    level = np.linalg.diagonal(H).mean(axis=1)[:, None, None]
    padded = free @ H @ free + level * ((1 + 1e-13) * np.eye(H.shape[-1]) - free)
    return np.asarray(free @ np.linalg.inv(padded) @ free)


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


def _coupling(left: Array, right: Array) -> Array:
    """Return the bilinear form trace(X left dK right), on packed X and flat dK."""
    i, j, weight = basis(left.shape[1])
    right = transposed(right)
    terms = left[:, i, :, None] * right[:, j, None, :] + left[:, j, :, None] * right[:, i, None, :]
    return weight[:, None] * terms.reshape(len(left), len(i), left.shape[2] * right.shape[2])


def _kron(A: Array, B: Array) -> Array:
    """Return the Kronecker product of each pair of square matrices."""
    product = A[..., :, None, :, None] * B[..., None, :, None, :]
    size = A.shape[-1] * B.shape[-1]
    return product.reshape(len(product), size, size)
