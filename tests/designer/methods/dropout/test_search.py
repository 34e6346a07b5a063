"""The search's starting points, and plants at the edge of the numerics that have an observer."""

from dataclasses import replace

import numpy as np
import pytest

from support.accuracy import simulated_errors
from support.designs import spec_of
from support.plants import plain_spec
from swobs.designer.analysis.certificates import edge_gains
from swobs.designer.analysis.least_error import least_error_gains
from swobs.designer.methods.dropout.feasibility import decoupled_sets
from swobs.designer.methods.dropout.refinement import Iterate, edge_constraints
from swobs.designer.methods.dropout.search import TableCandidate, sdp_start, zero_gain_start
from swobs.designer.methods.task import loss_task, with_changes
from swobs.designer.numerics.lyapunov import initial_certificate
from swobs.designer.registry import design_observer

pytestmark = pytest.mark.filterwarnings("error")

SCALAR = {"A": [[0.9]], "Bd": [[1]], "C": [[1], [2]]}
OSCILLATOR = {"A": [[0.96, 0.28], [-0.28, 0.96]], "Bd": [[0], [1]], "C": [[0, 1], [1, 1]]}
ALL_PUSHED = {"A": [[0.9, 0.1], [0, 0.8]], "Bd": [[1, 0], [0, 1]], "C": [[1, 0], [0, 1], [1, 1]]}
BURSTS = {"rate": 0.2, "max_burst": 2}
LIFTS = [8.82, 8.821, 8.822]


@pytest.mark.parametrize("number_type", ["float32", "float64"])
@pytest.mark.parametrize("plant", [SCALAR, SCALAR | {"A": [[1.2]]}, ALL_PUSHED])
@pytest.mark.parametrize("loss", [{"max_lost": 1, "max_burst": 1}, {"max_burst": 3}])
def test_an_error_that_vanishes_in_one_sample_is_certified(plant, loss, number_type):
    design = design_observer(plain_spec("uio", plant, loss=loss, type=number_type))
    np.testing.assert_allclose(design.K[0, 0] @ design.Cz, np.eye(len(design.Az)), atol=1e-6)
    assert design.decay < 0.5


@pytest.mark.parametrize("number_type", ["float32", "float64"])
@pytest.mark.parametrize("push", [0, 1e-11])
def test_a_state_that_d_hardly_reaches_is_decoupled_to_its_own_last_digit(push, number_type):
    plant = {"A": [[0.3, 0.1], [0.2, 0.4]], "Bd": [[1], [push]], "C": [[2, 0]]}
    design = design_observer(plain_spec("uio", plant, loss=BURSTS, type=number_type))
    np.testing.assert_allclose(design.K[0, 0, :, 0], [0.5, push / 2], rtol=1e-7)


def test_a_plant_with_no_dynamics_is_certified_with_no_warning():
    design = design_observer(plain_spec("luenberger", SCALAR | {"A": [[0]]}, loss=BURSTS))
    assert design.mean_square_decay < 0.01


def test_repeated_sensors_may_be_all_but_exact():
    design = design_observer(plain_spec("luenberger", SCALAR, noise={"sensor": 1e-9}))
    assert (design.K[0, 0] @ design.Cz).item() == pytest.approx(1)


def assert_forgets(spec):
    """The Kalman filter all but never would. The observer does, and as fast as it is asked to."""
    assert design_observer(spec).mean_square_decay < 0.99991
    assert design_observer(with_changes(spec, observer={"decay": 0.9999})).decay <= 0.9999


@pytest.mark.parametrize("noise", [{"sensor": 1e6}, {"state": 1e-9, "disturbance_step": 1e-9}])
@pytest.mark.parametrize("method", ["luenberger", "uio"])
def test_sensors_may_be_far_noisier_than_the_plant(method, noise):
    assert_forgets(plain_spec(method, OSCILLATOR, loss=BURSTS, noise=noise))


def test_a_chain_of_integrators_may_have_next_to_no_noise():
    plant = {"time": "continuous", "dt": 0.1, "A": np.eye(3, k=1).tolist(), "C": [[1, 0, 0]]}
    assert_forgets(plain_spec("luenberger", plant, loss=BURSTS, noise={"state": 1e-9}))


