"""The accuracy of the compiled C, against the Kalman filter that goes back to each late sample."""

from dataclasses import replace

import numpy as np
import pytest

import swobs
from support.designs import design_for, design_of, spec_of
from support.sensors import (
    design_named,
    errors_of,
    kalman_ratios,
    rms,
    run_c,
    sigmas_of,
    simulated,
    spec_named,
)
from swobs.codegen.ir import REJECTED

EXAMPLES = ["camera_cart", "drone_altitude"]
SCHEDULE = {
    "plant": {
        "time": "continuous",
        "dt": 0.005,
        "A": [[0, 1, 0, 0], [0, 0, 0, -1], [0, 0, 0, 0], [0, 0, 0, 0]],
        "B": [0, 1, 0, 0],
        "C": [[1, 0, 1, 0], [1, 0, 0, 0], [0, 1, 0, 0]],
    },
    "noise": {"state": [0, 0.0015, 0.003, 0.0001], "sensor": [0.3, 1.5, 0.15]},
}
"""A drone's height from a barometer and a GPS."""


def with_outages(design, steps):
    """Return a run in which each sensor has outages of up to its longest, at random."""
    random, outages = np.random.default_rng(1), []
    for sensor in design.sensors:
        longest, start = int(sensor.longest_gap - sensor.gap_after(6)), steps // 20
        while start < steps and longest > 0:
            outages.append((sensor, start, start + int(longest * random.uniform(0.05, 1))))
            start = outages[-1][2] + int(max(longest, 2000) * random.uniform(0.5, 2))
    return simulated(design, steps, outages=outages)


def worst_ratio(design, samples, first=2000):
    outputs = run_c(design, samples)
    assert not outputs["status"].any()
    return kalman_ratios(design, samples, outputs, first).max()


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_are_as_good_as_the_kalman_filter_with_small_tables(name):
    design = design_named(name)
    assert design.table_bytes < 8000
    ratio = worst_ratio(design, simulated(design, 60_000))
    assert ratio < 1.05
    assert design.claims.kalman_ratio == pytest.approx(ratio, abs=0.03)


@pytest.mark.parametrize("name", EXAMPLES)
def test_so_they_are_through_outages(name):
    design = design_named(name)
    assert worst_ratio(design, with_outages(design, 100_000)) < 1.05


def test_an_outage_of_100_000_samples_is_covered():
    design = design_named("long outage")
    samples = simulated(design, 115_000, outages=[(design.sensors[0], 5000, 105_000)])
    outputs = run_c(design, samples)
    errors, typical = errors_of(outputs, samples), [row.typical for row in design.claims.errors]
    assert not outputs["status"].any()
    assert abs(errors[104_999, 0]) > 1e4 * typical[0]
    assert (abs(errors[106_000:]) < 5 * np.array(typical)).all()


@pytest.mark.parametrize(
    ("name", "most"), [("stiff", 1.1), ("unstable", 1.05), ("oscillating", 1.05)]
)
def test_a_delay_of_200_samples_costs_little(name, most):
    design = design_named(name)
    assert design.sensors[0].ages == (200, 200)
    assert worst_ratio(design, simulated(design, 30_000), 5000) < most


def test_a_late_camera_does_not_undo_what_a_tachometer_has_told_since():
    design = design_named("tachometer")
    assert design.tables[1].follows == 1
    assert worst_ratio(design, simulated(design, 30_000)) < 1.05


def test_samples_that_overtake_each_other_are_all_used():
    design = design_named("overtaking")
    samples = simulated(design, 30_000)
    arrivals = np.flatnonzero(np.isfinite(samples.y[:, 0]))
    assert (np.diff(arrivals - samples.age["s1_age"][arrivals]) < 0).mean() > 0.1
    assert worst_ratio(design, samples) < 1.1


def test_an_endless_outage_of_a_stable_plant_raises_no_flag():
    design = design_named("endless")
    outages = [(design.sensors[0], 2000, 150_000), (design.sensors[1], 4000, 160_000)]
    assert worst_ratio(design, simulated(design, 170_000, outages=outages)) < 1.05
    assert "of any length" in " ".join(design.guarantee())


@pytest.mark.parametrize("name", [*EXAMPLES, "tachometer"])
@pytest.mark.parametrize("has_outages", [False, True])
def test_sigma_is_the_size_of_the_error(name, has_outages):
    design = design_named(name)
    samples = (with_outages if has_outages else simulated)(design, 120_000)
    outputs = run_c(design, samples)
    shares = rms(errors_of(outputs, samples) / sigmas_of(outputs))
    assert ((shares > 0.7) & (shares < 1.25)).all(), shares


