import numpy as np
import pytest

from swobs.designer.validation.windows import WINDOW, WindowSample


def sampled(rows):
    sample = WindowSample(outputs=1, capacity=8)
    for batch in np.array_split(rows, 37):
        sample.add(batch)
    return sample.finish()


def test_a_short_run_is_kept_whole():
    rows = np.random.default_rng(0).normal(size=(7 * WINDOW + 5, 2))
    (segment,) = sampled(rows)
    np.testing.assert_array_equal(segment.rows, rows)
    assert (segment.first, set(segment.weight)) == (0, {1})


@pytest.mark.parametrize(
    ("fault", "size"),
    [
        (slice(0), 1),
        (slice(500_000, None), 3),
        (slice(300_000), 3),
        (slice(777_777, 777_800), 1e3),
        (slice(50_000, None, 50_000), 1e4),
    ],
)
def test_a_sample_of_a_long_run_has_its_rms(fault, size):
    rows = np.random.default_rng(0).normal(size=(1_000_000, 1))
    rows[fault] = size * np.sign(rows[fault])
    segments = sampled(rows)
    kept, weight = np.vstack([s.rows for s in segments]), np.hstack([s.weight for s in segments])
    assert len(kept) <= 8 * WINDOW
    assert np.average(kept[:, 0] ** 2, weights=weight) ** 0.5 == pytest.approx(rows.std(), rel=0.2)
    for segment in segments:
        assert segment.rows[0] == rows[segment.first]
