"""The guarantee, the pole region, and the sequences that the certificate covers."""

from itertools import product

import numpy as np
import pytest

from support.attack import worst_growth
from support.designs import design_of, spec_of
from support.made_up import made_up_design
from support.plants import random_spec
from swobs.designer.errors import CheckError, InputError
from swobs.designer.methods.task import with_changes
from swobs.designer.model.availability import bounded_bursts
from swobs.designer.model.losses import resolve_losses
from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import LossSpec


def words(changes=None, **keys):
    return " ".join(made_up_design(**keys).model_copy(update=changes).guarantee())


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({}, "dies out as long as no channel is lost."),
        ({"max_lost": 3}, "whichever channels are lost, and for however long."),
        ({"max_lost": 2}, "as long as no sample has more than 2 channels lost."),
        ({"max_burst": 1}, "of whichever channels or of all, touch at most 1 sample in a row."),
        ({"max_lost": 1, "max_burst": 4}, "up to 1 channel lost at a time, for however long"),
        ({"max_lost": 1, "max_burst": 4}, "even all, for at most 4 samples in a row."),
        ({"max_lost": 1}, "resumes, from the error reached, at the next sample with at most 1 "),
        ({"max_lost": 1, "groups": [["y1", "y3"]]}, '"y1" and "y3" count as one channel'),
        ({"max_lost": 1, "reliable": ["y2"]}, '"y2" must never be lost.'),
        ({"max_lost": 2, "reliable": ["y2"]}, 'with "y2" never lost, the error dies out whichever'),
        ({"rate": 0.5}, "in 87.5% of samples."),
        ({"rate": 0.1, "max_lost": 2}, "in 0.1% of samples (about 1 sample in 1,000)."),
        ({"rate": 0.1, "max_lost": 2, "max_burst": 2}, "in about 1 sample in 1,000,000,000."),
        ({"rate": [0.1, 0.2, 0.1], "mean_burst": 3.0}, "10 to 20% of samples per channel, in"),
        ({"rate": 0.1, "mean_burst": 3.0}, "bursts of mean length 3)"),
    ],
)
def test_the_losses_are_put_in_words(keys, phrase):
    assert phrase in words(**keys)


def test_the_typical_losses_get_a_proof_or_a_warning_unless_the_worst_case_covers_them():
    assert "Warning" in words(max_lost=1)
    assert "Warning" not in words(max_lost=3) + words()
    proved = words({"mean_square_decay": 0.25}, max_lost=1)
    assert "the RMS error dies out" in proved
    assert "0.25 per sample" in proved
    assert "Warning" not in proved


def test_the_figures_hold_the_mean_square_decay_only_where_it_is_proved():
    design = made_up_design(max_lost=1)
    assert design.figures() == {"decay": design.decay}
    proved = design.model_copy(update={"mean_square_decay": 0.25})
    assert proved.figures() == {"decay": design.decay, "mean_square_decay": 0.25}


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


def test_the_paths_are_exactly_the_allowed_sequences():
    losses = resolve_losses(LossSpec(max_lost=1, max_burst=2), ("a", "b"))
    graph, _ = bounded_bursts(losses).product(np.array([[0, 1, 0, 1], [0, 1, 1, 0]]))
    following = dict(
        zip(zip(graph.source, graph.label % 4, strict=True), graph.target, strict=True)
    )
    for sequence in product(range(4), repeat=5):
        node = 0
        for loss_set in sequence:
            node = following.get((node, loss_set))
        assert (node is not None) == ("333" not in "".join(map(str, sequence)))
