from itertools import pairwise

import numpy as np
import pytest

from swobs.designer.simulation.conditions import (
    bounded_noise,
    draw_conditions,
    periodic,
    random_modes,
    random_steps,
    white_noise,
    with_look_ahead,
)
from swobs.designer.simulation.scenario import TYPICAL, Scenario, Staircase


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


def test_a_period_goes_on_across_stretches():
    assert drawn(periodic(np.arange(3))).tolist() == [k % 3 for k in range(1400)]


def test_the_rows_seen_ahead_are_those_that_follow():
    source, random = with_look_ahead(periodic(np.arange(99)), 2), np.random.default_rng(0)
    assert [source(random, 3).tolist() for _ in range(2)] == [[0, 1, 2, 3, 4], [3, 4, 5, 6, 7]]


def test_bounded_noise_is_at_its_bound_half_of_the_time():
    sizes = np.abs(drawn(bounded_noise(np.array([1.0, 3.0]))))
    assert sizes.max(axis=0).tolist() == [1, 3]
    assert (sizes == [1, 3]).mean() == pytest.approx(0.5, abs=0.03)


def test_a_scripted_input_changes_no_other_signal():
    one = np.ones(1)
    sources = {"u": random_steps(one), "w": white_noise(one), "v": white_noise(one)}
    step = Scenario(input=Staircase(np.array([2.0]), np.array([[0.0], [7.0]])))
    typical, scripted = (
        next(draw_conditions(sources, each, np.random.default_rng(0))) for each in (TYPICAL, step)
    )
    assert scripted.u[:4, 0].tolist() == [0, 0, 7, 7]
    np.testing.assert_array_equal(scripted.v, typical.v)
