"""Loss sets that are left out of the joint optimisation, as they are in a large table."""

import pytest

from support.attack import worst_growth
from support.plants import random_spec
from swobs.designer.methods.dropout import problem as limits
from swobs.designer.methods.dropout import synthesis as attempt
from swobs.designer.methods.dropout.feasibility import decoupled_sets
from swobs.designer.methods.dropout.problem import task_of, with_changes
from swobs.designer.methods.dropout.refinement import constraints_of
from swobs.designer.progress import silent
from swobs.designer.registry import design_observer

JOINT = 2
DECAY = 0.9


@pytest.fixture(autouse=True)
def few_joint_entries(monkeypatch):
    monkeypatch.setattr(limits, "joint_entries", lambda task: JOINT)


def demanding_task(method):
    spec = random_spec(0, states=3, outputs=4, method=method, max_lost=1)
    return task_of(with_changes(spec, observer={"decay": DECAY}), method)


def test_a_stand_in_needs_no_channel_that_its_set_has_lost():
    task = demanding_task("hybrid")
    problem, losses = task.problem(decoupled_sets(task)), task.losses
    stand_in = constraints_of(problem, DECAY, None, JOINT).stand_in
    assert len(set(stand_in)) < losses.count / 2
    assert (losses.received[stand_in] <= losses.received).all()
    assert (losses.sustainable[stand_in] == losses.sustainable).all()
    assert (problem.decoupled[stand_in] >= problem.decoupled).all()


@pytest.mark.parametrize("method", ["do", "hybrid"])
def test_left_out_sets_are_certified(method):
    design = design_observer(demanding_task(method).spec)
    design.check()
    assert worst_growth(design) <= design.decay <= DECAY


def test_left_out_sets_would_not_certify_as_they_come(monkeypatch):
    monkeypatch.setattr(attempt, "completed", lambda problem, constraints, K, held: K)
    task = demanding_task("do")
    assert not attempt.meets(attempt.attempt(task, silent), task)
