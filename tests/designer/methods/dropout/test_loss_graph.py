from itertools import product

import numpy as np

from swobs.designer.model.availability import loss_graph
from swobs.designer.model.losses import losses_of
from swobs.designer.spec.schema import LossSpec


def test_the_paths_are_exactly_the_allowed_sequences():
    losses = losses_of(LossSpec(max_lost=1, max_burst=2), ("a", "b"))
    graph, _ = loss_graph(losses, np.array([[0, 1, 0, 1], [0, 1, 1, 0]]))
    following = dict(
        zip(zip(graph.source, graph.label % 4, strict=True), graph.target, strict=True)
    )
    for sequence in product(range(4), repeat=5):
        node = 0
        for loss_set in sequence:
            node = following.get((node, loss_set))
        assert (node is not None) == ("333" not in "".join(map(str, sequence)))
