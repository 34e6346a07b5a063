import numpy as np
import pytest

from support.c import STRICT, output_of, write_c
from support.renewal import renewal_design
from support.tools import require
from swobs import verify_on_board
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import inputs_of
from swobs.codegen.verification.verify import verify
from swobs.designer.model.samples import Samples

UNCERTIFIED, NOT_FINITE = 1, 2
FEEDTHROUGH = {"D": [[0.5], [0], [-2]], "u_offset": 3, "y_offset": [1, 0, -4]}
SHAPES = {
    "plain": {},
    "feedthrough and offsets": {"plant": FEEDTHROUGH},
    "float64": {"plant": FEEDTHROUGH, "type": "float64"},
    "no input": {"plant": {"B": None}},
    "group": {"loss": {"groups": [["y2", "y3"]], "max_lost": 0}, "type": "float64"},
    "reliable": {"loss": {"reliable": ["y2"]}},
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_program_follows_the_textbook(shape):
    design, random = renewal_design("dense", **SHAPES[shape]), np.random.default_rng(1)
    y = np.where(random.random((300, 3)) < 0.25, np.nan, random.normal(size=(300, 3)))
    samples = Samples(random.normal(size=(300, len(design.plant.inputs))), y)
    program = lower(design)
    results = Reference(program).run(inputs_of(program, samples))
    for name, expected in design.textbook(samples).items():
        rounding = 100 * np.finfo(design.spec.type).eps * np.abs(expected).max()
        np.testing.assert_allclose(results[name], expected, rtol=0, atol=rounding)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_c_compiles_with_no_warning(shape, tmp_path):
    source = write_c(lower(renewal_design("dense", **SHAPES[shape])), tmp_path)
    assert output_of(tmp_path, "gcc", "-std=c99", *STRICT, "-c", source) == b""


@pytest.mark.parametrize(("example", "covered"), [("aircraft", 1), ("dc_motor", 0)])
def test_every_sample_outside_the_proved_switching_is_flagged(example, covered):
    design = renewal_design(example)
    reference, plant = Reference(lower(design)), design.plant
    u, y = np.zeros(len(plant.inputs)), np.zeros(len(plant.outputs))
    for lost in range(design.losses.count):
        reference.init()
        assert reference.correct(u, y, lost) == UNCERTIFIED * (lost.bit_count() > covered)


def test_an_estimate_that_overflows_starts_again():
    reference = Reference(lower(renewal_design()))
    u = np.zeros(len(renewal_design().plant.inputs))
    reference.init()
    assert reference.correct(u, [3e38, -3e38] * 2, 0) == NOT_FINITE
    assert reference.predict(u) | reference.correct(u, [0] * 4, 0) == 0
    assert not reference["x"].any()
    assert not reference["d"].any()


def test_the_header_says_what_d_has_seen_and_what_the_flag_means():
    design = renewal_design()
    description = lower(design).description
    assert set(design.guarantee()) < set(description)
    assert "d has not seen this sample's y" in " ".join(description)
    assert description[-1].startswith("UNCERTIFIED is raised at every sample with more than one")


def test_the_c_equals_the_reference_on_the_host():
    require("cc")
    found = verify(renewal_design("dense", plant=FEEDTHROUGH), steps=3000)
    assert (found.steps, found.mismatches) == (3000, 0)
    assert found.entries_reached == found.table_entries


def test_the_c_equals_the_reference_on_the_emulated_board():
    require("arm-none-eabi-gcc", "qemu-system-arm")
    run = verify_on_board(renewal_design(), "netduinoplus2", steps=300)
    assert (run.steps, run.mismatches) == (300, 0)
