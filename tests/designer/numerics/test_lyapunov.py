import numpy as np
import pytest

from swobs.designer.graph import graph_from_edges
from swobs.designer.numerics.lyapunov import attained_decay, initial_certificate, minimise_decay


def least_decay(graph, F):
    certificate = minimise_decay(graph, F, initial_certificate(graph, F))
    assert attained_decay(graph, F, certificate.factors) < certificate.decay
    return certificate.decay


def test_one_matrix_gives_its_spectral_radius():
    F = np.array([[[0.9, 5.0], [0.0, 0.6]]])
    assert least_decay(graph_from_edges(1, [(0, 0, 0)]), F) == pytest.approx(0.9, abs=2e-3)


def test_a_cycle_gives_the_mean_growth_of_its_product():
    F = np.array([[[1.5, 1.0], [0.0, 0.2]], [[0.1, 0.0], [0.3, 0.9]]])
    growth = np.abs(np.linalg.eigvals(F[1] @ F[0])).max() ** 0.5
    assert least_decay(graph_from_edges(2, [(0, 1, 0), (1, 0, 1)]), F) == pytest.approx(
        growth, abs=2e-3
    )


def test_stable_matrices_that_diverge_in_turn_are_not_certified():
    F = np.array([[[0.0, 2.0], [0.0, 0.0]], [[0.0, 0.0], [2.0, 0.0]]])
    assert least_decay(graph_from_edges(1, [(0, 0, 0), (0, 0, 1)]), F) >= 2
