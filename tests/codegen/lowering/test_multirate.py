import numpy as np
import pytest

from support.c import STRICT, output_of, write_c
from support.multirate import scheduled
from support.tools import require
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import inputs_of
from swobs.codegen.verification.verify import verify
from swobs.designer.model.samples import Samples

UNCERTIFIED, NOT_FINITE = 1, 2
FEEDTHROUGH = {"D": [[0.5], [-2]], "u_offset": 3, "y_offset": [1, -4]}
SHAPES = {
    "staggered": lambda: scheduled([4, 6], [1, 2], plant=FEEDTHROUGH),
    "one phase": lambda: scheduled(1, plant={"B": None}),
    "always and once": lambda: scheduled([1, 5], [0, 3], type="float64"),
    "never": lambda: scheduled([0, 3]),
}


def run(design, y, u=None):
    program = lower(design)
    u = np.ones((len(y), 1)) if u is None else u
    inputs = inputs_of(program, Samples(u, y))
    inputs["lost"] = 0
    return Reference(program).run(inputs)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_program_follows_the_textbook(shape):
    design, random = SHAPES[shape](), np.random.default_rng(1)
    y = np.where(random.random((200, 2)) < 0.1, np.nan, random.normal(size=(200, 2)))
    samples = Samples(random.normal(size=(200, len(design.plant.inputs))), y)
    expected = design.textbook(samples)["x"]
    rounding = 100 * np.finfo(design.spec.type).eps * np.abs(expected).max()
    np.testing.assert_allclose(run(design, y, samples.u)["x"], expected, rtol=0, atol=rounding)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_c_compiles_with_no_warning_and_equals_the_reference(shape, tmp_path):
    require("cc")
    source = write_c(lower(SHAPES[shape]()), tmp_path)
    assert output_of(tmp_path, "gcc", "-std=c99", *STRICT, "-c", source) == b""
    found = verify(SHAPES[shape](), steps=1000)
    assert (found.mismatches, found.entries_reached) == (0, found.table_entries)


def test_due_announces_each_step_and_only_a_missing_due_sample_is_flagged():
    reference = Reference(lower(SHAPES["staggered"]()))
    reference.init()
    for k in range(30):
        due, lost = (k % 4 == 1) | (k % 6 == 2) << 1, k // 3 % 4
        assert reference.words["due"] == due
        assert reference.correct([0], [1, 1], lost | 0xF0) == UNCERTIFIED * bool(due & lost)
        assert reference.predict([0]) == 0


def test_what_is_not_due_has_no_effect_on_any_bit():
    design, y = SHAPES["staggered"](), np.random.default_rng(0).normal(size=(24, 2))
    spoilt = run(design, np.where(np.tile(design.schedule.due, (2, 1)), y, np.nan))
    assert spoilt.tobytes() == run(design, y).tobytes()
    assert not spoilt["status"].any()


@pytest.mark.parametrize(
    ("signal", "value", "flags"),
    [("y", np.nan, UNCERTIFIED | NOT_FINITE), ("y", 3e38, NOT_FINITE), ("u", np.inf, NOT_FINITE)],
)
def test_the_observer_recovers_from_one_bad_value(signal, value, flags):
    design, signals = scheduled([2, 3]), {"y": np.ones((400, 2)), "u": np.ones((400, 1))}
    clean = run(design, **signals)
    signals[signal][6] = value
    spoilt = run(design, **signals)
    assert np.bitwise_or.reduce(spoilt["status"]) == flags
    assert np.isfinite(spoilt["x"]).all()
    np.testing.assert_allclose(spoilt["x"][-1], clean["x"][-1], rtol=1e-4)


def test_the_header_says_that_the_estimate_is_a_prediction():
    design = scheduled([2, 3])
    description = lower(design).description
    assert set(design.guarantee()) < set(description)
    assert "it has seen y up to sample k - 1" in " ".join(description)
