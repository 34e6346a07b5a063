import re

import pytest

from support.plants import random_spec
from swobs.designer.errors import InputError
from swobs.designer.methods.dropout.limits import require_practical
from swobs.designer.methods.task import loss_task
from swobs.designer.registry import design_observer


def refusal(**shape):
    def fail(activity, done, total):
        pytest.fail(f"{activity} began before the refusal.")

    with pytest.raises(InputError) as refused:
        design_observer(random_spec(0, **shape), fail)
    return str(refused.value)


def is_practical(**shape):
    try:
        require_practical(loss_task(random_spec(0, **shape), "do"))
    except InputError:
        return False
    return True


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ({"states": 33}, "too many states: 33, and the limit is 32"),
        ({"outputs": 11}, "the limit is 10"),
        ({"states": 2, "max_burst": 10**9}, "these channels is 250."),
        ({"states": 32, "outputs": 10, "max_lost": 5}, "these channels is"),
    ],
)
def test_too_large_a_problem_is_refused_before_any_search(shape, message):
    assert message in refusal(**shape)


@pytest.mark.parametrize(("states", "outputs"), [(8, 3), (24, 10), (32, 10)])
def test_the_burst_that_a_refusal_offers_is_the_longest_accepted(states, outputs):
    shape = {"states": states, "outputs": outputs}
    limit = int(re.search(r"channels is (\d+)", refusal(**shape, max_burst=1000))[1])
    assert limit >= 3
    assert is_practical(**shape, max_burst=limit)
    assert not is_practical(**shape, max_burst=limit + 1)


def test_groups_lift_the_limit_on_channels():
    groups = [[f"y{i}" for i in range(first, first + 6)] for first in (1, 7)]
    assert design_observer(random_spec(0, outputs=12, groups=groups)).K.shape[1] == 4
