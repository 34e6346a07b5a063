import numpy as np
import pytest

from support.designs import design_of
from swobs.designer.simulation.conditions import STRETCH


def joined(stretches, pick):
    return np.concatenate([pick(samples) for samples in stretches])


@pytest.mark.parametrize("example", ["heater_board", "cart_pendulum"])
def test_the_samples_obey_the_plant_and_its_noise(example):
    design = design_of(example)
    plant, run = design.plant, list(design.simulate(3 * STRETCH - 7, seed=2))
    x, d = (joined(run, lambda samples, name=name: samples.truth[name]) for name in "xd")
    u, y = joined(run, lambda samples: samples.u), joined(run, lambda samples: samples.y)
    w = x[1:] - (x @ plant.A.T + u @ plant.B.T + d @ plant.Bd.T)[:-1]
    v = y - plant.y_offset - x @ plant.C.T
    assert len(y) == 3 * STRETCH - 7
    np.testing.assert_allclose(w.std(axis=0), design.noise.state, rtol=0.05)
    np.testing.assert_allclose(np.nanstd(v, axis=0), design.noise.sensor, rtol=0.05)
    np.testing.assert_allclose(np.diff(d, axis=0).std(axis=0), design.noise.disturbance_step, 0.05)
    np.testing.assert_allclose(np.isnan(y).mean(axis=0), 0.1, atol=0.015)


def test_a_shorter_run_is_the_start_of_a_longer_one():
    design = design_of("dense")
    np.testing.assert_array_equal(next(design.simulate(10)).y, next(design.simulate(99)).y[:10])


def test_an_unstable_plant_with_no_input_stays_finite():
    design = design_of("cart_pendulum", plant={"B": None})
    assert all(np.abs(samples.truth["x"]).max() < 1e6 for samples in design.simulate(3 * STRETCH))
