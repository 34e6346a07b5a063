import numpy as np
import pytest

from support.designs import design_of, spec_of
from support.edits import edited
from support.multirate import scheduled
from swobs.designer.arrays import round_to_type
from swobs.designer.errors import CheckError
from swobs.designer.io.design_file import read_design, write_design


def spec(**changes):
    return lambda _: spec_of("multirate", **changes)


EDITS = [
    ("gamma", lambda gamma: 0.9999 * gamma, "does not prove gamma"),
    ("gamma", lambda gamma: -gamma, "does not prove gamma"),
    ("gamma", lambda _: 5e-324, "does not prove gamma"),
    ("gamma_factors", lambda T: 0 * T, "does not prove gamma"),
    ("gamma_factors", lambda T: 1e200 * T, "does not prove gamma"),
    ("gamma_factors", lambda T: np.roll(T, 1, axis=0), "does not prove gamma"),
    ("gamma_factors", lambda T: T[1:], "shape"),
    ("decay", lambda _: 0.94, "proves the decay"),
    ("decay", lambda _: 1.0, "less than 1"),
    ("decay_factors", lambda T: T[0], "shape"),
    ("L", lambda L: round_to_type(1.01 * L, "float32"), "does not hold"),
    ("L", lambda L: L * (1 + 1e-12), "not a float32"),
    ("L", lambda L: np.roll(L, 1, axis=0), "not due"),
    ("L", lambda L: L[:3], "shape"),
    ("B", lambda B: 2 * B, "not that of the spec"),
    ("offsets", lambda _: [0, 1], "do not fit"),
    ("method", lambda _: "do", "not the one"),
    ("spec", spec(noise={"sensor": 1.01}), "does not prove gamma"),
    ("spec", spec(noise={"state": 0.1}), "does not prove gamma"),
    ("spec", spec(plant={"Bd": [[2], [1], [1.1]]}), "does not prove gamma"),
    ("spec", spec(observer={"weight": 1.01}), "does not prove gamma"),
    ("spec", spec(observer={"decay": 0.9}), "at most 0.9"),
    ("spec", spec(loss={"periods": [3, 2]}), "not due"),
    ("spec", spec(loss={"periods": [2, 10**9]}), "the limit is"),
    ("spec", spec(loss={"max_burst": 3}), "means nothing"),
]


@pytest.mark.parametrize(("field", "edit", "cause"), EDITS)
def test_an_edited_design_fails_its_check(field, edit, cause):
    design = design_of("multirate")
    with pytest.raises(CheckError, match=cause):
        edited(design, **{field: edit(getattr(design, field))}).check()


@pytest.mark.parametrize("offsets", [[0], [0, 2], [0, 4], [0, -2]])
def test_chosen_offsets_are_checked_too(offsets):
    with pytest.raises(CheckError):
        edited(scheduled(3, "best"), offsets=offsets).check()


def test_a_saved_design_keeps_its_schedule_and_its_guarantee(tmp_path):
    design = scheduled(3, "best")
    write_design(design, tmp_path / "design.json")
    guarantee = read_design(tmp_path / "design.json").guarantee()
    assert guarantee == design.guarantee()
    assert '"y1" at 0, 3, 6, ...; "y2" at 1, 4, 7, ...' in guarantee[0]
