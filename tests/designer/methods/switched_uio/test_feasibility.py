import math
import re

import pytest

from support.designs import design_of, spec_of
from swobs import DesignError
from swobs.designer.registry import design_observer

STABLE = {"A": [[0.5, 0], [0, 0.5]]}
REFUSALS = {
    r'No observer exists: in mode 2, .* z = 1.5 \(in "x2"\) reaches no sensor': {
        "A": [[0.5, 0], [0, 1.5]]
    },
    r'observer exists: in mode 2, the zero at z = -2 \(in "x2"\)': {
        "A": [[0, 1], [0, 0]],
        "Bd": [[1], [2]],
    },
    'observer exists: in mode 2, C Bd has rank 0, and needs rank 1 to show "d1"': STABLE
    | {"Bd": [[0], [1]]},
    'in mode 2, the columns of Bd for "d1" are zero': STABLE | {"Bd": [[0], [0]]},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_mode_that_rules_out_an_observer_is_named(message):
    plant = {"time": "discrete", "Bd": [[1], [0]], "C": [[1, 0]]}
    with pytest.raises(DesignError, match=message):
        design_observer(spec_of("switched_slow", plant=plant, mode=[STABLE, REFUSALS[message]]))


def test_an_oscillation_that_only_rounding_shows_is_not_certified():
    changes = {"plant": {"Bd": None, "C": [[1, 0]], "dt": 1.0}, "noise": {"disturbance": None}}
    with pytest.raises(
        DesignError, match=r"No observer was found: in mode 1, .* z = -1 .* no proof"
    ):
        design_of("switched_slow", mode=[{"A": [[0, math.pi], [-math.pi, 0]]}], **changes)


def test_the_advised_decay_is_that_of_the_slowest_mode_and_can_be_met():
    modes = [{"A": [[0, 0], [0, pole]]} for pole in (0.6, 0.8)]
    changes = {"plant": {"time": "discrete", "Bd": [[1], [0]], "C": [[1, 0]]}, "mode": modes}
    with pytest.raises(DesignError, match=re.escape("Raise observer.decay above 0.8,")):
        design_of("switched_slow", observer={"decay": 0.5}, **changes)
    assert design_of("switched_slow", observer={"decay": 0.801}, **changes).decay <= 0.801
