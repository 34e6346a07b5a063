from fractions import Fraction

import numpy as np
import pytest

from swobs.designer.numerics import exact


def test_a_float_is_read_as_typed_or_as_stored():
    assert str(exact.decimal_fractions([0.1])[0]) == "1/10"
    assert str(exact.binary_fractions([0.1])[0]) == str(Fraction(0.1))


@pytest.mark.parametrize("values", [np.array([[0.1, -3e200], [5e-324, 0]]), np.zeros((2, 0))])
def test_matrices_and_arrays_come_back_as_the_same_floats(values):
    for read in (exact.decimal_matrix, exact.decimal_fractions, exact.binary_fractions):
        np.testing.assert_array_equal(exact.nearest_floats(read(values)), values, strict=True)


def test_rounding_up_moves_only_what_the_nearest_float_is_below():
    values = exact.decimal_fractions([0.5, 0.1, 0.7])  # float32 has 0.1 above, and 0.7 below
    expected = [0.5, np.float32(0.1), np.nextafter(np.float32(0.7), np.float32(1))]
    np.testing.assert_array_equal(exact.round_up(values, "float32"), expected)
    with pytest.raises(OverflowError):
        exact.round_up(exact.decimal_fractions([1e39]), "float32")


def test_rows_that_are_dependent_as_typed_have_a_null_space():
    basis = exact.null_space(exact.decimal_matrix(np.array([[0.1, 0.3], [0.3, 0.9]])))
    np.testing.assert_array_equal(exact.nearest_floats(basis), [[1], [-1 / 3]])
