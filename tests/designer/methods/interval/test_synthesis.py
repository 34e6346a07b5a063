import numpy as np
import pytest
from scipy.linalg import expm

from support.designs import design_of, spec_of
from support.intervals import extreme_run, misses
from swobs.designer.errors import DesignError, InputError
from swobs.designer.methods.interval.model import bounded_plant
from swobs.designer.numerics.exact import nearest_floats
from swobs.designer.registry import design_observer

NO_BANK = {"bank": "none"}


def widths(design, steps=200):
    samples = next(design.simulate(steps))
    boxes = design.textbook(samples)
    assert not misses(boxes, samples.truth["x"]).any()
    return boxes["x_high"] - boxes["x_low"]


def cart(unit=1.0):
    """A double integrator, with its speed in any unit."""
    return design_of(
        "interval",
        plant={"C": [[1, 0]]},
        mode=[{"A": [[1, 1 / unit], [0, 1]], "B": [[0.5], [unit]]}],
        bounds={"A": 0, "B": 0, "state": [0.1, 0.1 * unit], "x0_high": [0.5, 0.5 * unit]},
        loss={"rate": None},
        observer=NO_BANK,
    )


@pytest.mark.parametrize("unit", [1.0, 1e6, 1e-6])
def test_a_double_integrator_gets_the_widths_of_a_difference(unit):
    # The speed is y[k] - y[k-1] + u / 2, give or take two v and one w of each state.
    assert widths(cart(unit)).max(axis=0) / [1, unit] == pytest.approx([0.2, 0.8], rel=1e-3)


def test_the_decay_with_all_lost_is_that_of_the_hull():
    design = design_of("interval", loss={"max_lost": 2}, observer=NO_BANK)
    centre, spread = np.array([[0.4, 0.2], [0.2, 0.3]]), np.array([[0.15, 0.1], [0.1, 0.2]])
    assert design.decay == pytest.approx(max(np.linalg.eigvals(centre + spread)), rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_random_plants_keep_their_state_in_the_box(seed):
    random = np.random.default_rng(seed)
    A, B = random.normal(0, 0.3, (4, 4)), random.normal(size=(4, 2))
    design = design_of(
        "interval",
        plant={"C": random.normal(size=(3, 4)).tolist(), "B": B.tolist()},
        mode=[{"A": (A + random.normal(0, 0.01, A.shape)).tolist()} for _ in range(2)],
        bounds={"A": 0.005, "x0_low": -1, "x0_high": 1},
        loss={"max_lost": seed % 2},
        observer=NO_BANK,
    )
    u, modes = random.normal(size=(200, 2)), random.integers(1, 3, 200)
    samples = extreme_run(design.spec, u, modes, random, loss=0.2)
    assert not misses(design.textbook(samples), samples.truth["x"]).any()
    assert widths(design).max() < 100


def test_sampling_covers_a_continuous_plant_that_varies():
    A, B, random = np.array([[-1, 4], [-3, -0.5]]), np.array([[0], [2]]), np.random.default_rng(0)
    plant = {"time": "continuous", "dt": 0.1}
    spec = spec_of("interval", plant=plant, mode=[{"A": A.tolist(), "B": B.tolist()}])
    (motion,), used = bounded_plant(spec).modes, []
    for _ in range(100):
        parts = np.hstack([A, B]) + random.choice([-0.05, 0.05], (2, 2, 3))
        first, second = (expm(np.vstack([part, np.zeros(3)]) * 0.05) for part in parts)
        used.append(
            np.abs((second @ first)[:2] - nearest_floats(motion.AB))
            / nearest_floats(motion.AB_radius)
        )
    assert 0.8 < np.max(used) <= 1


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"bounds": {"x0_low": None}}, InputError, "Give bounds.x0_low"),
        ({"bounds": {"x0_low": [0, 1]}}, InputError, '"x2", bounds.x0_low is 1'),
        ({"bounds": {"A": [[1, 2]]}}, InputError, "bounds.A is 1 x 2"),
        ({"bounds": {"disturbance": 1}}, InputError, "has no Bd"),
        ({"plant": {"Bd": [[1], [0]]}}, InputError, "needs bounds.disturbance"),
        ({"plant": {"states": ["a", " a"]}}, InputError, "Two columns"),
        ({"bounds": {"x0_high": 1e39}}, DesignError, "too large for float32"),
        ({"plant": {"C": [[1, 0]]}, "bounds": {"A": 0.6}}, DesignError, "was found"),
        (
            {"plant": {"C": [[1, 0]]}, "mode": [{"A": [[0.5, 0], [0, 1.5]]}]},
            DesignError,
            r'exists: in mode 1, .* 1.5 \(in "x2"\)',
        ),
        (
            {"loss": {"max_lost": 1}, "mode": [{"A": [[0.5, 0], [0, 1.5]]}]},
            DesignError,
            'exists: in mode 1, with "y2" lost',
        ),
    ],
)
def test_a_refusal_names_its_cause(changes, error, words):
    with pytest.raises(error, match=words):
        design_observer(spec_of("interval", **changes))


def test_three_integrators_are_refused_with_one_sensor_and_the_way_out_works():
    def chain(C):
        return spec_of(
            "interval",
            plant={"time": "continuous", "dt": 0.01, "A": np.eye(3, k=1).tolist(), "C": C},
            mode=None,
            bounds={"A": 0, "B": None, "x0_low": -1, "x0_high": 1},
            observer=NO_BANK,
        )

    with pytest.raises(DesignError, match=r"was found.*chains of integrators.*Add a sensor"):
        design_observer(chain([[1, 0, 0]]))
    assert np.isfinite(widths(design_observer(chain([[1, 0, 0], [0, 1, 0]])))).all()
