from itertools import product

import numpy as np
import pytest

from swobs.designer.errors import InputError
from swobs.designer.model.availability import Schedule, schedule_of
from swobs.designer.spec.schema import LossSpec


def test_a_sensor_is_due_at_its_offset_modulo_its_period():
    schedule = schedule_of(LossSpec(periods=[2, 3, 0], offsets=[1, 5, 9]), 3)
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
        schedule_of(LossSpec(**loss), 2)
