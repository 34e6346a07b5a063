import pytest

from support.made_up import made_up_design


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


def test_a_decay_comes_with_its_half_life():
    assert "0.99 per sample (to half in 69 samples)" in words({"decay": 0.99})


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
