import pytest

from support.multirate import plant, scheduled
from swobs.designer.errors import DesignError
from swobs.designer.methods.multirate import synthesis as stagger


def test_the_best_stagger_of_the_demo_is_offset_one():
    design = scheduled(3, "best")
    assert (design.offsets, design.gamma) == ([0, 1], pytest.approx(4.8014, rel=1e-4))
    assert design.notes[0] == "Chose loss.offsets = [0, 1], the best of all 3 staggers."


def test_the_search_passes_over_offsets_that_have_no_observer():
    twice = plant([[0, 1.01], [-1.01, 0]], [[1, 0], [1, 0]], [[1], [1]])
    with pytest.raises(DesignError, match=r'No observer exists.*loss.offsets = "best"'):
        scheduled(2, 0, plant=twice)
    assert scheduled(2, "best", plant=twice).offsets == [0, 1]


def test_too_many_staggers_are_searched_in_part_and_the_note_says_so(monkeypatch):
    monkeypatch.setattr(stagger, "_MOST_TRIALS", 40)
    design = scheduled(8, "best", plant=plant([[1]], [[1]] * 4, [[1]]))
    assert sorted(offset % 2 for offset in design.offsets) in ([0] * 4, [1] * 4)
    assert len(set(design.offsets)) == 4  # equal sensors do best when evenly spread
    assert "one may be better" in design.notes[0]
