import numpy as np
import pytest

from swobs.designer.graph import graph_from_edges
from swobs.designer.numerics.barrier import LyapunovCertificate, expand_barrier, log_barrier

RANDOM = np.random.default_rng(1)
GRAPH = graph_from_edges(2, [(0, 0, 0), (0, 1, 1), (1, 0, 0), (1, 0, 1)])
F = 0.3 * RANDOM.normal(size=(2, 3, 3))[GRAPH.label]
CERTIFICATE = LyapunovCertificate(np.eye(3) + 0.1 * RANDOM.normal(size=(2, 3, 3)), 1.3)
STEP = RANDOM.normal(size=13)


def test_the_gradient_matches_a_finite_difference():
    ahead, behind = (log_barrier(GRAPH, F, CERTIFICATE.after_step(h * STEP)) for h in (1e-6, -1e-6))
    slope = expand_barrier(GRAPH, F, CERTIFICATE).gradient(None) @ STEP
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


def test_scaling_every_node_alike_meets_only_the_pull():
    step = np.append(np.tile([1, 0, 0, 1, 0, 1], 2), 0.0)
    near, far = (expand_barrier(GRAPH, scale * F, CERTIFICATE).hessian() for scale in (1, 0))
    assert step @ near @ step == pytest.approx(step @ far @ step)


def test_the_barrier_is_infinite_where_the_certificate_fails():
    assert log_barrier(GRAPH, 10 * F, CERTIFICATE) == np.inf
