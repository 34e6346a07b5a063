"""[range], and the warnings that float32 is too coarse, against what the observer then does."""

import numpy as np
import pytest

import swobs
from support.designs import design_for
from support.precision import vehicle


def speed_error(design, start):
    """Return the RMS error in a steady 2 m/s, from this position on."""
    position = start + 2e-3 * np.arange(6000)[:, None]
    y = position + np.random.default_rng(0).normal(0, 1e-3, position.shape)
    speed = swobs.run_observer(design, None, y, x0=[start, 2]).x[1000:, 1]
    return np.sqrt(np.mean((speed - 2) ** 2))


@pytest.mark.parametrize("signal", ["position", "encoder"])
def test_a_range_that_is_too_large_is_warned_of_and_costs_what_it_must(signal):
    plain, ranged = design_for(vehicle()), design_for(vehicle(range={signal: [-1e5, 1e5]}))
    (first, *_) = ranged.precision_warnings()
    assert f'float32 is too coarse for "{signal}", which reaches 1e+05' in first
    assert 'type = "float64"' in first
    assert first in str(ranged).replace("\n    ", " ")
    assert speed_error(plain, 1e5) > 1
    assert speed_error(ranged, 1e5) < 0.1


@pytest.mark.parametrize(("size", "kind"), [(10, "float32"), (1e5, "float64")])
def test_a_range_that_the_type_resolves_is_not_warned_of(size, kind):
    design = design_for(vehicle(type=kind, range={"position": [0, size]}))
    assert (design.precision_warnings(), design.compensated) == ([], [])
    assert speed_error(design, size) == pytest.approx(speed_error(design, 0), rel=0.05)


@pytest.mark.parametrize(
    ("ranges", "cause"),
    [
        ({"positon": [0, 1]}, 'range.positon names no signal.*"position"'),
        ({"speed": [1, 0]}, "low below high"),
        ({"speed": [1]}, "range.speed"),
        ({"speed": 3}, "range.speed"),
        ({"speed": [0, np.inf]}, "range.speed"),
    ],
)
def test_a_bad_range_is_refused_with_its_cause(ranges, cause):
    with pytest.raises(swobs.InputError, match=cause):
        swobs.design_observer(vehicle(range=ranges))
