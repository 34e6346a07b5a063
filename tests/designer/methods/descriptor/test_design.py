import pytest

from support.designs import design_of, spec_of
from support.edits import edited
from swobs.designer.errors import CheckError


def scaled(design, part, name):
    gains = getattr(design, part)
    return {part: gains.model_copy(update={name: getattr(gains, name) * 3})}


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: {"N": d.N * 2},
        lambda d: {"TH": d.TH * 0},
        lambda d: {"Pi": d.Pi[0]},
        lambda d: {"decay": d.decay / 2},
        lambda d: {"decay": 1.0},
        lambda d: {"decay": 0.0},
        lambda d: {"lipschitz_max": 0.99996},
        lambda d: {"lipschitz_max": None},
        lambda d: {"limit_gains": None},
        lambda d: {"spec": spec_of("lipschitz", nonlinearity={"lipschitz": 0.999})},
        lambda d: {"spec": spec_of("lipschitz", plant={"Bd": [[0], [1]]})},
        lambda d: {"spec": spec_of("lipschitz", observer={"decay": 0.5})},
        lambda d: scaled(d, "gains", "free"),
        lambda d: scaled(d, "gains", "order"),
        lambda d: scaled(d, "gains", "factors"),
        lambda d: scaled(d, "limit_gains", "factors"),
    ],
)
def test_an_edited_design_is_refused(edit):
    design = design_of("lipschitz")
    with pytest.raises(CheckError):
        edited(design, **edit(design)).check()
