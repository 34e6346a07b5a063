import numpy as np
import pytest

from support.attack import worst_growth
from support.designs import design_of, spec_of
from support.plants import random_spec
from swobs.designer.errors import CheckError, InputError
from swobs.designer.methods.dropout.problem import with_changes
from swobs.designer.registry import design_observer

MOTOR_DISC = {"pole_center": 0.25, "pole_radius": 0.3}


def farthest_pole(design, center):
    """Hold each sustainable set from each state of the memory, until the gain settles."""
    distances = []
    for loss_set in np.flatnonzero(design.losses.sustainable):
        for h in range(len(design.memory)):
            while h != design.memory[h, loss_set]:
                h = design.memory[h, loss_set]
            F = design.Az - design.K[h, loss_set] @ design.Cz @ design.Az
            distances.append(np.abs(np.linalg.eigvals(F) - center).max())
    return max(distances)


@pytest.mark.parametrize(
    ("spec", "center", "radius"),
    [
        (spec_of("dc_motor"), 0.25, 0.3),
        (random_spec(0, states=3, outputs=4, max_lost=1), 0.1, 0.7),
        (random_spec(0, states=3, outputs=4, method="hybrid", max_lost=1), 0.0, 0.85),
    ],
    ids=["dc_motor", "one_lost_for_ever", "hybrid"],
)
def test_the_poles_move_into_the_disc(spec, center, radius):
    disc = {"pole_center": center, "pole_radius": radius}
    design = design_observer(with_changes(spec, observer=disc))
    assert farthest_pole(design, center) <= radius < farthest_pole(design_observer(spec), center)
    assert worst_growth(design) <= design.decay


def test_a_disc_that_misses_a_pole_fails_the_check():
    design = design_of("dc_motor", observer=MOTOR_DISC)
    radius = 0.999 * farthest_pole(design, MOTOR_DISC["pole_center"])
    spec = with_changes(design.spec, observer={"pole_radius": radius})
    with pytest.raises(CheckError, match="The poles are proved within"):
        design.model_copy(update={"spec": spec}).check()


def test_a_disc_with_no_proof_fails_the_check():
    design = design_of("dc_motor", observer=MOTOR_DISC)
    with pytest.raises(CheckError, match="The poles are proved within inf"):
        design.model_copy(update={"pole_factors": None}).check()


def test_a_centre_needs_a_radius():
    with pytest.raises(InputError, match=r"needs observer\.pole_radius"):
        design_of("dc_motor", observer={"pole_center": 0.5})
