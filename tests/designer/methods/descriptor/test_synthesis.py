import numpy as np
import pytest
from scipy.signal import cont2discrete

from support.designs import design_of
from support.plants import plain_spec
from swobs.designer.errors import DesignError, InputError
from swobs.designer.registry import design_observer

SHIP = (
    [[0, 1, 0, 0], [0, -1 / 107, 0, 0], [0, 0, 0, 1], [0, 0, -0.64, -0.16]],
    [[0], [0.185 / 107], [0], [0]],
    [[1, 0, 0, 1]],
    0.1,
)
PENDULUM = (
    [[0, 0, 1, 0], [0, 0, 0, 1], [0, 149.3, -0.0104, 0], [0, 261.6, -0.0103, 0]],
    [[0], [0], [49.7], [49.1]],
    [[1, 0, 0, 0], [0, 1, 0, 0]],
    0.005,
)


@pytest.mark.parametrize(
    ("changes", "supremum"), [({}, 1.0001**-0.5), ({"plant": {"C": [[1, 0]]}}, 2**0.5)]
)
def test_the_largest_lipschitz_constant(changes, supremum):
    assert supremum * (1 - 3e-6) < design_of("lipschitz", **changes).lipschitz_max < supremum


def test_the_certificate_agrees_with_the_small_gain_theorem():
    design = design_of("lipschitz")
    circle = design.decay * np.exp(1j * np.linspace(0, np.pi, 2000))[:, None, None]
    response = np.linalg.solve(circle * np.eye(2) - design.Pi, design.TH)
    assert np.abs(np.linalg.eigvals(design.Pi)).max() < design.decay
    assert 0.9 * np.linalg.matrix_norm(response, ord=2).max() < 1


def test_a_shared_matrix_fails_where_one_per_mode_tolerates_any_phi():
    design = design_of("descriptor")
    assert design.figures()["lipschitz_max"] is None
    assert any("One Lyapunov matrix" in note and "0.472" in note for note in design.notes)


@pytest.mark.parametrize(
    ("changes", "error", "cause"),
    [
        ({"nonlinearity": {"lipschitz": 0.89}}, InputError, "A1 fails"),
        ({"nonlinearity": {"phi": ["0", "x1**2"]}}, InputError, "A1 fails"),
        ({"nonlinearity": {"phi": ["0"]}}, InputError, "one per column"),
        ({"nonlinearity": {"lipschitz": None}}, InputError, "up to 0.9999"),
        ({"nonlinearity": {"lipschitz": 1.01}}, DesignError, "found.*A1.*0.9999"),
        ({"plant": {"Bd": [[1], [0]]}}, DesignError, 'exists.*A2 fails.*"x1"'),
        ({"plant": {"A": [[1.5, 0], [0, 0.5]]}}, DesignError, 'exists.*A3 fails.*1.5.*"x1"'),
        ({"plant": {"Bd": [[1, 1], [0, 0]]}}, DesignError, "A4 fails"),
        ({"mode": [{"next": [2]}]}, InputError, "next of mode 1"),
    ],
)
def test_refusals_name_their_cause(changes, error, cause):
    with pytest.raises(error, match=cause):
        design_of("lipschitz", **changes)


def sampled(A, Bd, C, dt):
    A, Bd, *_ = cont2discrete((np.array(A), np.array(Bd), np.array(C), 0), dt)
    plant = {"E": np.eye(4).tolist(), "A": A.tolist(), "Bd": Bd.tolist(), "C": C}
    return plain_spec("descriptor", plant)


def test_a_plant_whose_fastest_gains_do_not_survive_rounding_gets_slower_ones():
    design = design_observer(sampled(*SHIP))
    assert np.abs(np.linalg.eigvals(design.Pi)).max() < design.decay < 1


def test_a_plant_whose_slowest_gains_do_not_survive_rounding_is_told_to_use_float64():
    with pytest.raises(DesignError, match="Only float64 will do"):
        design_observer(sampled(*PENDULUM))
    design = design_observer(sampled(*PENDULUM).model_copy(update={"type": "float64"}))
    assert np.abs(np.linalg.eigvals(design.Pi)).max() < design.decay < 1
