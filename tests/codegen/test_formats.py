import numpy as np
import pytest

from support.c import run_main
from swobs.codegen.formats import FORMATS


@pytest.mark.parametrize(
    ("value", "number_type", "literal"),
    [
        (0.1, "float32", "0.1f"),
        (0.1, "float64", "0.1"),
        (3, "float32", "3.0f"),
        (-0.0, "float32", "-0.0f"),
        (1e-7, "float32", "1e-7f"),
        (1 / 3, "float32", "0.33333334f"),
    ],
)
def test_literals_are_short(value, number_type, literal):
    assert FORMATS[number_type].c_literal(value) == literal


@pytest.mark.parametrize(("number_type", "real"), [("float32", "float"), ("float64", "double")])
def test_a_compiler_reads_literals_back_exactly(number_type, real, tmp_path):
    limits = np.finfo(number_type)
    edges = np.array([limits.max, limits.tiny, limits.smallest_subnormal, -0.0], number_type)
    random = np.frombuffer(np.random.default_rng(0).bytes(16_000), number_type)
    values = np.concatenate([edges, random[np.isfinite(random)]])
    literals = ",\n".join(FORMATS[number_type].c_literal(value) for value in values)
    main = f"""
        #include <stdio.h>
        static const {real} values[] = {{{literals}}};
        int main(void) {{ return !fwrite(values, sizeof values, 1, stdout); }}
    """
    assert run_main(tmp_path, main) == values.tobytes()


def test_infinity_has_no_literal():
    with pytest.raises(ValueError, match="no float32 literal"):
        FORMATS["float32"].c_literal(np.inf)
