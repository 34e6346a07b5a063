import math

import numpy as np
import pytest
from scipy.signal import cont2discrete

from support.designs import spec_of
from swobs.designer.errors import InputError
from swobs.designer.model.plant import sampled_modes, sampled_plant, zero_order_hold
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validate_as

I2 = [[1, 0], [0, 1]]


def modes_of(plant, *modes):
    plant = {"time": "discrete", "dt": 1, "C": [[1, 0]]} | plant
    return sampled_modes(validate_as(Spec, {"name": "p", "plant": plant, "mode": list(modes)}))


def test_a_mode_overrides_the_plant_and_an_absent_matrix_is_zero():
    first, second = modes_of({"A": I2}, {}, {"A": [[2, 0], [0, 2]], "B": [[1], [3]]})
    assert (first.A.tolist(), second.A[0, 0]) == (I2, 2)
    assert (first.B.tolist(), first.inputs) == ([[0], [0]], ("u1",))
    assert (second.E.tolist(), second.H.shape) == (I2, (2, 0))


def test_each_mode_is_sampled():
    plant = {"time": "continuous", "C": [[1]]}
    modes = modes_of(plant, {"A": [[-1]]}, {"A": [[-2]]})
    np.testing.assert_allclose([mode.A[0, 0] for mode in modes], np.exp([-1, -2]))


def test_with_E_there_may_be_more_equations_than_states():
    tall = [[1, 0], [0, 1], [0, 0]]
    (plant,) = modes_of({"E": tall, "A": tall, "Bd": [[0], [0], [1]]}, {})
    assert (plant.states, plant.Dd.shape) == (("x1", "x2"), (1, 1))


@pytest.mark.parametrize(
    ("plant", "modes", "complaint"),
    [
        ({}, [{"A": I2}, {}], "Mode 2 has no A"),
        ({}, [{"A": I2}, {"A": [[1]]}], r"A of mode 2 is 1 x 1, but needs one row per state \(2\)"),
        ({"A": I2}, [{"B": [[1], [1]]}, {"B": I2}], r"B of mode 2 .* column per input \(1\)"),
        ({"A": [[1, 0]]}, [{"E": [[1, 0]]}, {}], "Give every mode an E"),
        ({"A": I2, "H": I2, "time": "continuous"}, [{}], "no exact sampled form"),
        ({"A": I2}, [{}] * 17, "too many modes: 17"),
    ],
)
def test_modes_that_do_not_fit_are_refused(plant, modes, complaint):
    with pytest.raises(InputError, match=complaint):
        modes_of(plant, *modes)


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
