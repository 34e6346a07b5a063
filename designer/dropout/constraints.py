"""The edges that gains and certificate must satisfy together."""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.dropout.loss_graph import Node, loss_graph
from swobs.designer.dropout.pole_region import steady_loops
from swobs.designer.dropout.problem import Problem
from swobs.designer.graph import Graph
from swobs.designer.numerics.barrier import Certificate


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
