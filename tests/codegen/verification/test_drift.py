from pathlib import Path

import numpy as np
import pytest

import swobs
from support.made_up import made_up_design
from swobs.codegen.lowering import lower
from swobs.codegen.verification.drift import measure_drift, plant_samples
from swobs.designer.errors import CheckError


@pytest.mark.parametrize(
    ("number_type", "least", "most"), [("float32", 1e-8, 1e-4), ("float64", 0, 1e-13)]
)
def test_drift_is_of_the_size_of_the_format_s_rounding(number_type, least, most):
    design = made_up_design(type=number_type, max_lost=1)
    assert least < measure_drift(design, lower(design), plant_samples(design, 200, 0)) < most


@pytest.mark.parametrize("name", ["Az", "Bz", "Cz", "D", "K", "u_offset", "y_offset"])
def test_a_program_that_is_slightly_wrong_is_refused(name):
    design = made_up_design(max_lost=1)
    wrong = design.model_copy(update={name: getattr(design, name) * (1 + 2.0**-20)})
    with pytest.raises(CheckError, match="not the designed one"):
        measure_drift(design, lower(wrong), plant_samples(design, 200, 0))


def test_samples_are_what_the_target_would_receive():
    samples = plant_samples(made_up_design(max_lost=1), 2500, 0)
    assert len(samples) == 2500
    np.testing.assert_array_equal(samples.y, samples.y.astype(np.float32))


def test_a_saved_design_that_rounding_makes_diverge_fails():
    design = swobs.read_design(Path(__file__).parents[2] / "compatibility" / "diverging.json")
    with pytest.raises(CheckError, match=r'spoils the estimate.*type = "float64"'):
        swobs.verify_code(design, steps=50_000)
