import math

import pytest

from support.multirate import plant, scheduled
from swobs.designer.errors import DesignError

QUARTER_TURN = plant([[0, 1.01], [-1.01, 0]], [[1, 0]], [[1], [1]])


@pytest.mark.parametrize("period", [1, 3])
def test_a_quarter_turn_is_observed_at_odd_periods(period):
    assert scheduled(period, plant=QUARTER_TURN).decay < 1


def test_a_quarter_turn_provably_hides_at_period_two():
    with pytest.raises(DesignError, match=r'No observer exists: .*\|z\| = 1.01 \(in "x2"\)'):
        scheduled(2, plant=QUARTER_TURN)


def test_a_hidden_motion_that_fades_rules_out_only_a_faster_decay():
    fading = plant([[0, 0.9], [-0.9, 0]], [[1, 0]], [[1], [1]])
    assert scheduled(2, plant=fading).decay == pytest.approx(0.9, abs=1e-3)
    with pytest.raises(DesignError, match=r"exists that beats the decay 0.8.*decay above 0.9\."):
        scheduled(2, plant=fading, observer={"decay": 0.8})


def test_a_mode_that_only_an_unused_sensor_shows_is_named():
    apart = plant([[0.5, 0], [0, 1]], [[1, 0], [0, 1]], [[1], [1]], states=["speed", "angle"])
    with pytest.raises(DesignError, match=r'exists: the mode at z = 1 \(in "angle"\).*a period'):
        scheduled([1, 0], plant=apart)


@pytest.mark.parametrize("period", [3, 5, 7])
def test_a_mode_that_shows_only_through_rounding_is_not_certified(period):
    rate = math.pi / period
    swing = plant([[0.01, rate], [-rate, 0.01]], [[1, 0]], [[1], [0]], time="continuous")
    with pytest.raises(DesignError, match=r"No observer was found: .*is unobservable.*no proof"):
        scheduled(period, plant=swing)


def test_an_error_that_outgrows_the_numbers_is_not_called_impossible():
    with pytest.raises(DesignError, match=r"No observer was found: .*shorten loss.periods"):
        scheduled(1000, plant=plant([[3]], [[1]], [[1]]))
