import math
from itertools import product

import numpy as np
import pytest
from numpy.linalg import matrix_power
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from support.designs import design_of, spec_of
from support.switched import wild_response
from swobs import InputError
from swobs.designer.arrays import spectral_radius
from swobs.designer.model.plant import mode_matrices
from swobs.designer.registry import design_observer

SLOW_DWELL = math.log(math.sqrt(2)) / 0.1
"""The unseen oscillations fade at 0.1 / s, in ellipses whose axes differ by sqrt(2) each way."""


def test_the_dwell_time_is_near_its_closed_form():
    assert SLOW_DWELL <= design_of("switched_slow").figures()["dwell_time"] < 1.02 * SLOW_DWELL


def test_a_decay_is_met_with_the_switches_counted():
    figures = design_of("switched_slow", observer={"decay": math.exp(-0.05 * 0.01)}).figures()
    assert figures["decay"] <= math.exp(-0.05 * 0.01)
    assert 2 * SLOW_DWELL <= figures["dwell_time"] < 2.04 * SLOW_DWELL


@pytest.mark.parametrize("example", ["switched", "switched_slow"])
def test_a_states_unit_does_not_matter(example):
    modes = mode_matrices(spec_of(example))
    S = np.ones(len(modes[0]["A"]))
    S[1:3] = 1e-6, 1e6
    changed = [
        {
            "A": (m["A"] * S[:, None] / S).tolist(),
            "Bd": (m["Bd"] * S[:, None]).tolist(),
            "C": (m["C"] / S).tolist(),
        }
        for m in modes
    ]
    expected = design_of(example).dwell_time
    assert design_of(example, mode=changed).dwell_time == pytest.approx(expected, rel=0.01)


def test_one_mode_with_no_unknown_input_gets_the_error_of_the_kalman_predictor():
    A, C = np.array([[1.05, 0.3], [0, 0.8]]), np.array([[1.0, 0]])
    plant = {"time": "discrete", "Bd": None, "C": C.tolist()}
    noise = {"state": 0.1, "sensor": 0.5, "disturbance": None}
    design = design_of("switched_slow", plant=plant, mode=[{"A": A.tolist()}], noise=noise)
    W, Q, R = design.W[0], 0.01 * np.eye(2), 0.25 * np.eye(1)
    variance = solve_discrete_lyapunov(A - W @ C, Q + W @ R @ W.T)
    assert variance.trace() == pytest.approx(solve_discrete_are(A.T, C.T, Q, R).trace(), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_random_plants_converge_whatever_the_unknown_input_does(seed):
    random = np.random.default_rng(seed)
    modes = [
        {"A": (random.normal(size=(4, 4)) / 4).tolist(), "Bd": random.normal(size=(4, 2)).tolist()}
        for _ in range(3)
    ]
    plant = {"time": "discrete", "Bd": None, "C": random.normal(size=(3, 4)).tolist()}
    design = design_of("switched", plant=plant, mode=modes, observer={"method": "auto"})
    samples = wild_response(design, 2000)
    assert (design.method, design.dwell_time) == ("switched-uio", 0)
    assert np.abs(design.textbook(samples)["x"] - samples.truth["x"])[-50:].max() < 1e-4


def test_a_dwell_time_that_needs_gains_holds_for_the_worst_switching():
    random = np.random.default_rng(3)
    modes = [{"A": (1.5 * random.normal(size=(3, 3))).tolist()} for _ in range(2)]
    plant = {"time": "discrete", "Bd": None, "C": [[1, 0, 0]]}
    design = design_of("switched_slow", plant=plant, mode=modes, noise={"disturbance": None})
    L = np.eye(3) + design.dA - design.W @ design.C
    assert design.dwell > 1
    assert spectral_radius(L[0] @ L[1]) > 1
    for first, second in product(range(design.dwell, design.dwell + 6), repeat=2):
        cycle = matrix_power(L[0], first) @ matrix_power(L[1], second)
        assert spectral_radius(cycle) <= design.decay ** (first + second)


def test_a_measured_state_that_the_input_drives_is_known_after_one_sample():
    design = design_of("switched_slow")
    samples = wild_response(design, 2)
    assert design.textbook(samples)["x"][1, 0] == pytest.approx(samples.y[1, 0], rel=1e-3)


EYE = np.eye(4).tolist()
BAD_INPUT = {
    "Mode 2 has another C": {"mode": [{"A": EYE}, {"A": EYE, "C": EYE[2:]}]},
    'the title "mode"': {"plant": {"inputs": ["mode"]}},
    "4 states in each of 13 modes": {"mode": [{"A": EYE}] * 13},
    "smoothing is so long": {"observer": {"smoothing": 1e9}},
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_what_the_method_cannot_take_is_refused(message):
    with pytest.raises(InputError, match=message):
        design_observer(spec_of("switched", **BAD_INPUT[message]))
