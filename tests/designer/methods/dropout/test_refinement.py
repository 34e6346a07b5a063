"""Loss sets that are left out of the joint optimisation, as they are in a large table."""

import pytest

from support.attack import worst_growth
from support.plants import random_spec
from swobs.designer.methods.dropout import search, synthesis
from swobs.designer.methods.dropout.feasibility import decoupled_sets
from swobs.designer.methods.dropout.refinement import edge_constraints
from swobs.designer.methods.task import loss_task, with_changes
from swobs.designer.progress import silent
from swobs.designer.registry import design_observer

JOINT = 2
DECAY = 0.9


@pytest.fixture(autouse=True)
def few_joint_entries(monkeypatch):
    monkeypatch.setattr(search, "max_joint_entries", lambda task: JOINT)


def demanding_task(method):
    spec = random_spec(0, states=3, outputs=4, method=method, max_lost=1)
    return loss_task(with_changes(spec, observer={"decay": DECAY}), method)


def test_a_substitute_needs_no_channel_that_its_set_has_lost():
    task = demanding_task("hybrid")
    problem, losses = task.tuning_problem(decoupled_sets(task)), task.losses
    substitute = edge_constraints(problem, DECAY, None, JOINT).substitute
    assert len(set(substitute)) < losses.count / 2
    assert (losses.received[substitute] <= losses.received).all()
    assert (losses.sustainable[substitute] == losses.sustainable).all()
    assert (problem.decoupled[substitute] >= problem.decoupled).all()


@pytest.mark.parametrize("method", ["do", "hybrid"])
def test_left_out_sets_are_certified(method):
    design = design_observer(demanding_task(method).spec)
    design.check()
    assert worst_growth(design) <= design.decay <= DECAY


def test_left_out_sets_would_not_certify_as_they_come(monkeypatch):
    monkeypatch.setattr(synthesis, "complete_gains", lambda problem, constraints, K, held: K)
    assert synthesis._certified_design(demanding_task("do"), silent) is None
