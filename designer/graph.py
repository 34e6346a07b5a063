"""The switching graph, whose paths are the sequences of error matrices that a certificate covers.

A certificate is a path-complete Lyapunov function: a quadratic form per node, which shrinks along
every edge. A design file lists these by node number, so the order in which `explore` numbers nodes
is part of the file's format.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from swobs.designer.arrays import Indices

_Node = TypeVar("_Node", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Graph:
    """Edge i leads from node `source[i]` to `target[i]`, and applies error matrix `label[i]`."""

    nodes: int
    source: Indices
    target: Indices
    label: Indices


def graph_from_edges(nodes: int, edges: Iterable[tuple[int, int, int]]) -> Graph:
    """Return the graph with these edges, each as (source, target, label)."""
    source, target, label = np.array(list(edges), dtype=np.int64).reshape(-1, 3).T
    return Graph(nodes, source, target, label)


def explore(
    starts: Iterable[_Node], successors: Callable[[_Node], Iterable[tuple[int, _Node]]]
) -> tuple[Graph, list[_Node]]:
    """Return the graph that can be reached from `starts`, and its nodes in numerical order.

    `successors` yields the label and the end of each edge that leaves a node. The search is breadth
    first. Each node takes the next number, from 0, when it is first met: `starts` in their order,
    then the successors of node 0 in the order yielded, then those of node 1, and so on.
    """
    nodes = list(dict.fromkeys(starts))
    numbers = {node: number for number, node in enumerate(nodes)}
    edges = []
    for source, node in enumerate(nodes):
        for label, successor in successors(node):
            if successor not in numbers:
                numbers[successor] = len(nodes)
                nodes.append(successor)
            edges.append((source, numbers[successor], label))
    return graph_from_edges(len(nodes), edges), nodes
