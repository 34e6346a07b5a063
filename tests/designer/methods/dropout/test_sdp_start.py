import numpy as np
import pytest

from support.designs import spec_of
from swobs.designer.analysis.certificates import edge_gains
from swobs.designer.methods.dropout.feasibility import decoupled_sets
from swobs.designer.methods.dropout.least_error import scaled_least_error
from swobs.designer.methods.dropout.problem import task_of
from swobs.designer.methods.dropout.refinement import constraints_of
from swobs.designer.methods.dropout.search import certified_start


def start_for(example, method, decay):
    task = task_of(spec_of(example), method)
    problem, _ = scaled_least_error(task.problem(decoupled_sets(task)))
    constraints = constraints_of(problem, decay, None, most_entries=99)
    return problem, constraints.graph, certified_start(problem, constraints)


@pytest.mark.parametrize(("example", "method"), [("two_mass_drive", "do"), ("aircraft", "hybrid")])
def test_the_start_is_certified(example, method):
    problem, graph, (K, certificate) = start_for(example, method, 0.9995)
    assert edge_gains(graph, problem.error_matrices(K), certificate.factors).max() < 0.9995
    decoupled = K[problem.decoupled_entries, : len(problem.Bd)] @ problem.signatures
    np.testing.assert_allclose(decoupled - problem.Bd, 0, atol=1e-9 * np.abs(problem.Bd).max())


def test_an_impossible_decay_gives_no_start():
    assert start_for("cart_pendulum", "do", 0.01)[2] is None
