import math

import numpy as np
import pytest

from support.designs import spec_of
from swobs.designer.errors import InputError
from swobs.designer.model.plant import sampled_plant
from swobs.designer.model.wrap import resolve_wrap

TURN = 2 * math.pi


def wrapping_of(**plant):
    spec = spec_of("spindle", plant=plant)
    return resolve_wrap(spec, sampled_plant(spec))


def test_folding_is_the_ieee_remainder_and_leaves_the_rest():
    x = np.array([[4.0, 50.0, 60.0], [-1000.0, -50.0, 7.0]])
    expected = [[math.remainder(row[0], TURN), *row[1:]] for row in x]
    np.testing.assert_allclose(wrapping_of().fold_state(x), expected, atol=1e-12)


def test_a_shared_name_wraps_both():
    found = wrapping_of(outputs=["angle"], wrap={"angle": 360})
    assert (found.states.tolist(), found.outputs.tolist()) == ([360, 0], [360])


def test_an_output_may_wrap_alone_or_several_times_per_turn():
    assert not wrapping_of(wrap={"encoder": TURN}).states.any()
    assert wrapping_of(C=[[4096 / TURN * 7, 0]], wrap={"angle": TURN, "encoder": 4096})


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ({"wrap": {"angel": 1}}, 'no state or output.*"angle"'),
        ({"wrap": {"load": 1}}, "only a state or an output"),
        ({"wrap": {"speed": 1}}, '"speed" cannot wrap.*"angle" depends on it'),
        ({"A": [[0, 1], [-9, -2]]}, '"angle" cannot wrap'),
        ({"wrap": {"angle": 360}}, 'Give "encoder" the period 360'),
        ({"C": [[0.02, 0]], "wrap": {"angle": 1, "encoder": 1}}, "0.02 of its own.*multiple of 50"),
        ({"wrap": {"angle": 6.28, "encoder": TURN}}, "must be a whole number"),
        ({"wrap": {"encoder": 1e-30}}, "out of reach of float32"),
    ],
)
def test_what_cannot_wrap_is_refused(plant, message):
    with pytest.raises(InputError, match=message):
        wrapping_of(**plant)