@pytest.mark.parametrize(("pole", "most"), [(0.9, 0.99), (0.99999, 0.999992), (1.0, None)])
def test_zero_gains_are_a_start_for_any_stable_plant(pole, most):
    plant = {"A": [[pole, 1], [0, 0.5]], "C": [[0, 1]]}
    task = loss_task(plain_spec("luenberger", plant, loss=BURSTS), "luenberger")
    problem = task.tuning_problem()
    start = zero_gain_start(problem, edge_constraints(problem, 0.99, None, 2))
    assert start is None if most is None else pole < start.decay <= most


def test_a_table_that_misses_the_default_decay_is_still_tuned():
    plant = {"A": [[0.99995, 0], [0, 0.9]], "C": [[0, 1], [0, 2]]}
    observer = {"weight": [0, 1], "table_bytes": 32}
    design = design_observer(plain_spec("luenberger", plant, observer, loss=BURSTS))
    errors = simulated_errors(design, runs=8, steps=600)
    assert 0.99995 < design.decay < 1
    assert errors.observer[:, 1].sum() < 1.05 * errors.kalman[:, 1].sum()


def refined_aircraft(decay, lift):
    """An aircraft, whose slow phugoid must decay even while its speed sensor is lost.

    Return the least-error gains, and the table that a first refinement makes of them.
    """
    A = [
        [-0.0193, lift, -32.2, -0.575],
        [-2.54e-4, -1.02, 0, 0.905],
        [0, 0, 0, 1],
        [0, 0.822, 0, -1.08],
    ]
    Bd, C = [[0.174], [-0.00215], [0], [-0.176]], np.eye(4)[[0, 1, 3]].tolist()
    plant = {"time": "continuous", "dt": 0.02, "A": A, "Bd": Bd, "C": C}
    noise = {"state": [0.02, 2e-4, 1e-5, 1e-3], "sensor": [1, 5e-3, 2e-3], "disturbance_step": 0.02}
    loss = {"rate": 0.2, "max_lost": 1, "max_burst": 4}
    task = loss_task(plain_spec("do", plant, loss=loss, noise=noise), "do")
    problem, least = least_error_gains(task.tuning_problem())
    constraints = edge_constraints(problem, decay, None, 8)
    loose = initial_certificate(constraints.graph, constraints.matrices(problem, least.K))
    start = Iterate(least, loose)
    return start, TableCandidate([()], problem, constraints, start, start).refine(
        start, lambda: None, False
    )


def test_a_refinement_that_backs_away_gets_further_than_one_that_hugs_the_boundary():
    """Where each one ends varies with the processor's rounding, so three are taken together."""
    tables = [refined_aircraft(0.9983, lift)[1] for lift in LIFTS]
    first = [table for table in tables if table.is_certified]  # as the search retries no others
    assert first
    recentred = [replace(h, recentres=True).refine(h.interior, lambda: None, False) for h in first]
    assert all(table.is_certified for table in recentred)
    assert sum(table.J for table in recentred) < 0.9 * sum(table.J for table in first)


@pytest.mark.parametrize("lift", LIFTS)
def test_a_second_refinement_nears_the_least_error_wherever_the_first_one_ended(lift):
    """The first ends at 1.146 to 1.58 times the least error, as the processor's rounding has it."""
    start, first = refined_aircraft(0.9995, lift)
    recentred = first.refine_again(start, lambda: None)
    assert recentred.is_certified
    assert recentred.J < 1.16 * start.gains.J


def start_for(example, method, decay):
    task = loss_task(spec_of(example), method)
    problem, _ = least_error_gains(task.tuning_problem(decoupled_sets(task)))
    constraints = edge_constraints(problem, decay, None, max_entries=99)
    return problem, constraints.graph, sdp_start(problem, constraints)


@pytest.mark.parametrize(("example", "method"), [("two_mass_drive", "do"), ("aircraft", "hybrid")])
def test_the_start_is_certified(example, method):
    problem, graph, (K, certificate) = start_for(example, method, 0.9995)
    assert edge_gains(graph, problem.error_matrices(K), certificate.factors).max() < 0.9995
    decoupled = K[problem.decoupled_entries, : len(problem.Bd)] @ problem.signatures
    np.testing.assert_allclose(decoupled - problem.Bd, 0, atol=1e-9 * np.abs(problem.Bd).max())


def test_an_impossible_decay_gives_no_start():
    assert start_for("cart_pendulum", "do", 0.01)[2] is None
