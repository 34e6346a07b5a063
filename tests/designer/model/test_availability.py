from itertools import product

import numpy as np
import pytest

from swobs.designer.errors import InputError
from swobs.designer.model.availability import Schedule, bounded_bursts, resolve_schedule
from swobs.designer.model.losses import resolve_losses
from swobs.designer.spec.schema import LossSpec


def test_a_sensor_is_due_at_its_offset_modulo_its_period():
    schedule = resolve_schedule(LossSpec(periods=[2, 3, 0], offsets=[1, 5, 9]), 3)
    assert schedule.due.T.tolist() == [[0, 1, 0, 1, 0, 1], [0, 0, 1, 0, 0, 1], [0] * 6]


@pytest.mark.parametrize("periods", [(2, 3), (4, 6, 0), (2, 4, 6), (6, 10, 15)])
def test_the_staggers_are_all_offsets_up_to_a_shift_and_each_once(periods):
    def pattern(schedule):
        return min(np.roll(schedule.due, k, axis=0).tobytes() for k in range(schedule.frame))

    every = [Schedule(periods, offsets) for offsets in product(*(range(p or 1) for p in periods))]
    staggers = [pattern(schedule) for schedule in every[0].staggers()]
    assert sorted(staggers) == sorted(set(map(pattern, every)))
    assert len(staggers) == every[0].stagger_count


@pytest.mark.parametrize(
    ("loss", "cause"),
    [
        ({}, "needs loss.periods"),
        ({"periods": 0}, "none is ever sampled"),
        ({"periods": [1, 2, 3]}, "loss.periods has 3 entries"),
        ({"periods": 2, "offsets": []}, "loss.offsets has 0 entries"),
        ({"periods": [25, 41]}, "after 1025 samples.*the limit is 1024"),
        ({"periods": [10**4000, 10**4000 + 1]}, "more than 10"),
    ],
)
def test_a_bad_schedule_is_refused(loss, cause):
    with pytest.raises(InputError, match=cause):
        resolve_schedule(LossSpec(**loss), 2)


def bursts(**keys):
    return bounded_bursts(resolve_losses(LossSpec(**keys), ("a", "b")))


def edges(graph):
    return list(zip(graph.source, graph.label, graph.target, strict=True))


@pytest.mark.parametrize(
    ("keys", "transitions"),
    [
        ({}, [{0: 0}]),
        ({"max_lost": 1, "max_burst": 1}, [{0: 0, 1: 0, 2: 0, 3: 1}, {0: 0, 1: 0, 2: 0}]),
        ({"reliable": ["a"], "max_burst": 2}, [{0: 0, 1: 1}, {0: 0, 1: 2}, {0: 0}]),
        ({"max_lost": 2, "max_burst": 10**12}, [{0: 0, 1: 0, 2: 0, 3: 0}]),
    ],
)
def test_the_state_is_the_length_of_the_burst(keys, transitions):
    assert list(bursts(**keys).transitions) == transitions


def test_the_paths_of_the_product_are_exactly_the_allowed_sequences():
    graph, _ = bursts(max_lost=1, max_burst=2).product(np.array([[0, 1, 0, 1], [0, 1, 1, 0]]))
    following = {(source, label % 4): target for source, label, target in edges(graph)}
    for sequence in product(range(4), repeat=5):
        node = 0
        for loss_set in sequence:
            node = following.get((node, loss_set))
        assert (node is not None) == ("333" not in "".join(map(str, sequence)))


def test_nodes_are_numbered_as_saved_designs_expect():
    """Worked out from the rules in docs/spec.md. Another order would void every saved design."""
    memory = np.array([[0, 2, 0, 3], [0, 2, 0, 2], [0, 2, 0, 1], [1, 0, 0, 0]])
    graph, nodes = bursts(max_lost=1, max_burst=2).product(memory)
    after_a_sustainable_set = [(0, 0), (2, 0), (1, 0)]
    assert nodes == [*after_a_sustainable_set, (3, 1), (1, 1), (2, 1), (0, 2), (2, 2), (1, 2)]
    assert edges(graph)[4:8] == [(1, 8, 0), (1, 9, 1), (1, 10, 0), (1, 11, 4)]


def test_the_successors_of_a_node_are_numbered_by_ascending_loss_set():
    _, nodes = bursts(max_burst=1).product(np.array([[0, 2, 0, 1], [0, 0, 0, 0], [0, 0, 0, 0]]))
    assert nodes == [(0, 0), (2, 1), (0, 1), (1, 1)]


def test_a_schedule_is_a_cycle_that_is_numbered_by_phase():
    availability = Schedule(periods=(1, 3), offsets=(0, 2)).availability
    assert availability.received.tolist() == [[1, 0], [1, 0], [1, 1]]
    assert edges(availability.graph) == [(0, 0, 1), (1, 1, 2), (2, 2, 0)]
