"""The loop around a stand-in for the board. tests/app/cli/test_board_runs.py has real ones."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from support.designs import design_of, with_scenario
from swobs.codegen.driver import Driver
from swobs.codegen.lowering import lower
from swobs.designer.errors import InputError
from swobs.designer.model.samples import concatenate_samples
from swobs.hil.closed_loop import ClosedLoop


def closed(design, steps, spoil=lambda reply: None):
    program, samples, replies = lower(design), [], []
    loop, board = ClosedLoop(design, program, 1), Driver(program, None)
    for sample in loop.samples(steps):
        (reply,) = board.records(sample)[1]
        spoil(reply)
        loop.answer(SimpleNamespace(actual=reply))
        samples.append(sample)
        replies.append(reply)
    return concatenate_samples(samples), np.array(replies), loop.straying()


def cart(**scenario):
    return with_scenario(design_of("cart_pendulum"), **scenario)


def test_with_no_scenario_the_pendulum_stays_up_through_dropouts():
    samples, _, straying = closed(cart(), 2100)
    x = samples.truth["x"]
    assert np.isnan(samples.y).mean() == pytest.approx(0.1, abs=0.02)
    assert (len(samples), straying.divergence) == (2100, None)
    assert np.abs(x[:, 2]).max() < 0.01
    assert list(straying.peak.values()) == pytest.approx(np.abs(x).max(axis=0))
    assert list(straying.rms.values()) == pytest.approx(np.sqrt((x**2).mean(axis=0)))


def test_the_input_is_the_lqr_law_of_the_plant_with_its_delay():
    design = cart(state_weight=[30, 1, 5, 0], input_weight=0.2, x0=0.01)
    samples, replies, _ = closed(design, 60)
    # The delayed plant's state is x and the input that is already on its way.
    plant = design.plant
    A, B = np.block([[plant.A, plant.B], [np.zeros((1, 5))]]), np.eye(5)[:, 4:]
    P = solve_discrete_are(A, B, np.diag([30.0, 1, 5, 0, 0]), [[0.2]])
    K = np.linalg.solve(0.2 + B.T @ P @ B, B.T @ P @ A)
    state = np.hstack([replies["x"], samples.u + replies["d"]])  # d enters as u does
    np.testing.assert_allclose(samples.u[1:], -state[:-1] @ K.T, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("wrong", [0.0, -1.0, np.nan, np.inf])
def test_wrong_replies_drop_the_pendulum_and_end_the_run(wrong):
    def spoil(reply):
        reply["x"] = reply["x"] * wrong if np.isfinite(wrong) else wrong

    samples, _, straying = closed(cart(), 1000, spoil)
    assert f"diverged at step {len(samples) - 1} " in straying.divergence
    assert len(samples) < 300


def test_an_outage_that_is_too_long_drops_it_too():
    samples, _, straying = closed(cart(outages=[{"start": 1, "end": 9}]), 1000)
    assert 100 < len(samples) < 400
    assert "100 times its peak with nothing lost" in straying.divergence


def test_a_given_limit_is_held_to_exactly():
    peak = closed(cart(x0=0.02), 80)[2].peak["x4"]
    assert closed(cart(x0=0.02, limit=[9, 9, 9, peak]), 80)[2].divergence is None
    assert '"x4" reached' in closed(cart(x0=0.02, limit=[9, 9, 9, peak * 0.999]), 80)[2].divergence


def test_a_large_scripted_move_is_no_divergence():
    assert closed(cart(input=[[1, 5000]]), 300)[2].divergence is None


@pytest.mark.parametrize(
    ("example", "changes"),
    [("heater_board", {}), ("multirate", {}), ("switched", {"plant": {"B": [[1], [1], [0], [0]]}})],
)
def test_other_plants_obey_their_equations_in_the_loop(example, changes):
    design = with_scenario(design_of(example, **changes))
    samples, _, straying = closed(design, 300)
    assert straying.divergence is None
    noise, x, d = design.simulated_plant().noise, samples.truth["x"], samples.truth["d"]
    u, y = samples.u - design.plant.u_offset, samples.y - design.plant.y_offset
    assert u.any()
    for k in range(299):
        now = design.modes[0 if samples.mode is None else samples.mode[k] - 1]
        w = x[k + 1] - now.A @ x[k] - now.B @ u[k] - now.Bd @ d[k]
        assert (np.abs(w) <= 5 * noise.state + 1e-9).all()
        assert not (np.abs(y[k] - now.C @ x[k] - now.D @ u[k]) > 5 * noise.sensor + 1e-9).any()
    if example == "multirate":
        due = design.schedule.due
        np.testing.assert_array_equal(np.isfinite(y[: len(due)]), due)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"gain": [[0, 0, -40, -5]]}, "does not stabilise the plant.*Mind the sign"),
        ({"gain": [[1e308] * 4]}, "does not stabilise"),
        ({"state_weight": [0, 0, 1, 0]}, "No LQR gain"),
        ({"limit": [1, 2]}, "scenario.limit has 2 entries"),
    ],
)
def test_a_loop_that_cannot_work_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        closed(cart(**scenario), 1)


def test_a_mode_with_an_integrator_that_no_input_reaches_is_refused():
    with pytest.raises(InputError, match="No LQR gain was found that stabilises mode 1"):
        closed(design_of("switched"), 1)


def test_a_given_gain_is_used():
    gain = [[-1.0, -1.7, 19.0, 3.5]]
    design = cart(gain=gain, x0=0.01)
    samples, replies, _ = closed(design, 2)
    predicted = design.plant.A @ replies["x"][0] + design.plant.Bd @ replies["d"][0]
    assert samples.u[1] == pytest.approx(-(gain @ predicted))


def test_a_box_closes_no_loop():
    with pytest.raises(InputError, match='"interval" cannot close a loop'):
        closed(design_of("interval"), 1)
