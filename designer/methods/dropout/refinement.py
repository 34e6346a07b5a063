"""Optimise the gains and their Lyapunov certificate together, by an interior-point method.

The constraints are bilinear matrix inequalities, one per edge of the switching graph, so the
optimum is local. With J the expected error, each stage minimises

    cost_weight log J + decay_weight log decay^2 + the log-det barrier,

first to reach the required decay, and then to lower J at that decay. Each entry's gain meets only
the nodes at the ends of its own edges. So a Gauss-Newton step eliminates the gains entry by entry,
and solves the Schur complement, a system in the certificate alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg.lapack import dtrtri

from swobs.designer.analysis.estimation import EstimationProblem
from swobs.designer.analysis.kalman import innovation_covariance
from swobs.designer.analysis.least_error import (
    EvaluatedGains,
    error_weights,
    evaluate_gains,
    minimum_variance_gains,
)
from swobs.designer.arrays import Array, Flags, Indices, sum_by_group, transpose_each
from swobs.designer.graph import Graph
from swobs.designer.methods.dropout.design import steady_state_loops
from swobs.designer.model.availability import Node
from swobs.designer.numerics.barrier import (
    BarrierExpansion,
    LyapunovCertificate,
    expand_barrier,
    line_search,
    log_barrier,
    mixed_bilinear_forms,
    newton_solver,
    node_blocks,
)

_COST_WEIGHTS = (16, 64, 256, 1024)
"""The weights of log J against the barrier, per edge. The last leaves under 0.1 % of the error."""
_INTERIOR_COST_WEIGHTS = (4, 4, 8, 8, 16, 16)
"""Lower weights, whose centres lie far from the boundary."""
_MIN_COST_WEIGHT = 0.25
_MAX_STEPS = 30
_BATCH = 16
"""The most entries to eliminate in one matrix product."""

_Step = tuple[Array, Array]
"""A change of the gains, and a step of the certificate."""


@dataclass(frozen=True, eq=False)
class EdgeConstraints:
    """On each edge, `scale` (F - `shift` I) must contract by `decay`.

    The first nodes are those of the switching graph. Any others belong to a pole region, whose disc
    the shift and the scale turn into the decay's own circle.
    """

    graph: Graph
    shift: Array
    scale: Array
    decay: float
    loss_nodes: list[Node]
    substitute: Indices
    """Per entry, itself; or, if its edges are left out, an entry whose gain would satisfy them."""

    def matrices(self, problem: EstimationProblem, K: Array) -> Array:
        """Return the matrix on each edge."""
        F = problem.error_matrices(K[self.graph.label])
        return (F - np.multiply.outer(self.shift, np.eye(F.shape[-1]))) * self.scale[:, None, None]


@dataclass(frozen=True, eq=False)
class Iterate:
    """Gains of finite expected error, and a certificate for them."""

    gains: EvaluatedGains
    certificate: LyapunovCertificate

    @property
    def decay(self) -> float:
        return self.certificate.decay


@dataclass(frozen=True, eq=False)
class GainRefiner:
    """The stages of the method. Every iterate is strictly feasible, for a decay of its own."""

    problem: EstimationProblem
    constraints: EdgeConstraints
    on_step: Callable[[], None]

    def reach_decay(self, start: Iterate) -> Iterate:
        """Return gains that meet the decay, or the nearest to it that were found: phase I.

        A high weight on J is quicker, but can end in a local minimum of the decay. Then a second
        pass all but ignores J.
        """
        near = self._raise_decay_weight(start, _COST_WEIGHTS[0], first_weight=32, stages=7)
        if near.decay <= self.constraints.decay:
            return near
        far = self._raise_decay_weight(near, _MIN_COST_WEIGHT, first_weight=8, stages=12)
        return far if far.decay < min(near.decay, 1) else near

    def approach_decay(self, start: Iterate) -> Iterate:
        """Run phase I with a moderate weight on J, so as to stay in the interior.

        Where `reach_decay` had to ignore J, it ends too far from the least error to come back.
        """
        return self._raise_decay_weight(start, _INTERIOR_COST_WEIGHTS[0], first_weight=32, stages=8)

    def minimise_error(self, start: Iterate) -> Iterate:
        """Return the gains of locally least J at the decay, which `start` must meet: phase II."""
        iterate = self._at_required_decay(start)
        for cost_weight in _COST_WEIGHTS:
            iterate = self._centre(iterate, cost_weight)
        return iterate

    def recentre(self, start: Iterate) -> Iterate:
        """Return an iterate at the required decay, far from the boundary and near the least error.

        Along the boundary steps are short, and `minimise_error` stalls long before a distant
        minimum. With little weight on J there is room for long steps.
        """
        iterate = self._at_required_decay(start)
        for cost_weight in _INTERIOR_COST_WEIGHTS:
            iterate = self._centre(iterate, cost_weight, tolerance=0.01)
        return iterate

    def _at_required_decay(self, iterate: Iterate) -> Iterate:
        return Iterate(iterate.gains, replace(iterate.certificate, decay=self.constraints.decay))

    def _raise_decay_weight(
        self, start: Iterate, cost_weight: float, first_weight: float, stages: int
    ) -> Iterate:
        """Centre at ever higher weights on the decay, until it is met or falls no further."""
        iterate, decay, last_fall = start, self.constraints.decay, 0.0
        for stage in range(stages):
            before = iterate.decay
            iterate = self._centre(iterate, cost_weight, first_weight * 4.0**stage, decay)
            fall, short = before - iterate.decay, iterate.decay - decay
            if short <= 0 or (stage > 2 and abs(fall) <= last_fall and fall < 0.1 * short):
                break
            last_fall = abs(fall)
        return iterate

    def _centre(
        self,
        iterate: Iterate,
        cost_weight: float,
        decay_weight: float | None = None,
        enough: float = 0.0,
        tolerance: float = 0.1,
    ) -> Iterate:
        """Minimise the module's objective, with both weights taken per edge.

        With no `decay_weight` the decay stays as it is. Stop when it is down to `enough`, or when
        the squared Newton decrement per edge is below `tolerance`.
        """
        problem, constraints = self.problem, self.constraints
        edges = len(constraints.graph.label)
        cost_weight, decay_weight = cost_weight * edges, decay_weight and decay_weight * edges

        def value_of(point: Iterate, barrier_value: float) -> float:
            error_term = cost_weight * math.log(point.gains.J)
            return barrier_value + (error_term + 2 * (decay_weight or 0) * math.log(point.decay))

        def barrier_at(
            K: Array, certificate: LyapunovCertificate, least: Array | float = 0.0
        ) -> float:
            F = constraints.matrices(problem, K)
            return log_barrier(constraints.graph, F, certificate, least)

        def along(path: _NewtonPath, length: float) -> tuple[float, Iterate] | None:
            dK, step = path.at(length)
            K, certificate = iterate.gains.K + dK, iterate.certificate.after_step(step)
            if not certificate or np.isinf(value := barrier_at(K, certificate, path.min_slack)):
                return None
            if not (gains := evaluate_gains(problem, K)):
                return None
            point = Iterate(gains, certificate)
            return value_of(point, value), point

        value = value_of(iterate, barrier_at(iterate.gains.K, iterate.certificate))
        for _ in range(_MAX_STEPS):
            if iterate.decay <= enough:
                break
            self.on_step()
            try:
                path = _newton_path(problem, constraints, iterate, cost_weight, decay_weight)
            except np.linalg.LinAlgError:  # as near the boundary as float64 can get
                break
            if not (better := line_search(partial(along, path), value)):
                break
            value, iterate = better
            if -path.slope < tolerance * edges:
                break
        return iterate


def edge_constraints(
    problem: EstimationProblem, decay: float, disc: tuple[float, float] | None, max_entries: int
) -> EdgeConstraints:
    """Return the constraints on about `max_entries` entries at most, the likeliest."""
    graph, nodes = problem.switching
    substitute = np.arange(problem.memory.size)
    if len(problem.memory) == 1:
        substitute = _choose_substitutes(
            problem, max_entries, keep=problem.losses.sustainable & bool(disc)
        )
    edges = np.stack([graph.source, graph.target, graph.label])
    edges = edges[:, substitute[graph.label] == graph.label]
    shift, scale, count = np.zeros(edges.shape[1]), np.ones(edges.shape[1]), graph.nodes
    if disc:
        loops = steady_state_loops(problem.losses, problem.memory)
        edges = np.hstack([edges, [loops.source + count, loops.target + count, loops.label]])
        shift = np.append(shift, np.full(len(loops.label), disc[0]))
        scale = np.append(scale, np.full(len(loops.label), decay / disc[1]))
        count += loops.nodes
    return EdgeConstraints(Graph(count, *edges), shift, scale, decay, nodes, substitute)


def complete_gains(
    problem: EstimationProblem, constraints: EdgeConstraints, K: Array, held: LyapunovCertificate
) -> Array:
    """Return the gains, with each left-out one moved towards its substitute until `held` holds."""
    graph, _ = problem.switching
    safe, K = K[constraints.substitute], K.copy()
    wanted, open_entries = K.copy(), constraints.substitute != np.arange(len(K))
    for share in np.linspace(1, 0, 21):
        K[open_entries] = (safe + share * (wanted - safe))[open_entries]
        edges = open_entries[graph.label]
        part = Graph(graph.nodes, graph.source[edges], graph.target[edges], graph.label[edges])
        G = held.edge_matrices(part, problem.error_matrices(K[part.label]))
        failing = part.label[np.linalg.matrix_norm(G, ord=2) >= 1]
        open_entries = np.isin(np.arange(len(K)), failing)
    return K


def _choose_substitutes(problem: EstimationProblem, max_entries: int, keep: Flags) -> Indices:
    """Return per loss set itself or, for a rare one, a kept set that has lost more.

    A gain for more losses also serves fewer, on the same edges, if both sets are sustainable or
    neither is, and if it decouples where it must.
    """
    losses, sets = problem.losses, np.arange(problem.losses.count)
    lost = losses.lost_groups.sum(axis=1)
    kept = keep | (lost == losses.max_lost) | (sets == sets[-1])
    kept[np.argsort(-losses.probabilities, kind="stable")[:max_entries]] = True
    serves = (sets[:, None] & sets == sets[:, None]) & kept
    serves &= losses.sustainable[:, None] == losses.sustainable
    serves &= problem.decoupled[:, None] <= problem.decoupled
    return np.where(serves.any(axis=1), np.where(serves, lost, np.inf).argmin(axis=1), sets)


@dataclass(frozen=True, eq=False)
class _NewtonPath:
    """The curve t `step` + t^2 `acceleration`, with the objective's slope at t = 0."""

    step: _Step
    acceleration: _Step
    slope: float
    min_slack: Array

    def at(self, t: float) -> _Step:
        return t * self.step[0] + t**2 * self.acceleration[0], t * self.step[
            1
        ] + t**2 * self.acceleration[1]


