import math

import pytest

from swobs.designer.methods.certify import claimable_decay, first_certified


def test_the_first_candidate_that_is_proved_wins_and_no_later_one_is_solved_for():
    candidates = iter([3, None, 0, 4])
    assert first_certified(candidates, lambda n: None if n % 2 else n) == 0
    assert list(candidates) == [4]


def test_nothing_is_returned_if_no_proof_holds():
    assert first_certified([1, 2], lambda _: None) is None


@pytest.mark.parametrize(
    ("bound", "required", "claim"),
    [(0.512345, None, 0.5124), (0.512345, 0.9, 0.5124), (0.512345, 0.51235, 0.51235)],
)
def test_a_claim_is_the_bound_rounded_up_within_what_is_required(bound, required, claim):
    assert claimable_decay(bound, required) == claim


@pytest.mark.parametrize(
    ("bound", "required"),
    [(1.0, None), (1.5, None), (math.inf, None), (math.nan, None), (math.nan, 0.9), (0.91, 0.9)],
)
def test_a_bound_that_is_too_slow_allows_no_claim(bound, required):
    assert claimable_decay(bound, required) is None
