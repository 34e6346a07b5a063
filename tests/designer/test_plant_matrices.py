import numpy as np
import pytest

from swobs.designer.errors import InputError
from swobs.designer.model.plant import sampled_modes
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validated

I2 = [[1, 0], [0, 1]]


def modes_of(plant, *modes):
    plant = {"time": "discrete", "dt": 1, "C": [[1, 0]]} | plant
    return sampled_modes(validated(Spec, {"name": "p", "plant": plant, "mode": list(modes)}))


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
