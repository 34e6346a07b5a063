import numpy as np
import pytest

from support.descriptor import random_descriptor
from support.designs import design_of, spec_of
from support.edits import edited
from swobs.designer.errors import CheckError, DesignError, InputError
from swobs.designer.model.samples import joined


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


DESIGNS = [
    lambda: design_of("descriptor", type="float64"),
    lambda: random_descriptor(0, 2),
    lambda: random_descriptor(1, 3, 1e6),
    lambda: random_descriptor(2, 4),
]


@pytest.mark.parametrize("make", DESIGNS)
def test_the_simulation_meets_the_equations_and_the_error_falls_to_rounding(make):
    design = make()
    samples = joined(list(design.simulate(1200)))
    x, d, u = samples.truth["x"], samples.truth["d"], samples.u - design.plant.u_offset
    for k in range(len(samples) - 1):
        now, then = (design.modes[mode - 1] for mode in samples.mode[k : k + 2])
        phi = design.phi(x[k], samples.u[k], k)
        right = now.A @ x[k] + now.B @ u[k] + now.Bd @ d[k] + now.H @ phi
        assert np.abs(then.E @ x[k + 1] - right).max() < 1e-10
    peak = np.abs(x).max(axis=0)
    assert (x[600:].std(axis=0) > 0.02 * peak).all()
    assert (np.abs(design.textbook(samples)["x"] - x)[-100:] < 1e-10 * peak).all()


def test_a_plant_that_nothing_holds_stays_bounded():
    growing = {"phi": ["0.9 * x2", "0.9 * x1"]}
    design = design_of("lipschitz", plant={"A": [[0.99, 0], [0.3, 0.99]]}, nonlinearity=growing)
    samples = joined(list(design.simulate(1000)))
    assert np.abs(samples.truth["x"]).max() < 1e5
    assert 0 < (np.abs(samples.truth["w"]).max(axis=1) > 1e-9).sum() < 20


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


def scaled(design, part, name):
    gains = getattr(design, part)
    return {part: gains.model_copy(update={name: getattr(gains, name) * 3})}


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: {"N": d.N * 2},
        lambda d: {"TH": d.TH * 0},
        lambda d: {"Pi": d.Pi[0]},
        lambda d: {"decay": d.decay / 2},
        lambda d: {"decay": 1.0},
        lambda d: {"decay": 0.0},
        lambda d: {"lipschitz_max": 0.99996},
        lambda d: {"lipschitz_max": None},
        lambda d: {"limit_gains": None},
        lambda d: {"spec": spec_of("lipschitz", nonlinearity={"lipschitz": 0.999})},
        lambda d: {"spec": spec_of("lipschitz", plant={"Bd": [[0], [1]]})},
        lambda d: {"spec": spec_of("lipschitz", observer={"decay": 0.5})},
        lambda d: scaled(d, "gains", "free"),
        lambda d: scaled(d, "gains", "order"),
        lambda d: scaled(d, "gains", "factors"),
        lambda d: scaled(d, "limit_gains", "factors"),
    ],
)
def test_an_edited_design_is_refused(edit):
    design = design_of("lipschitz")
    with pytest.raises(CheckError):
        edited(design, **edit(design)).check()
