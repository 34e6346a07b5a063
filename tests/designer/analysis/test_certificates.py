import numpy as np
import pytest

from swobs.designer.analysis.certificates import edge_gains, round_up_decay, round_up_digits
from swobs.designer.errors import CheckError
from swobs.designer.graph import graph_from_edges

LOOP = graph_from_edges(1, [(0, 0, 0)])


def test_the_bound_is_the_norm_in_the_certificates_coordinates():
    F = np.array([[[0.5, 100.0], [0.0, 0.5]]])
    T = np.diag([1e-3, 1.0])
    exact = (0.1 + np.sqrt(1.01)) / 2  # of [0.5 0.1; 0 0.5]
    (bound,) = edge_gains(LOOP, F, T[None])
    assert exact < bound < exact + 1e-12


def test_a_rotation_is_never_called_contracting():
    for angle in np.linspace(0.1, 3, 50):
        F = np.array([[[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]])
        assert edge_gains(LOOP, F, np.eye(2)[None]) > 1


@pytest.mark.parametrize("T", [[[1, 0], [0, 0]], [[1, 1], [1, 1 + 1e-15]], [[0, 0], [0, 0]]])
def test_a_singular_factor_cannot_hide_a_growing_mode(T):
    F = np.diag([0.5, 2.0])[None]
    assert edge_gains(LOOP, F, np.array([T], dtype=float)) >= 2


def test_a_certificate_for_another_graph_is_refused():
    with pytest.raises(CheckError, match="shape"):
        edge_gains(LOOP, np.zeros((1, 2, 2)), np.ones((2, 2, 2)))


@pytest.mark.parametrize("bound", [0.0, 0.5, 0.123456, 0.9995, 1 - 3e-9])
def test_a_stated_decay_is_just_above_its_bound(bound):
    assert bound < round_up_decay(bound) < bound + 0.002 * (1 - bound)


@pytest.mark.parametrize(
    ("value", "digits", "expected"), [(1.2301, 3, 1.24), (2.1e-8, 1, 3e-8), (9.99e20, 2, 1e21)]
)
def test_a_figure_is_rounded_up(value, digits, expected):
    assert round_up_digits(value, digits) == expected
