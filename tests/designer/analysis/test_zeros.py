import numpy as np
import pytest

from swobs.designer.analysis.zeros import has_slow_zero, input_rank_bound

CHAIN, PUSH = np.eye(2, k=1), np.array([[0.0], [1.0]])


@pytest.mark.parametrize(("decay", "proved"), [(0.7, True), (0.9, False)])
def test_only_a_true_zero_is_proved(decay, proved):
    assert has_slow_zero(CHAIN, PUSH, np.array([[-0.8, 1]]), None, decay) == proved
    # (s + 2) / s^2, held and sampled every 0.1 s, has its zero at 0.9 / 1.1.
    assert has_slow_zero(CHAIN, PUSH, np.array([[2.0, 1]]), 0.1, decay) == proved


def test_sampling_raises_the_rank():
    position = np.array([[1.0, 0]])
    assert input_rank_bound(CHAIN, PUSH, position, None) == 0
    assert input_rank_bound(CHAIN, PUSH, position, 0.1) == 1
