"""Move the gains and their certificate together: first to the decay, then to the least error.

MERGED: The edges that gains and certificate must satisfy together.

MERGED: One Newton step in the gains and the certificate together.

The objective is `accuracy` log J + `price` log decay^2 + the barrier. Each entry's gain meets
only the nodes at the ends of its own edges, so the gains are eliminated entry by entry, and what
is left is a system in the certificate alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg.lapack import dtrtri

from swobs.designer.arrays import Array, Flags, Indices, summed, transposed
from swobs.designer.graph import Graph
from swobs.designer.methods.dropout.design import steady_loops
from swobs.designer.methods.dropout.least_error import (
    Performance,
    best_gains,
    error_weights,
    innovation_covariances,
    performance,
)
from swobs.designer.methods.dropout.problem import Problem
from swobs.designer.model.availability import Node, loss_graph
from swobs.designer.numerics.barrier import (
    Certificate,
    Expansion,
    barrier,
    expansion_at,
    line_search,
    mixed_forms,
    newton_solver,
    node_blocks,
)


@dataclass(frozen=True, eq=False)
class Constraints:
    """On each edge, `scale` (F - `shift` I) must contract by `decay`.

    The first nodes are those of the loss graph. Any others belong to a pole region, whose disc
    the shift and the scale turn into the decay's own circle.
    """

    graph: Graph
    shift: Array
    scale: Array
    decay: float
    loss_nodes: list[Node]
    stand_in: Indices
    """Per entry, itself; or, if its edges are left out, an entry whose gain would satisfy them."""

    def matrices(self, problem: Problem, K: Array) -> Array:
        """Return the matrix on each edge."""
        F = problem.error_matrices(K[self.graph.label])
        return (F - np.multiply.outer(self.shift, np.eye(F.shape[-1]))) * self.scale[:, None, None]


def constraints_of(
    problem: Problem, decay: float, disc: tuple[float, float] | None, most_entries: int
) -> Constraints:
    """Return the constraints on about `most_entries` entries at most, the likeliest."""
    graph, nodes = loss_graph(problem.losses, problem.memory)
    stand_in = np.arange(problem.memory.size)
    if len(problem.memory) == 1:
        stand_in = _stand_ins(problem, most_entries, keep=problem.losses.sustainable & bool(disc))
    edges = np.stack([graph.source, graph.target, graph.label])
    edges = edges[:, stand_in[graph.label] == graph.label]
    shift, scale, count = np.zeros(edges.shape[1]), np.ones(edges.shape[1]), graph.nodes
    if disc:
        loops = steady_loops(problem.losses, problem.memory)
        edges = np.hstack([edges, [loops.source + count, loops.target + count, loops.label]])
        shift = np.append(shift, np.full(len(loops.label), disc[0]))
        scale = np.append(scale, np.full(len(loops.label), decay / disc[1]))
        count += loops.nodes
    return Constraints(Graph(count, *edges), shift, scale, decay, nodes, stand_in)


def completed(problem: Problem, constraints: Constraints, K: Array, held: Certificate) -> Array:
    """Return the gains, with each left-out one drawn towards its stand-in until it certifies."""
    graph, _ = loss_graph(problem.losses, problem.memory)
    safe, K = K[constraints.stand_in], K.copy()
    wanted, open_entries = K.copy(), constraints.stand_in != np.arange(len(K))
    for share in np.linspace(1, 0, 21):
        K[open_entries] = (safe + share * (wanted - safe))[open_entries]
        edges = open_entries[graph.label]
        part = Graph(graph.nodes, graph.source[edges], graph.target[edges], graph.label[edges])
        G = held.edge_matrices(part, problem.error_matrices(K[part.label]))
        failing = part.label[np.linalg.matrix_norm(G, ord=2) >= 1]
        open_entries = np.isin(np.arange(len(K)), failing)
    return K


def _stand_ins(problem: Problem, most_entries: int, keep: Flags) -> Indices:
    """Return per loss set itself or, for a rare one, a kept set that has lost more.

    A gain for more losses also serves fewer, on the same edges, if both sets are sustainable or
    neither is, and if it decouples where it must.
    """
    losses, sets = problem.losses, np.arange(problem.losses.count)
    lost = losses.lost_groups.sum(axis=1)
    kept = keep | (lost == losses.max_lost) | (sets == sets[-1])
    kept[np.argsort(-losses.probabilities, kind="stable")[:most_entries]] = True
    serves = (sets[:, None] & sets == sets[:, None]) & kept
    serves &= losses.sustainable[:, None] == losses.sustainable
    serves &= problem.decoupled[:, None] <= problem.decoupled
    return np.where(serves.any(axis=1), np.where(serves, lost, np.inf).argmin(axis=1), sets)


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


_ACCURACIES = (16, 64, 256, 1024)
"""The weights of log J against the barrier, per edge. The last leaves under 0.1 % of the error."""
_LEAST_ACCURACY = 0.25
_MOST_STEPS = 30
_ROOMY_ACCURACIES = (4, 4, 8, 8, 16, 16)


@dataclass(frozen=True, eq=False)
class Solution:
    """Gains of finite expected error, and a certificate for them."""

    gains: Performance
    certificate: Certificate

    @property
    def decay(self) -> float:
        return self.certificate.decay


@dataclass(frozen=True, eq=False)
class Refiner:
    """An interior-point method, so every point on its way is certified for its own decay."""

    problem: Problem
    constraints: Constraints
    on_step: Callable[[], None]

    def reach(self, start: Solution) -> Solution:
        """Return gains that meet the decay, or the nearest to it that were found.

        Minding the error on the way is quicker, but can end in a local minimum of the decay.
        """
        near = self._priced(start, _ACCURACIES[0], first_price=32, prices=7)
        if near.decay <= self.constraints.decay:
            return near
        far = self._priced(near, _LEAST_ACCURACY, first_price=8, prices=12)
        return far if far.decay < min(near.decay, 1) else near

    def reach_gently(self, start: Solution) -> Solution:
        """Return gains on the way to the decay, minding the error only so much as leaves room.

        Where `reach` had to let go of the error, it ends too far from the least to come back.
        """
        return self._priced(start, _ROOMY_ACCURACIES[0], first_price=32, prices=8)

    def improve(self, start: Solution) -> Solution:
        """Return the gains of locally least error at the decay, which `start` must meet."""
        solution = Solution(
            start.gains, Certificate(start.certificate.factors, self.constraints.decay)
        )
        for accuracy in _ACCURACIES:
            solution = self._centred(solution, accuracy)
        return solution

    def backed_away(self, start: Solution) -> Solution:
        """Return a solution of the same decay, far from the boundary and near the least error.

        Along the boundary steps are short, and `improve` gives up long before a distant minimum.
        With little weight on the error there is room for long steps, so travel there first.
        """
        solution = Solution(
            start.gains, Certificate(start.certificate.factors, self.constraints.decay)
        )
        for accuracy in _ROOMY_ACCURACIES:
            solution = self._centred(solution, accuracy, tolerance=0.01)
        return solution

    def _priced(
        self, start: Solution, accuracy: float, first_price: float, prices: int
    ) -> Solution:
        """Raise the price of the decay until it is met, or will fall no further."""
        solution, decay, last_fall = start, self.constraints.decay, 0.0
        for stage in range(prices):
            before = solution.decay
            solution = self._centred(solution, accuracy, first_price * 4.0**stage, decay)
            fall, short = before - solution.decay, solution.decay - decay
            if short <= 0 or (stage > 2 and abs(fall) <= last_fall and fall < 0.1 * short):
                break
            last_fall = abs(fall)
        return solution

    def _centred(
        self,
        solution: Solution,
        accuracy: float,
        price: float | None = None,
        enough: float = 0.0,
        tolerance: float = 0.1,
    ) -> Solution:
        """Minimise `accuracy` log J + `price` log decay^2 + the barrier, all taken per edge.

        With no price the decay stays as it is. Stop when it is down to `enough`, or when a step
        promises less than `tolerance`.
        """
        problem, constraints = self.problem, self.constraints
        edges = len(constraints.graph.label)
        accuracy, price = accuracy * edges, price and price * edges

        def value_of(point: Solution, barrier_value: float) -> float:
            costs = accuracy * math.log(point.gains.J) + 2 * (price or 0) * math.log(point.decay)
            return barrier_value + costs

        def barrier_at(K: Array, certificate: Certificate, least: Array | float = 0.0) -> float:
            return barrier(constraints.graph, constraints.matrices(problem, K), certificate, least)

        def along(path: Descent, length: float) -> tuple[float, Solution] | None:
            dK, step = path.at(length)
            K, certificate = solution.gains.K + dK, solution.certificate.moved(step)
            if not certificate or np.isinf(value := barrier_at(K, certificate, path.least_slack)):
                return None
            if not (gains := performance(problem, K)):
                return None
            point = Solution(gains, certificate)
            return value_of(point, value), point

        value = value_of(solution, barrier_at(solution.gains.K, solution.certificate))
        for _ in range(_MOST_STEPS):
            if solution.decay <= enough:
                break
            self.on_step()
            try:
                path = descent_from(
                    problem, constraints, solution.gains, solution.certificate, accuracy, price
                )
            except np.linalg.LinAlgError:  # as near the boundary as float64 can get
                break
            if not (better := line_search(partial(along, path), value)):
                break
            value, solution = better
            if -path.slope < tolerance * edges:
                break
        return solution
