import struct

import numpy as np
import pytest

from support.programs import cart
from swobs.codegen.records import input_dtype, inputs_of, output_dtype
from swobs.designer.model.samples import Samples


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
