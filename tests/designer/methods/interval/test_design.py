import numpy as np
import pytest

from support.designs import design_of, spec_of
from support.edits import edited
from swobs.designer.errors import CheckError


def sound():
    return design_of("interval", plant={"C": [[1, 0.5]]})


@pytest.mark.parametrize("part", ["rules", "first_rules", "tests", "bank"])
@pytest.mark.parametrize("field", ["own", "signal_margin", "floor", "M", "gains", "state"])
def test_an_edited_rule_is_caught(part, field):
    design = design_of("interval") if part == "first_rules" else sound()
    rules = design.bank[1] if part == "bank" else getattr(design, part)
    values = getattr(rules, field).copy()
    if field in ("M", "gains", "state") or not values.any():
        values.flat[0] -= 1
    else:  # one unit in the last place
        values.flat[values.argmax()] = np.nextafter(np.float32(values.max()), np.float32(0))
    rules = rules.model_copy(update={field: values})
    change = [design.bank[0], rules, design.bank[2]] if part == "bank" else rules
    with pytest.raises(CheckError):
        edited(design, **{part: change}).check()


@pytest.mark.parametrize("field", ["signal_margin", "floor"])
def test_a_box_that_is_far_wider_than_the_bounds_need_is_caught(field):
    rules = sound().rules
    padded = rules.model_copy(update={field: 4 * getattr(rules, field)})
    with pytest.raises(CheckError, match="over twice"):
        edited(sound(), rules=padded).check()


@pytest.mark.parametrize(
    "change",
    [
        {"decay": 0.01},
        {"decay": 1.0},
        {"weights": np.array([1.0, -1.0])},
        {"weights": np.ones(3)},
        {"first_box": np.zeros((2, 2))},
        {"y_offset": np.ones(1)},
        {"bank": []},
    ],
)
def test_an_edited_claim_is_caught(change):
    edited(sound()).check()
    with pytest.raises(CheckError):
        edited(sound(), **change).check()


@pytest.mark.parametrize(
    "change",
    [
        {"bounds": {"sensor": 0.1001}},
        {"bounds": {"A": 0.0501}},
        {"bounds": {"x0_low": None}},
        {"bounds": {"x0_high": 1e300}},
        {"observer": {"bank": "local"}},
        {"loss": {"max_lost": 1}},
        {"plant": {"C": [[1, 0.5], [0, 1], [1, 1]]}},
    ],
)
def test_an_edited_spec_is_caught(change):
    with pytest.raises(CheckError):
        edited(design_of("interval"), spec=spec_of("interval", **change)).check()


@pytest.mark.parametrize(("decay", "stated"), [(0.9876541, 0.987655), (0.9999997, 0.9999997)])
def test_the_guarantee_never_rounds_the_decay_down_or_to_one(decay, stated):
    assert f"a factor of {stated} or better" in edited(sound(), decay=decay).guarantee()[1]