def _newton_path(
    problem: EstimationProblem,
    constraints: EdgeConstraints,
    iterate: Iterate,
    cost_weight: float,
    decay_weight: float | None,
) -> _NewtonPath:
    """Return the Gauss-Newton path. It keeps lost columns at zero, and keeps the decoupling."""
    gains, certificate = iterate.gains, iterate.certificate
    T, weights = certificate.factors, error_weights(problem, gains.K)
    entries, label = np.unique(constraints.graph.label, return_inverse=True)
    graph = replace(constraints.graph, label=label)
    expansion = expand_barrier(graph, constraints.matrices(problem, gains.K), certificate)
    # A change dK moves G by -U dK V.
    U = T[graph.target] * (constraints.scale / certificate.decay)[:, None, None]
    V = (problem.C @ problem.A @ np.linalg.inv(T))[graph.source]

    def pull_back_to_gains(gradient_G: Array) -> Array:
        return -sum_by_group(
            label, transpose_each(U) @ gradient_G @ transpose_each(V), len(entries)
        )

    # Near K, J grows like the sum over the entries of share trace(L dK S dK').
    share = problem.chain.entry_probability[entries, None, None]
    L = 2 * cost_weight / gains.J * share * weights[entries]
    S = innovation_covariance(gains.predicted[entries], problem.received_rows[entries], problem.R)
    roots = _hessian_roots(problem, entries, expansion, U, V, L, S)
    solve = _joint_solver(expansion, U, V, roots, decay_weight is not None)
    slope_K = L @ (gains.K[entries] @ S - gains.predicted[entries] @ problem.C.T)
    gradient = (
        slope_K + pull_back_to_gains(2 * transpose_each(expansion.Z)),
        expansion.gradient(decay_weight),
    )
    dK, step = solve(gradient)
    gradient_G = expansion.curvature_gradient(step, -U @ dK[label] @ V)
    acceleration_dK, acceleration = solve(
        (pull_back_to_gains(gradient_G), expansion.pull_back(gradient_G))
    )
    slope = np.vdot(gradient[0], dK) + np.vdot(gradient[1], step)

    # An entry with no edge heads straight for its best gain.
    step_K, acceleration_K = (
        minimum_variance_gains(problem, gains.predicted, weights) - gains.K,
        np.zeros_like(gains.K),
    )
    step_K[entries], acceleration_K[entries] = dK, acceleration_dK
    return _NewtonPath(
        (step_K, step), (acceleration_K, acceleration), float(slope), expansion.min_slack
    )


