import numpy as np
import pytest

from swobs._plots.recording import MAX_BINS, Envelope


@pytest.mark.parametrize("count", [1, MAX_BINS, MAX_BINS + 1, 25_013])
def test_bins_hold_their_samples_extremes_and_means_however_the_run_is_cut(count):
    random = np.random.default_rng(count)
    rows, envelope = random.normal(size=(count, 2)), Envelope(2)
    for batch in np.split(rows, np.unique(random.integers(1, count + 1, 20))):
        envelope.add(batch)
    edges = envelope.edges.astype(int)
    bins = np.split(rows, edges[1:-1])
    assert (edges[0], edges[-1]) == (0, count)
    assert min(count, MAX_BINS // 2) <= len(bins) <= MAX_BINS
    assert np.array_equal(envelope.low, [each.min(axis=0) for each in bins])
    assert np.array_equal(envelope.high, [each.max(axis=0) for each in bins])
    np.testing.assert_allclose(envelope.mean, [each.mean(axis=0) for each in bins], atol=1e-12)


def test_one_spike_in_a_million_stays_in_its_place_even_beside_a_nan():
    rows, envelope = np.zeros((1_000_000, 1)), Envelope(1)
    rows[654_320:654_322, 0] = np.nan, 7
    for batch in np.split(rows, 100):
        envelope.add(batch)
    (found,) = np.flatnonzero(envelope.high)
    assert envelope.high[found] == 7
    assert envelope.edges[found] <= 654_321 < envelope.edges[found + 1]
