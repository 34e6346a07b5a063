from itertools import pairwise

import numpy as np

from swobs.designer.simulation.world import random_modes


def drawn(source, stretches=200, rows=7):
    random = np.random.default_rng(0)
    return np.concatenate([source(random, rows) for _ in range(stretches)])


def test_every_stay_keeps_the_dwell_time_across_stretches():
    modes = drawn(random_modes(3, dwell=10, mean_extra=1))
    assert set(modes) == {1, 2, 3}
    assert np.diff(np.flatnonzero(np.diff(modes))).min() == 10


def test_the_steps_taken_are_those_allowed():
    modes = drawn(random_modes(3, successors=[[1, 2], [3], [1, 2, 3]], mean_extra=2))
    assert set(pairwise(modes)) == {(1, 1), (1, 2), (2, 3), (3, 1), (3, 2), (3, 3)}


def test_one_mode_stays():
    assert set(drawn(random_modes(1))) == {1}