def _joint_solver(
    expansion: BarrierExpansion, U: Array, V: Array, root: Array, moves_decay: bool
) -> Callable[[_Step], _Step]:
    """Return the function from a gradient to its Newton step.

    With dK = root k, each entry's own Hessian is I, and k is simple to eliminate.
    """
    graph, H = expansion.graph, expansion.hessian()
    source_left, source_right = expansion.Z @ U, 2 * V @ expansion.S - V
    target_left, target_right = -2 * expansion.R @ U - U, V @ expansion.Z
    with_decay = sum_by_group(graph.label, transpose_each(source_right @ source_left), len(root))
    with_decay = np.einsum("ek,ekl->el", with_decay.reshape(len(root), -1), root)
    H[-1, -1] -= np.vdot(with_decay, with_decay)
    width, couplings = (len(H) - 1) // graph.nodes, []
    for members, nodes, edges in _batches_by_nodes(graph):
        left = np.concatenate([source_left[edges], target_left[edges]])
        right = np.concatenate([source_right[edges], target_right[edges]])
        place = np.searchsorted(members, np.tile(graph.label[edges], 2)) * len(nodes)
        place += np.searchsorted(nodes, np.concatenate([graph.source[edges], graph.target[edges]]))
        coupling = sum_by_group(place, mixed_bilinear_forms(left, right), len(members) * len(nodes))
        coupling = coupling.reshape(len(members), -1, root.shape[1]) @ root[members]
        coupling = np.concatenate(coupling, axis=1)
        rows = (nodes[:, None] * width + np.arange(width)).ravel()
        product = (coupling @ coupling.T).reshape([len(nodes), width] * 2)
        node_blocks(H, graph.nodes)[np.ix_(nodes, nodes)] -= product.swapaxes(1, 2)
        H[rows, -1] -= coupling @ with_decay[members].ravel()
        couplings.append((members, rows, coupling))
    H[-1] = H[:, -1]
    solve_certificate = newton_solver(H, moves_decay)

    def solve(gradient: _Step) -> _Step:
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
    problem: EstimationProblem,
    entries: Indices,
    expansion: BarrierExpansion,
    U: Array,
    V: Array,
    L: Array,
    S: Array,
) -> Array:
    """Return per entry a root of its inverse Hessian, on the changes that its gain may make."""
    size, channels = problem.C.T.shape
    left, right = 2 * transpose_each(U) @ (expansion.R @ U + U), V @ expansion.S @ transpose_each(V)
    crossed = np.sqrt(2) * V @ expansion.Z @ U
    signatures = dict(zip(problem.decoupled_entries.tolist(), problem.signatures, strict=True))
    x_rows = np.eye(size)[:, problem.state]
    roots = np.zeros((len(entries), size * channels, size * channels))
    for i, entry in enumerate(entries):
        edges = expansion.graph.label == i
        H = np.tensordot([L[i], *left[edges]], [S[i], *right[edges]], (0, 0)).swapaxes(1, 2)
        H = H + np.tensordot(crossed[edges], crossed[edges], (0, 0)).transpose(3, 0, 1, 2)
        H, free = H.reshape(roots[i].shape), np.flatnonzero(np.tile(problem.received[entry], size))
        if entry in signatures:
            fixed = np.kron(x_rows, signatures[entry])[free]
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


def _batches_by_nodes(graph: Graph) -> list[tuple[Indices, Indices, Indices]]:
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
