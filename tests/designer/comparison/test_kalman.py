import control
import numpy as np
import pytest

from support.designs import spec_of
from swobs.designer.comparison.episodes import WARM_UP, episodes, scenarios_for
from swobs.designer.comparison.estimators import kalman_filter, kalman_gains, steady_gain
from swobs.designer.methods.dropout.problem import task_of


@pytest.mark.parametrize("arrived", [[True] * 4, [True, False, False, True]])
def test_it_settles_at_python_controls_gain_for_the_channels_received(arrived):
    task = task_of(spec_of("aircraft", type="float64"), "do")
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
    task = task_of(spec_of(example), "do")
    (episode,) = episodes(task, 5000, seed=1)
    d = scenarios_for(task)[-1].draw(np.random.default_rng(2), len(episode.v))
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
