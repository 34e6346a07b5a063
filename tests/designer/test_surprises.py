"""Each warning appears when it should, and its way out works."""

import json
import re

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from support.designs import design_for, design_of, spec_of
from swobs.designer.methods.task import with_changes
from swobs.designer.model.samples import Samples
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validate_as

NOISE = {"state": 0.01, "sensor": 0.1}


def design_with(A, C, noise=NOISE, plant=None, **tables):
    plant = {"time": "discrete", "dt": 0.01, "A": A, "C": C, **(plant or {})}
    return design_for(validate_as(Spec, {"name": "p", "plant": plant, "noise": noise, **tables}))


def test_a_plain_design_has_none():
    assert design_of("dc_motor").warnings == []


def test_a_schedule_is_told_the_method_that_does_better():
    (warning,) = design_of("multirate").warnings
    assert re.match(r'The typical error in "x1" is 2\.\d+ times a Kalman', warning)
    assert 'observer.method = "luenberger", or describe each device in a [[sensor]]' in warning
    instead = design_of("multirate", observer={"method": "luenberger"})
    assert instead.claims.kalman_ratio < 1.1


@pytest.mark.parametrize("name", ["boost_converter", "wind_turbine"])
def test_a_state_with_small_numbers_is_told_the_weights_that_make_it_count(name):
    weights = re.search(r"observer.weight = (\[.*?\])", design_of(name).warnings[0])[1]
    assert design_of(name, observer={"weight": json.loads(weights)}).bounds.kalman_ratio < 1.2


def test_a_decay_that_costs_accuracy_is_named():
    fast = design_with([[1]], [[1]], observer={"decay": 0.3})
    # The gain 0.7 passes the variance 0.7 / 1.3 of the sensor's, and the Kalman filter 0.095.
    assert fast.bounds.kalman_ratio == pytest.approx(np.sqrt(0.7 / 1.3 / 0.095), rel=0.05)
    assert "bring observer.decay nearer to 1" in fast.warnings[0]
    assert design_with([[1]], [[1]]).warnings == []


def test_a_fading_memory_that_costs_accuracy_is_named():
    noise = {"state": 1e-9, "sensor": 0.1}
    fading = design_with([[1]], [[1]], noise)
    assert "the gains forget faster" in fading.warnings[0]
    assert design_with([[1]], [[1]], noise | {"state": 1e-5}).warnings == []


def test_decoupling_that_costs_accuracy_is_named():
    assert (
        'set observer.method = "do"'
        in design_of("aircraft", observer={"method": "renewal"}).warnings[0]
    )


def test_a_dropped_disturbance_comes_first_with_what_it_costs():
    tables = {"plant": {"Bd": [[1]]}, "noise": NOISE | {"disturbance_step": 1e-3}}
    design = design_with([[0.5]], [[1]], **tables)
    assert design.method == "do"
    assert not any("not estimated" in warning for warning in design.warnings)
    design = design_with([[0.5]], [[1]], loss={"max_lost": 1, "rate": 0.0}, **tables)
    assert design.warnings[0].startswith('The disturbance "d1" is not estimated')
    # After 10,000 samples d is 0.1, and holds x at 0.2.
    still = Samples(np.zeros((200, 0)), np.ones((200, 1)))
    offset = (1 - design.textbook(still)["x"][-1, 0]) * 0.2
    stated = float(re.search(r"for 100 s, .* is (\S+) times", design.warnings[0])[1])
    A, C, Q = np.array([[0.5, 1], [0, 1]]), np.eye(1, 2), np.diag([1e-4, 1e-6])
    predicted = solve_discrete_are(A.T, C.T, Q, [[0.01]])[0, 0]
    least = np.sqrt(1 / (1 / predicted + 100))
    assert stated == pytest.approx(
        np.hypot(offset, design.bounds.errors[0].typical) / least, rel=0.03
    )


def test_keys_that_swobs_chose_are_warned_of():
    design = design_with([[1.1]], [[1]], {}, loss={"max_burst": 2})
    assert design.warnings == [
        "Assumed loss.rate = 0.1. Give your own for the best accuracy.",
        *(note for note in design.notes if note.startswith("Assumed noise.state = 0.01")),
    ]
    assert len(design.warnings) == 2


def test_a_type_that_is_too_coarse_comes_first():
    design = design_with([[1]], [[1]], {}, range={"x1": [0, 1e9]})
    assert design.warnings[0].startswith("float32 is too coarse")


def test_losses_that_are_mostly_not_covered_are_warned_of():
    assert (
        "leaves out 30% of typical" in design_with([[0.9]], [[1]], loss={"rate": 0.3}).warnings[0]
    )


def test_a_huge_overshoot_is_warned_of():
    # Both errors follow one common noise, so that their difference is typically tiny.
    A = [[0, 0, 1, 0], [0, 0, 1, 0], [0, 0, 0.5, 0], [1, -1, 0, 0]]
    design = design_with(A, [[0, 0, 1, 0]], {"state": [1e-4, 1e-4, 1, 0], "sensor": 1.0})
    assert re.match(r"The error from a wrong start can grow [\d,]{5} times", design.warnings[0])


def test_a_slow_worst_case_is_warned_of():
    assert "lower loss.max_lost" in design_of("two_mass_drive").warnings[0]
    assert design_for(with_changes(spec_of("two_mass_drive"), loss={"max_lost": 0})).warnings == []
