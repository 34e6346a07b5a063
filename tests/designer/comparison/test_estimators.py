import numpy as np
import pytest

from support.designs import design_of, spec_of
from swobs.designer.comparison.episodes import episodes
from swobs.designer.comparison.estimators import designed_observer, hold_last_value, steady_gain
from swobs.designer.methods.dropout.problem import task_of
from swobs.designer.simulation.simulator import simulate
from swobs.designer.simulation.world import World

PLANT = {"D": [[0.01, 0]] * 4, "u_offset": [1, 2], "y_offset": [3, 4, 5, 6]}


def episode_and_real_run(spec):
    task = task_of(spec, "do")
    (episode,) = episodes(task, 300, seed=3)
    rows = len(episode.v)
    wave = 0.2 * np.sin(np.arange(10_000) / 9)[:, None]
    world = World([task.plant], task.noise, lambda _, count: wave[:count], task.losses.traffic())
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
