"""The yardstick against a Kalman filter with a copy of the state for each sample of delay."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

from support.traffic import Rig
from swobs.designer.analysis import yardstick
from swobs.designer.model.disturbance import augmented_model

CART = {"A": [[1, 0.05], [0, 0.98]], "B": [[0], [0.05]], "Bd": [[0], [0.05]]}
STIFF = {"A": [[1e-9, 0.5], [0, 0.9999]], "B": [[1], [0.01]]}
UNSTABLE = {"A": [[1.05, 0.1], [0.1, 1.0]], "B": [[0], [1]]}
SENSORS = [
    {"name": "s", "outputs": ["a"], "period": 2.3, "jitter": 1, "delay": [0, 6], "loss": 0.2},
    {"name": "t", "outputs": ["b"], "period": 7, "delay": 3},
    {"name": "r", "outputs": ["c"], "period": 5},
]


def rig_for(plant, sensor_noise=(0.1, 0.02, 1), **scenario):
    outputs = {"C": [[1, 0], [1, 1], [1, 0]], "D": [[0.5], [0], [0]], "outputs": ["a", "b", "c"]}
    offsets = {"u_offset": [3], "y_offset": [1, -2, 50]}
    noise = {"sensor": list(sensor_noise)}
    return Rig(plant | outputs | offsets, sensor=SENSORS, noise=noise, scenario=scenario)


def model_of(rig):
    method = "do" if rig.plant.disturbances else "luenberger"
    return augmented_model(rig.plant, rig.noise, method, rig.spec.observer)


def optimum_of(rig, samples, variance, times=None):
    model = model_of(rig)
    start = np.full(len(model.Az), 0.1), variance * np.eye(len(model.Az))
    return yardstick.optimal_estimates(
        model, rig.plant, rig.noise.sensor, rig.sensors, samples, *start, times
    )


def augmented_filter(rig, samples, variance, number=float):
    """Return z and its sigma, by the textbook's equations in this type of number."""
    model, plant, n = model_of(rig), rig.plant, len(model_of(rig).Az)
    exact = np.vectorize(number, otypes=[float if number is float else object])
    A, Q, u = exact(model.Az), exact(model.Q), samples.u - plant.u_offset
    z, P = exact(np.full(7 * n, 0.1)), exact(variance * np.eye(7 * n))
    rows = []
    for k, y in enumerate(samples.y):
        for i in np.flatnonzero(np.isfinite(y)):
            age = [samples.age["s_age"][k], 3, 0][i]
            then, c = slice(age * n, (age + 1) * n), exact(model.Cz[i])
            Pc = P[:, then] @ c
            K = Pc / (c @ Pc[then] + number(rig.noise.sensor[i] ** 2))
            z = z + K * (number(y[i] - plant.y_offset[i] - plant.D[i] @ u[k - age]) - c @ z[then])
            P = P - np.outer(K, Pc)
        rows.append([z[:n], P.diagonal()[:n]])
        z = np.concatenate([A @ z[:n] + exact(model.Bz @ u[k]), z[:-n]])
        P = np.vstack([A @ P[:n], P[:-n]])
        P = np.hstack([P[:, :n] @ A.T, P[:, :-n]])
        P[:n, :n] += Q
        P = (P + P.T) / 2
    z, variances = np.array(rows, dtype=float).transpose(1, 0, 2)
    return z, np.sqrt(variances)


def assert_same(optimum, z, sigma, tolerance):
    z, sigma = z[optimum.times], sigma[optimum.times]
    np.testing.assert_allclose(np.hstack(list(optimum.sigmas.values())), sigma, rtol=tolerance)
    assert (np.abs(np.hstack(list(optimum.estimates.values())) - z) <= tolerance * sigma).all()


@pytest.mark.parametrize("plant", [CART, STIFF, UNSTABLE])
@pytest.mark.parametrize("times", [None, np.array([0, 5, 6, 333, 334, 599])])
def test_it_is_the_filter_with_the_past_states_appended(plant, times):
    rig = rig_for(plant, outages=[{"start": 200, "end": 280}])
    samples = rig.samples(600)
    assert_same(optimum_of(rig, samples, 4, times), *augmented_filter(rig, samples, 4), 1e-6)


@pytest.mark.parametrize("plant", [CART, STIFF, UNSTABLE])
def test_a_vague_start_costs_no_accuracy(plant):
    rig = rig_for(plant, x0=1e4)
    samples = rig.samples(100)
    with localcontext(prec=60):
        expected = augmented_filter(rig, samples, 1e14, Decimal)
    assert_same(optimum_of(rig, samples, 1e14), *expected, 1e-6)


def test_a_noiseless_sensor_is_followed():
    rig = rig_for(CART, sensor_noise=(0.1, 0, 1))
    samples = rig.samples(300)
    assert_same(optimum_of(rig, samples, 4), *augmented_filter(rig, samples, 4), 1e-6)


def test_blocks_that_disagree_are_done_again_in_turn(monkeypatch):
    starts = yardstick._Filter._block_starts

    def wrong(self, *given):
        z, U = starts(self, *given)
        z[3] += 0.01
        return z, U

    monkeypatch.setattr(yardstick._Filter, "_block_starts", wrong)
    rig = rig_for(CART)
    samples = rig.samples(200)
    assert_same(optimum_of(rig, samples, 4), *augmented_filter(rig, samples, 4), 1e-6)


def test_its_error_is_its_sigma_and_the_ratio_is_over_its_error():
    rig = rig_for(CART)
    samples = rig.samples(20000)
    optimum, truth = optimum_of(rig, samples, 1), samples.truth
    error = optimum.estimates["x"] - truth["x"]
    assert (error / optimum.sigmas["x"]).std(axis=0) == pytest.approx(1, abs=0.06)
    ratios = optimum.ratios({"x": truth["x"] + error * [1, 3]}, truth)
    assert list(ratios) == ["x"]
    assert ratios["x"] == pytest.approx([1, 3])
