import pytest

from swobs.designer.errors import InputError
from swobs.designer.spec.matrices import expand_matrices, parse_matrix

I2 = [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "[0 1; -2 -3]",
        "0, 1; -2, -3",
        " [ 0,1 ;-2.,-.3e1; ];",
        "[0 +1 % it's [one]...\n -2 ... more\n -3D0\n]",
        "[0 -2; 1 -3]'",
        "[0\t1; \N{MINUS SIGN}2\N{NO-BREAK SPACE}-3]",
    ],
)
def test_text_is_read_as_matlab_reads_it(text):
    assert parse_matrix("A", text) == [[0, 1], [-2, -3]]


@pytest.mark.parametrize(
    "text",
    ["[1 - 2]", "[1-2]", "[1/2]", "eye(2)", "[1:3]", "[1,,2]", "[2i]", "[1_0]", "[1 2", "2*[1 2]"],
)
def test_nothing_is_evaluated(text):
    with pytest.raises(InputError, match=r"^A .*(not a number|brackets)"):
        parse_matrix("A", text)


@pytest.mark.parametrize(
    ("given", "full"),
    [
        ({"A": 0.5, "B": [1, 2], "C": [3, 4]}, {"A": [[0.5]], "B": [[1, 2]], "C": [[3], [4]]}),
        ({"A": I2, "B": [1, 2], "C": [3, 4]}, {"A": I2, "B": [[1], [2]], "C": [[3, 4]]}),
        ({"A": I2, "C": I2, "D": [1, 2]}, {"D": [[1], [2]]}),
        ({"A": I2, "C": [[1, 0]], "D": [1, 2]}, {"D": [[1, 2]]}),
        ({"A": I2, "B": I2, "C": [[1, 0]], "D": 0}, {"D": [[0, 0]]}),
        ({"A": I2, "C": I2, "D": "0"}, {"D": None}),
        ({"A": I2, "B": "[1 2]"}, {"B": [[1, 2]]}),
    ],
)
def test_numbers_and_flat_lists_take_the_shape_that_fits(given, full):
    assert expand_matrices({"plant": given})["plant"] == given | full


def test_modes_bounds_and_scenarios_take_the_same_forms():
    keys = {
        "plant": {"C": [1, 0], "D": 5},
        "mode": [{"A": "[1 0; 0 1]", "B": [1, 2], "D": 0}],
        "bounds": {"A": "0.1", "B": [3, 4]},
        "scenario": {"gain": [5, 6], "input": [0, 7], "disturbance": "[0 1; 2 3]"},
    }
    assert expand_matrices(keys) == {
        "plant": {"C": [[1, 0]], "D": [[5]]},
        "mode": [{"A": I2, "B": [[1], [2]], "D": [[0]]}],
        "bounds": {"A": 0.1, "B": [[3], [4]]},
        "scenario": {"gain": [[5, 6]], "input": [[0, 7]], "disturbance": [[0, 1], [2, 3]]},
    }


@pytest.mark.parametrize("plant", [{"A": [1, 2, 3, 4]}, {"A": I2, "B": [1, 2, 3, 4]}])
def test_a_flat_list_is_never_folded(plant):
    with pytest.raises(InputError, match="flat list of 4 numbers, but needs one row per state"):
        expand_matrices({"plant": plant})
