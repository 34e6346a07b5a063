import re

import pytest

from swobs.designer.errors import DesignError
from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validated


def spec_for(A, C, decay, max_burst):
    return validated(
        Spec,
        {
            "name": "small",
            "plant": {"time": "discrete", "dt": 1, "A": A, "C": C},
            "loss": {"max_burst": max_burst},
            "observer": {"method": "luenberger", "decay": decay, "table_bytes": 16},
        },
    )


def integrators(decay, max_burst):
    return spec_for([[1.3, 1], [0, 1.3]], [[1, 0]], decay, max_burst)


def test_max_finds_a_burst_that_works_and_one_more_is_not_found():
    design = design_observer(integrators(0.99, "max"))
    burst = design.spec.loss.max_burst
    assert f"loss.max_burst is {burst}, the longest that could be certified" in str(design.notes)
    assert design_observer(integrators(0.99, burst)).decay <= 0.99
    with pytest.raises(DesignError, match=rf"No observer was found.*loss\.max_burst = {burst}\b"):
        design_observer(integrators(0.99, burst + 1))


def test_max_says_so_when_only_the_search_stops():
    design = design_observer(spec_for([[0.5]], [[1]], 0.9, "max"))
    assert "where the search stops" in str(design.notes)
    assert design.spec.loss.max_burst == 60


def test_the_decay_that_a_failure_offers_does_work():
    with pytest.raises(DesignError, match="though one may exist") as failure:
        design_observer(integrators(0.5, 2))
    decay = float(re.search(r"observer\.decay = ([\d.]*\d)", str(failure.value))[1])
    assert 0.5 < design_observer(integrators(decay, 2)).decay <= decay
