"""The graph whose paths are the allowed sequences of loss sets."""

from collections.abc import Iterator

from swobs.designer.arrays import Indices
from swobs.designer.graph import Graph, explore
from swobs.designer.losses.sets import Losses

Node = tuple[int, int]
"""What the observer remembers, and the length of the present burst."""


def loss_graph(losses: Losses, memory: Indices) -> tuple[Graph, list[Node]]:
    """Return the graph and its nodes. The label of an edge is `h * losses.count + loss_set`.

    Every end of a burst is a node, also that of a burst that was too long, so the certificate
    holds again from the first sustainable sample.
    """
    following, sustainable = memory.tolist(), losses.sustainable.tolist()

    def successors(node: Node) -> Iterator[tuple[int, Node]]:
        h, burst = node
        for loss_set, remembered in enumerate(following[h]):
            if sustainable[loss_set]:
                yield h * losses.count + loss_set, (remembered, 0)
            elif burst < losses.max_burst:
                yield h * losses.count + loss_set, (remembered, burst + 1)

    after_burst = memory[:, losses.sustainable].ravel().tolist()
    return explore([(h, 0) for h in [0, *after_burst]], successors)
