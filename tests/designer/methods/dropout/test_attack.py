"""No allowed loss sequence beats a certificate, though some do beat uncertified gains."""

import numpy as np
import pytest

from support.attack import worst_growth
from support.designs import design_of, example_path, spec_of
from swobs.designer.analysis.least_error import least_error_gains
from swobs.designer.methods.dropout import SCOPE
from swobs.designer.methods.task import loss_task

NAMES = sorted(path.stem for path in example_path("dense").parent.glob("*.toml"))
NAMED = [name for name in NAMES if spec_of(name).observer.method in SCOPE.names]
EXAMPLES = [name for name in NAMED if not spec_of(name).sensor]


@pytest.mark.parametrize("example", EXAMPLES)
def test_no_sequence_beats_an_examples_certificate(example):
    design = design_of(example)
    assert 0 < worst_growth(design) <= design.decay < 1


@pytest.mark.parametrize("example", ["boost_converter", "two_mass_drive", "batch_reactor"])
def test_the_same_search_breaks_the_least_error_gains(example):
    design = design_of(example)
    coupled = np.zeros(design.losses.count, dtype=bool)
    problem, gains = least_error_gains(
        loss_task(design.spec, design.method).tuning_problem(coupled)
    )
    table = {"K": problem.unscale_gains(gains.K), "memory": problem.memory}
    assert worst_growth(design.model_copy(update=table)) > 1.001


def test_the_search_follows_the_memory():
    design = design_of("boost_converter")
    K = design.K.copy()
    K[-1] *= 20
    assert len(K) > 1
    assert worst_growth(design.model_copy(update={"K": K})) > 1.001


@pytest.mark.parametrize("burst", [1, 4])
def test_the_search_finds_the_worst_sequence_of_a_scalar_plant(burst):
    plant = {"time": "discrete", "A": [[1.1]], "B": None, "Bd": None, "C": [[1]]}
    design = design_of(
        "dense",
        plant=plant,
        noise={"state": 1, "sensor": 1},
        loss={"max_lost": 0, "max_burst": burst},
        observer={"method": "luenberger"},
    )
    one_arrival_per_burst = 1.1 * abs(1 - design.K[0, 0].item()) ** (1 / (burst + 1))
    assert worst_growth(design) == pytest.approx(one_arrival_per_burst)