def test_sigma_grows_in_an_outage_and_shrinks_after_it():
    design = design_named("camera_cart")
    samples = simulated(design, 4000, outages=[(design.sensors[0], 2000, 2950)])
    sigma = sigmas_of(run_c(design, samples))
    assert (np.diff(sigma[2020:2950], axis=0) >= 0).all()
    assert sigma[2949, 0] > 100 * sigma[1000:2000, 0].max()
    assert np.median(sigma[3500:], axis=0) == pytest.approx(np.median(sigma[1000:2000], axis=0))


@pytest.mark.parametrize(("name", "first"), [("camera_cart", 0), ("drone_altitude", 1000)])
def test_a_wrong_start_is_mended_as_soon_as_the_kalman_filter_can_and_sigma_says_so(name, first):
    """One sensor is judged from the first sample on. Several are only near that filter at first."""
    design, shares, ratios = design_named(name), [], []
    deviations = np.sqrt(design.start_covariance.diagonal())
    for seed in range(24):
        z = deviations * np.random.default_rng(seed).normal(size=len(deviations))
        x0, d0 = np.split(z, [len(design.plant.A)])
        samples = simulated(design, first + 1000, seed, x0=x0, d0=d0 if len(d0) else None)
        outputs = run_c(design, samples)
        assert not (outputs["status"] & ~np.uint32(REJECTED.value)).any()
        shares.append(rms((errors_of(outputs, samples) / sigmas_of(outputs))[first:]))
        ratios.append(kalman_ratios(design, samples, outputs, first))
    assert ((rms(shares) > 0.5) & (rms(shares) < 1.5)).all(), rms(shares)
    assert rms(ratios).max() < 1.2


def test_a_known_start_is_kept_and_trusted():
    start = {"state": {"x1": 3, "x2": -1}, "sigma": {"x1": 1e-3, "x2": 1e-2}}
    design = design_for(spec_named("unstable", start=start, s1={"delay": 0.02}))
    samples = simulated(design, 100, x0=np.array([3.0, -1.0]))
    outputs = run_c(design, samples)
    assert outputs["x"][0].tolist() == [3, -1]
    assert outputs["x_sigma"][0] == pytest.approx([1e-3, 1e-2], rel=0.3)
    # A cold start takes the speed from two samples, with an error of 0.004 * 1.4 / 0.01.
    assert abs(errors_of(outputs, samples)[:, 1]).max() < 0.06


def test_a_late_angle_that_wraps_is_as_accurate_spinning_as_at_rest():
    design, errors = design_named("wrapping"), []
    for speed in (0, 60):
        samples = simulated(design, 100_000, x0=np.array([0, speed]))
        outputs = run_c(design, replace(samples, y=samples.y % (2 * np.pi)))
        error = errors_of(outputs, samples)[1000:]
        error[:, 0] = np.angle(np.exp(1j * error[:, 0]))
        assert not outputs["status"].any()
        assert abs(outputs["x"][:, 0]).max() <= 2 * np.pi
        errors.append(rms(error))
    assert errors[1] == pytest.approx(errors[0], rel=0.01)
    assert errors[0] == pytest.approx([row.typical for row in design.claims.errors], rel=0.1)


@pytest.mark.parametrize("loss", [{}, {"rate": 0.1, "groups": [["y2", "y3"]]}])
@pytest.mark.parametrize("method", ["luenberger", "do"])
def test_a_schedule_is_served_as_well_as_the_kalman_filter_would(method, loss):
    tables = SCHEDULE | {"loss": {"periods": [4, 40, 40], **loss}, "observer": {"method": method}}
    if method == "do":  # the accelerometer's bias, as a disturbance
        A, C = (np.array(SCHEDULE["plant"][key]) for key in "AC")
        tables["plant"] = tables["plant"] | {"A": A[:3, :3], "C": C[:, :3]}
        tables["plant"] |= {"B": [0, 1, 0], "Bd": [0, -1, 0]}
        tables["noise"] = tables["noise"] | {"state": [0, 0.0015, 0.003], "disturbance_step": 1e-4}
    design = design_for(swobs.make_spec("drone", **tables))
    samples = simulated(design, 60_000)
    assert np.isfinite(samples.y).mean(axis=0) == pytest.approx(
        np.array([1 / 4, 1 / 40, 1 / 40]) * (1 - loss.get("rate", 0)), rel=0.05
    )
    assert worst_ratio(design, samples) < 1.05


def test_a_decay_that_is_asked_for_is_met():
    usual = design_named("camera_cart").claims.decay
    assert design_of("camera_cart", observer={"decay": usual**2}).claims.decay <= usual**2


def test_a_budget_for_the_tables_is_kept():
    assert design_for(spec_of("camera_cart", observer={"table_bytes": 4000})).table_bytes <= 4000
