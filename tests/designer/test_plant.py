import math

import numpy as np
import pytest
from scipy.signal import cont2discrete

from support.designs import spec_of
from swobs.designer.errors import InputError
from swobs.designer.model.plant import sampled_plant, zero_order_hold


def test_sampling_agrees_with_scipy():
    spec = spec_of("aircraft")
    given, plant = spec.plant, sampled_plant(spec)
    system = np.array(given.A), np.hstack([given.B, given.Bd]), np.array(given.C), np.zeros((4, 3))
    A, B, *_ = cont2discrete(system, given.dt, "zoh")
    np.testing.assert_allclose(plant.A, A, rtol=1e-12)
    np.testing.assert_allclose(np.hstack([plant.B, plant.Bd]), B, rtol=1e-12)


def test_sampling_keeps_structural_zeros():
    plant = sampled_plant(spec_of("heater_board"))
    assert not plant.A[:2, 2:].any()


def test_sampling_gets_every_entry_of_a_stiff_plant_to_its_last_digits():
    fast = 1e9
    A, B = zero_order_hold(np.array([[-1, 1], [0, -fast]]), np.array([[0.0], [1]]), 1.0)
    coupling = math.exp(-1) / (fast - 1)
    np.testing.assert_allclose(A, [[math.exp(-1), coupling], [0, 0]], rtol=5e-16)
    np.testing.assert_allclose(B, [[(-math.expm1(-1) - coupling) / fast], [1 / fast]], rtol=5e-16)


def test_sampling_gives_zero_where_two_paths_cancel():
    paths = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0], [0, 1, -1, 0]])
    assert zero_order_hold(paths - np.eye(4), np.zeros((4, 0)), 0.1)[0][3, 0] == 0


def test_a_plant_needs_no_inputs():
    plant = sampled_plant(spec_of("dense", plant={"B": None}))
    assert plant.B.shape == (4, 0)
    assert plant.D.shape == (3, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"B": [[0, 0.36, -0.95, 0.03]]}, r"plant.B is 1 x 4.*transposed"),
        ({"C": [[1, 0, 0, 0], [1, 0]]}, "4 entries in row 1 but 2 in row 2"),
        ({"D": [[1]]}, r"plant.D is 1 x 1.*one row per output \(4\)"),
        ({"states": ["a"]}, "1 names, but the matrices have 4 states"),
        ({"states": ["a", "b", "c", "status"]}, 'title "status"'),
        ({"inputs": ["rudder", "roll_gyro"]}, 'title "roll_gyro"'),
        ({"y_offset": [1, 2]}, r"one per output \(4\)"),
        ({"A": (1e9 * np.eye(4)).tolist()}, "overflows"),
        ({"A": np.full((4, 4), 1e300).tolist()}, "overflows"),
    ],
)
def test_sizes_and_names_that_do_not_fit_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        sampled_plant(spec_of("aircraft", plant=change))
