import struct

import numpy as np
import pytest

from support.programs import cart
from swobs.codegen.records import compare, input_dtype, inputs_of, output_dtype
from swobs.designer.model.samples import Samples

PROGRAM = cart()


def outputs(*speed_bits):
    records = np.zeros(len(speed_bits), output_dtype(PROGRAM))
    records["x"][:, 1] = np.array(speed_bits, np.uint32).view(np.float32)
    return records


def test_it_counts_steps_and_names_the_first():
    expected, actual = outputs(0, 0x3F800000, 0, 0), outputs(0, 0x3F800001, 0, 0)
    actual["status"][[1, 3]] = 2
    count, first = compare(PROGRAM, expected, actual, first_step=100)
    assert count == 2
    assert str(first) == (
        "step 101, x[1] 'speed': expected 1.0 (0x3f800000), got 1.0000001 (0x3f800001), 1 ulp apart"
    )
    _, first = compare(PROGRAM, expected[2:], actual[2:])
    assert str(first) == "step 1, status: expected 0 (0x00000000), got 2 (0x00000002)"


def test_every_nan_equals_every_other():
    assert compare(PROGRAM, outputs(0x7FC00000), outputs(0xFF800001)) == (0, None)


@pytest.mark.parametrize(
    ("expected", "actual", "ulps"),
    [
        (0x00000000, 0x80000000, 1),
        (0x00000001, 0x80000001, 3),
        (0x7F7FFFFF, 0x7F800000, 1),
        (0x7FC00000, 0x7F800000, None),
        (0x00000000, 0x7FC00000, None),
    ],
)
def test_nothing_else_is_forgiven(expected, actual, ulps):
    count, first = compare(PROGRAM, outputs(expected), outputs(actual))
    assert (count, first.ulps) == (1, ulps)


def test_one_record_is_not_spread_over_many():
    with pytest.raises(ValueError, match="2 records with 1"):
        compare(PROGRAM, outputs(0, 0), outputs(0))


@pytest.mark.parametrize(("number_type", "real"), [("float32", "f"), ("float64", "d")])
def test_records_are_packed_little_endian(number_type, real):
    program = cart(number_type=number_type)
    records = inputs_of(program, Samples(np.array([[0.1]]), np.array([[2.0, np.inf]])))
    assert records.tobytes() == struct.pack(f"<3{real}I", 0.1, 2, np.inf, 0b10)
    output = np.frombuffer(struct.pack(f"<2{real}I", 1, 2, 3), output_dtype(program))[0]
    assert (output["x"].tolist(), output["status"]) == ([1, 2], 3)


def test_an_empty_vector_takes_no_bytes():
    assert input_dtype(cart(inputs=())).itemsize == 12


def test_a_value_too_large_for_the_target_is_left_for_it_to_flag():
    records = inputs_of(cart(), Samples(np.zeros((1, 1)), np.array([[np.nan, 1e39]])))
    assert (records["lost"][0], records["y"][0, 1]) == (0b01, np.inf)
