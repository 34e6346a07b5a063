import numpy as np
import pytest

from support.designs import design_of
from support.switched import TWO_BD, response, wild_response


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
