import itertools

import numpy as np
import pytest

from support.made_up import made_up_design
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import input_dtype
from swobs.designer.errors import InputError
from swobs.designer.model.losses import resolve_losses
from swobs.designer.spec.schema import LossSpec

BURSTY = {"rate": [0.1, 0.3, 0.6], "mean_burst": [4.0, 1.0, 2.5]}


def losses(channels="abc", **keys):
    return resolve_losses(LossSpec(**keys), tuple(channels))


def gilbert(rate, mean_burst):
    recovery = 1 / mean_burst
    onset = recovery * rate / (1 - rate)
    return np.array([[1 - onset, onset], [recovery, 1 - recovery]])


def test_transitions_are_the_product_of_a_gilbert_chain_per_channel():
    found = losses(**BURSTY)
    expected = np.kron(gilbert(0.6, 2.5), np.kron(gilbert(0.3, 1), gilbert(0.1, 4)))
    np.testing.assert_allclose(found.transitions, expected, atol=1e-15)
    np.testing.assert_allclose(found.probabilities @ expected, found.probabilities)


@pytest.mark.parametrize("keys", [{}, {"mean_burst": [1.25, 2.0]}])
def test_independent_losses_have_one_row(keys):
    found = losses("ab", rate=[0.2, 0.5], **keys)
    np.testing.assert_allclose(found.transitions, [[0.4, 0.1, 0.4, 0.1]])


def test_a_least_rate_leaves_no_sequence_impossible():
    found = losses(rate=[0.0, 0.5, 0.3], mean_burst=[3.0, 1.0, 1.0])
    raised = found.with_least_rate(1e-9)
    assert raised.transitions.min() > 0
    np.testing.assert_allclose(raised.transitions, found.transitions, atol=1e-8)


def test_traffic_has_the_rates_and_bursts_of_the_spec():
    lost = losses(**BURSTY).traffic()(np.random.default_rng(0), 400_000)
    bursts = (lost[1:] & ~lost[:-1]).sum(axis=0)
    np.testing.assert_allclose(lost.mean(axis=0), BURSTY["rate"], rtol=0.03)
    np.testing.assert_allclose(lost.sum(axis=0) / bursts, BURSTY["mean_burst"], rtol=0.03)
    assert np.abs(np.corrcoef(lost.T) - np.eye(3)).max() < 0.02


def test_traffic_goes_on_across_calls():
    whole = losses(**BURSTY).traffic()(np.random.default_rng(1), 300)
    draw, random = losses(**BURSTY).traffic(), np.random.default_rng(1)
    pieces = [draw(random, rows) for rows in [0, 1, 2] * 100]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


def arrangements(names):
    """Yield every way to call some names reliable, and to split the rest into groups."""
    if not names:
        yield [], []
        return
    for reliable, groups in arrangements(names[1:]):
        yield [names[0], *reliable], groups
        yield reliable, [*groups, [names[0]]]
        for i, group in enumerate(groups):
            yield reliable, [*groups[:i], [*group, names[0]], *groups[i + 1 :]]


@pytest.mark.parametrize("bursts", [{}, {"mean_burst": 3.0}])
def test_every_arrangement_of_reliable_channels_and_groups(bursts):
    every = list(arrangements("abcd"))
    assert len(every) == 52  # the Bell number of 5
    for reliable, groups in every:
        listed = [group for group in groups if len(group) > 1]
        found = losses("abcd", rate=0.4, max_lost=1, reliable=reliable, groups=listed, **bursts)
        choices = itertools.product(*[([], group) for group in groups])
        possible = {tuple(any(c in group for group in lost) for c in "abcd") for lost in choices}
        lost = found.traffic()(np.random.default_rng(0), 2000)
        assert set(map(tuple, ~found.received)) == set(map(tuple, lost)) == possible
        assert found.sustainable.sum() == 1 + len(groups)
        np.testing.assert_allclose(found.transitions.sum(axis=1), 1)
        sets, served = found.sets_of(lost)
        assert served.all()
        np.testing.assert_array_equal(~found.received[sets], lost)


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({"channels": "a", "rate": 0.2, "max_burst": 3}, 0.2**4),
        ({"channels": "a", "rate": 0.2, "mean_burst": 4.0, "max_burst": 3}, 0.2 * 0.75**3),
        ({"channels": "ab", "rate": 0.2, "mean_burst": 2.0, "max_lost": 1, "max_burst": 1}, 0.01),
        ({"rate": 0.5}, 7 / 8),
        ({"rate": 0.5, "max_lost": 3}, 0),
    ],
)
def test_the_share_outside_has_its_closed_form(keys, share):
    assert losses(**keys).share_outside == pytest.approx(share)


@pytest.mark.parametrize(
    "keys",
    [
        {"rate": 0.2, "max_burst": 1},
        {"rate": [0.3, 0.4, 0.5], "mean_burst": [3.0, 1.0, 2.0], "max_lost": 1, "max_burst": 1},
        {"rate": 0.3, "mean_burst": 3.0, "groups": [["y1", "y3"]], "max_burst": 2},
    ],
)
def test_the_share_outside_is_what_the_generated_observer_flags(keys):
    design = made_up_design(states=1, inputs=0, method="luenberger", plain=True, **keys)
    program = lower(design)
    lost = design.losses.traffic()(np.random.default_rng(0), 20_000)
    records = np.zeros(len(lost), input_dtype(program))
    records["lost"] = lost @ [1, 2, 4]
    flagged = Reference(program).run(records)["status"] == 1
    assert flagged.mean() == pytest.approx(design.losses.share_outside, rel=0.06)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rate": [0.1, 0.8, 0.1], "mean_burst": 2.0}, '"b" cannot have.*gaps.*to 4 or more'),
        ({"rate": []}, "loss.rate has 0 entries"),
        ({"mean_burst": [2.0, 2.0]}, "loss.mean_burst has 2 entries"),
        ({"mean_burst": [2.0, 3.0, 2.0], "groups": [["a", "b"]]}, 'between "a" and "b"'),
        ({"reliable": ["a"], "groups": [["a", "b"]]}, '"a" is listed twice'),
        ({"groups": [["a", "z"]]}, '"z", not an output'),
        ({"channels": "abcdefghijk"}, "the limit is 10"),
        ({"trace": "link.csv"}, "has not been read"),
    ],
)
def test_keys_that_cannot_hold_together_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        losses(**keys)


def test_the_shortest_mean_burst_that_a_refusal_offers_is_accepted():
    np.testing.assert_allclose(
        losses("a", rate=0.8, mean_burst=4.0).transitions[0], [0, 1], atol=1e-12
    )
