import control
import numpy as np
import pytest

from support.designs import design_of, spec_of
from swobs.designer.comparison.episodes import WARM_UP, disturbance_cases, draw_episodes
from swobs.designer.comparison.estimators import (
    designed_observer,
    hold_last_value,
    kalman_filter,
    kalman_gains,
    steady_gain,
)
from swobs.designer.methods.task import loss_task
from swobs.designer.simulation.linear import SimulatedLinearPlant
from swobs.designer.simulation.simulator import simulate

PLANT = {"D": [[0.01, 0]] * 4, "u_offset": [1, 2], "y_offset": [3, 4, 5, 6]}


def episode_and_real_run(spec):
    task = loss_task(spec, "do")
    (episode,) = draw_episodes(task, 300, seed=3)
    rows = len(episode.v)
    wave = 0.2 * np.sin(np.arange(10_000) / 9)[:, None]
    world = SimulatedLinearPlant(
        [task.plant], task.noise, lambda _, count: wave[:count], task.losses.traffic()
    )
    (samples,) = simulate(world, rows, episode.seed)
    return episode, wave[:rows], samples


@pytest.mark.parametrize("method", ["hybrid", "renewal"])
def test_the_twin_gives_the_errors_made_on_the_plant_itself(method):
    design = design_of("aircraft", type="float64", plant=PLANT, observer={"method": method})
    episode, d, samples = episode_and_real_run(design.spec)
    (twin,), real = designed_observer(design)(episode, [d]), design.textbook(samples)
    assert twin["x"] == pytest.approx(real["x"] - samples.truth["x"], abs=1e-10)
    assert twin["d"] == pytest.approx(real["d"], abs=1e-8)


def test_hold_last_value_is_the_loop_that_users_write():
    episode, d, samples = episode_and_real_run(spec_of("aircraft", plant=PLANT))
    plant, model, K = episode.task.plant, episode.task.model, steady_gain(episode.task)
    z, held, estimates = np.zeros(5), np.zeros(4), []
    for u, y in zip(samples.u - plant.u_offset, samples.y - plant.y_offset, strict=True):
        held = np.where(np.isnan(y), held, y)
        z = z + K @ (held - model.Cz @ z - plant.D @ u)
        estimates.append(z[:4])
        z = model.Az @ z + model.Bz @ u
    _, run = hold_last_value(K)(episode, [np.ones_like(d), d])
    assert run["x"][400:] == pytest.approx((estimates - samples.truth["x"])[400:], abs=1e-9)


@pytest.mark.parametrize("arrived", [[True] * 4, [True, False, False, True]])
def test_it_settles_at_python_controls_gain_for_the_channels_received(arrived):
    task = loss_task(spec_of("aircraft", type="float64"), "do")
    A, C, R = task.model.Az, task.model.Cz[arrived], np.diag(task.noise.sensor[arrived] ** 2)
    predictor_gain, _, _ = control.dlqe(A, np.eye(len(A)), C, task.model.Q, R)
    expected = np.zeros((5, 4))
    expected[:, arrived] = np.linalg.solve(A, predictor_gain)
    K = kalman_gains(task, np.tile(arrived, (500, 1)))[-1]
    assert pytest.approx(expected, rel=1e-4) == K
    if all(arrived):
        assert steady_gain(task) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("example", ["aircraft", "batch_reactor"])
def test_its_error_is_what_the_textbook_covariance_predicts(example):
    task = loss_task(spec_of(example), "do")
    (episode,) = draw_episodes(task, 5000, seed=1)
    d = disturbance_cases(task)[-1].draw(np.random.default_rng(2), len(episode.v))
    (run,) = kalman_filter(episode, [d])
    errors = np.hstack([run["x"], run["d"] - d])
    A, C, R = task.model.Az, task.model.Cz, np.diag(task.noise.sensor**2)
    P, variances = task.model.Q, []
    for arrived in ~np.isnan(episode.v):
        HP = C[arrived] @ P
        P = P - HP.T @ np.linalg.solve(HP @ C[arrived].T + R[arrived][:, arrived], HP)
        variances.append(P.diagonal())
        P = A @ (P + P.T) / 2 @ A.T + task.model.Q
    assert (errors**2 / variances)[WARM_UP:].mean(axis=0) == pytest.approx(1, abs=0.2)
