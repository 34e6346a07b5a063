import re
from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import eigvalsh

from support.designs import design_of, spec_of
from support.edits import edited
from support.switched import TWO_BD, response, wild_response
from swobs import CheckError
from swobs.designer.arrays import round_to_type

EDITS = {
    "a shorter dwell": lambda d: {"dwell": d.dwell - 1},
    "no dwell": lambda d: {"dwell": 0},
    "an endless dwell": lambda d: {"dwell": 10**400},
    "a smaller jump": lambda d: {"jump": 1.4},
    "a faster mode": lambda d: {"mode_decay": 0.999},
    "a faster decay": lambda d: {"decay": 0.9999},
    "no decay": lambda d: {"decay": 1.0},
    "one norm": lambda d: {"factors": d.factors[[0, 0]], "jump": 1.0, "dwell": 1},
    "singular norms": lambda d: {"factors": 0 * d.factors},
    "too few norms": lambda d: {"factors": d.factors[:1]},
    "a number for the norms": lambda d: {"factors": np.array(1.0)},
    "reversed gains": lambda d: {"W": -d.W},
    "unrounded gains": lambda d: {"W": d.W * (1 + 1e-12)},
    "too few gains": lambda d: {"W": d.W[:1]},
    "no decoupling": lambda d: {"V": round_to_type(0.99 * d.V, "float32")},
    "another J": lambda d: {"J": 2 * d.J},
    "another model": lambda d: {"dA": d.dA[::-1]},
    "smoothing": lambda d: {"blend": d.blend / 2},
    "another method": lambda d: {"method": "do"},
    "another dt": lambda d: {"spec": spec_of("switched_slow", plant={"dt": 0.001})},
    "a stricter spec": lambda d: {"spec": spec_of("switched_slow", observer={"decay": 0.9995})},
    "losses": lambda d: {"spec": spec_of("switched_slow", loss={"max_lost": 1})},
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_design_fails_its_check(edit):
    design = design_of("switched_slow")
    edited(design).check()
    with pytest.raises(CheckError):
        edited(design, **EDITS[edit](design)).check()


def test_the_claims_hold_by_generalised_eigenvalues():
    design = design_of("switched_slow")
    P, eye = design.factors.swapaxes(1, 2) @ design.factors, np.eye(3)
    L = eye + (eye - design.V @ design.C) @ design.dA - design.W @ design.C
    shrinks = max(eigvalsh(L[i].T @ P[i] @ L[i], P[i])[-1] for i in range(2))
    grows = max(eigvalsh(P[i], P[1 - i])[-1] for i in range(2))
    assert shrinks <= design.mode_decay**2
    assert grows <= design.jump**2
    assert design.dwell_time >= 0.01 * np.log(grows) / -np.log(shrinks)


def test_the_stated_leak_is_a_close_bound_on_the_exact_one():
    design, exact = design_of("switched", **TWO_BD), np.vectorize(Fraction)
    stated = float(re.search(r"at most the share (\S+)", " ".join(design.guarantee()))[1])
    leak = max(
        np.abs(exact(p.Bd) - exact(V) @ exact(p.C) @ exact(p.Bd)).max() / np.abs(p.Bd).max()
        for p, V in zip(design.modes, design.V, strict=True)
    )
    assert 0 < leak <= stated <= 2 * leak


@pytest.mark.parametrize("changes", [{}, TWO_BD], ids=["one Bd", "two Bd"])
def test_under_any_switching_the_next_row_holds_the_input_to_rounding(changes):
    design = design_of("switched", type="float64", **changes)
    samples = wild_response(design, 3000)
    estimates = design.textbook(samples)
    assert design.figures()["dwell_time"] == 0
    assert np.abs(estimates["x"] - samples.truth["x"])[-200:].max() < 1e-11
    assert np.abs(estimates["d"][1:] - samples.truth["d"][:-1])[-200:].max() < 1e-10


def test_smoothing_is_a_lag_with_that_time_constant():
    design = design_of("switched", observer={"smoothing": 0.2})
    steps = np.arange(100)
    samples = response(design, steps % 2 + 1, np.zeros((100, 1)), np.ones((100, 1)), np.zeros(4))
    expected = 1 - np.exp(-steps * 0.01 / 0.2)
    np.testing.assert_allclose(design.textbook(samples)["d"][:, 0], expected, atol=1e-6)


def test_switching_too_fast_does_diverge_and_at_the_dwell_time_does_not():
    design = design_of("switched_slow")

    def growth(stay):
        mode, rest = np.arange(8 * stay) // stay % 2 + 1, np.zeros((8 * stay, 1))
        samples = response(design, mode, rest[:, :0], rest, [0, 1, 0])
        return np.linalg.norm((design.textbook(samples)["x"] - samples.truth["x"])[-1])

    assert growth(333) > 1.1  # three quarters of the period, 2 pi / sqrt(2) seconds
    assert growth(design.dwell) < 1


def test_the_simulation_obeys_its_modes_and_keeps_the_dwell_time():
    design = design_of("switched_slow", noise={"state": 0, "sensor": 0})
    stretches = list(design.simulate(4500))
    mode = np.concatenate([each.mode for each in stretches])
    x, d = (np.vstack([each.truth[name] for each in stretches]) for name in "xd")
    assert np.diff(np.flatnonzero(np.diff(mode))).min() >= design.dwell
    np.testing.assert_allclose(x, response(design, mode, d[:, :0], d, x[0]).truth["x"], atol=1e-9)
    design = design_of("switched", noise={"state": 0, "sensor": 0}, **TWO_BD)
    (run,) = design.simulate(500)
    exact = response(design, run.mode, run.u - 3, run.truth["d"], np.zeros(4))
    np.testing.assert_allclose(run.y, exact.y, atol=1e-9)
