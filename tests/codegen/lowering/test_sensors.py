"""What the compiled C of an observer with gains by age makes of each sample."""

from dataclasses import replace

import numpy as np
import pytest

import swobs
from support.designs import design_for, design_of
from support.sensors import (
    design_named,
    errors_of,
    rms,
    run_c,
    sigmas_of,
    simulated,
    spec_named,
)
from swobs.codegen.ir import NOT_FINITE, REJECTED, RESTARTED, UNCERTIFIED
from swobs.codegen.lowering import lower

UNCERTIFIED, NOT_FINITE, REJECTED, RESTARTED = (
    each.value for each in (UNCERTIFIED, NOT_FINITE, REJECTED, RESTARTED)
)
STEADY = 3000
"""A sample by which every start-up here is over."""


def arrivals_of(samples, channel=0, first=STEADY):
    return first + np.flatnonzero(np.isfinite(samples.y[first:, channel]))


def with_sample(samples, step, y, age=None):
    """Return the samples with this row of y, and this age for the sensor that takes one."""
    rows, ages = samples.y.copy(), {k: v.copy() for k, v in (samples.age or {}).items()}
    rows[step] = y
    for each in ages.values() if age is not None else ():
        each[step] = age
    return replace(samples, y=rows, age=ages)


def flags_of(outputs):
    return {int(k): int(outputs["status"][k]) for k in np.flatnonzero(outputs["status"])}


def with_jump(design, samples, change):
    """Return the samples of a plant whose state jumps at STEADY, which no input explains."""
    free, taken = np.zeros_like(samples.truth["x"]), np.zeros(samples.y.shape, np.int64)
    for k in range(STEADY, len(samples)):
        free[k], change = change, design.plant.A @ change
    for sensor in design.sensors:
        ages = samples.age[sensor.age_name] if sensor.takes_age else sensor.ages[1]
        taken[:, sensor.channels] = (np.arange(len(samples)) - ages)[:, None]
    seen = np.take_along_axis(free @ design.plant.C.T, taken.clip(min=0), axis=0)
    truth = samples.truth | {"x": samples.truth["x"] + free}
    return replace(samples, y=samples.y + seen, truth=truth)


@pytest.fixture(scope="module")
def camera():
    design = design_named("camera_cart")
    samples = simulated(design, 5000)
    return design, samples, run_c(design, samples)


@pytest.mark.parametrize(
    "name",
    ["camera_cart", "drone_altitude", "stiff", "oscillating", "tachometer", "overtaking", "hybrid"],
)
def test_the_c_is_the_textbook_through_outages_and_wild_values(name):
    design, random = design_named(name), np.random.default_rng(0)
    outages = [(each, 1500 + 100 * i, 1700 + 200 * i) for i, each in enumerate(design.sensors)]
    samples = simulated(design, 4000, outages=outages)
    wild = 30 * design.noise.sensor * (random.random(samples.y.shape) < 0.01)
    samples = replace(samples, y=samples.y + wild)
    samples = with_jump(
        design, samples, 100 * design.noise.sensor[0] * np.eye(len(design.plant.A))[0]
    )
    outputs, textbook = run_c(design, samples), design.textbook(samples)
    differences = errors_of(outputs, replace(samples, truth=textbook))
    assert abs(differences / sigmas_of(outputs)).max() < 0.02
    seen = design.innovations(samples)
    assert (abs(outputs["innovation"] - seen.r) <= 0.02 * seen.spread).all()


def test_verify_passes_an_observer_that_follows_corrections():
    assert not swobs.verify_code(design_named("tachometer"), steps=1500).mismatches


def test_firmware_that_asks_for_no_sigma_has_none():
    plain, full = (
        lower(design_of("camera_cart", observer={"sigma": False})),
        design_named("camera_cart"),
    )
    assert [each.name for each in plain.outputs] == ["x", "d", "rejected"]
    assert {"x_sigma", "d_sigma", "innovation"} < {each.name for each in lower(full).outputs}


@pytest.mark.parametrize("age", [0, 7, 13, 2**32 - 1])
def test_an_age_out_of_range_is_flagged_and_its_sample_counts_as_lost(camera, age):
    design, samples, _ = camera
    step = arrivals_of(samples)[0]
    outputs = run_c(design, with_sample(samples, step, samples.y[step], age))
    assert design.sensors[0].ages == (8, 12)
    assert flags_of(outputs) == {step: REJECTED | UNCERTIFIED}
    assert outputs["rejected"][step] == 1
    assert np.array_equal(outputs["x"], run_c(design, with_sample(samples, step, np.nan))["x"])


@pytest.mark.parametrize("older", [0, 1], ids=["duplicate", "stale"])
def test_a_sample_that_is_no_newer_than_the_last_is_rejected(camera, older):
    design, samples, clean = camera
    ages = samples.age["camera_age"]
    step = next(k for k in arrivals_of(samples) if ages[k] < 11 and np.isnan(samples.y[k + 1, 0]))
    outputs = run_c(design, with_sample(samples, step + 1, samples.y[step], ages[step] + 1 + older))
    assert flags_of(outputs) == {step + 1: REJECTED}
    assert np.array_equal(outputs["x"], clean["x"])


def test_a_sample_that_comes_too_soon_is_used_and_flagged(camera):
    design, samples, clean = camera
    step = next(k for k in arrivals_of(samples) if np.isnan(samples.y[k + 1, 0]))
    age = samples.age["camera_age"][step]
    outputs = run_c(design, with_sample(samples, step + 1, samples.y[step], age))
    assert outputs["status"][step + 1] == UNCERTIFIED
    assert outputs["x"][step + 1, 0] != clean["x"][step + 1, 0]


@pytest.mark.parametrize("beyond", [0, 1])
def test_a_silence_is_flagged_from_the_first_sample_beyond_the_longest_gap(camera, beyond):
    design, samples, _ = camera
    gap, last = int(design.sensors[0].longest_gap) + beyond, arrivals_of(samples)[0]
    samples = with_sample(
        with_sample(samples, last, samples.y[last], 12), slice(last + 1, None), np.nan
    )
    outputs = run_c(design, with_sample(samples, last + gap, 0, 12).part(slice(last + gap + 2)))
    assert np.flatnonzero(outputs["status"] & UNCERTIFIED).tolist() == [last + gap] * beyond


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_is_flagged_and_counts_as_lost(camera, value):
    design, samples, _ = camera
    step = arrivals_of(samples)[0]
    outputs = run_c(design, with_sample(samples, step, value), lost=np.isnan(samples.y[:, 0]))
    assert flags_of(outputs) == {step: NOT_FINITE}
    assert np.array_equal(outputs["x"], run_c(design, with_sample(samples, step, np.nan))["x"])


def test_part_of_a_sensors_outputs_is_flagged_and_counts_as_lost():
    design = design_named("drone_altitude")
    samples = simulated(design, 4000)
    step = arrivals_of(samples, 1)[0]
    part, none = (
        run_c(design, with_sample(samples, step, samples.y[step] * [1, kept, np.nan]))
        for kept in (1, np.nan)
    )
    assert flags_of(part) == {step: UNCERTIFIED}
    assert np.array_equal(part["x"], none["x"])


def test_the_order_in_which_waiting_samples_arrive_makes_no_difference():
    design, random = design_named("overtaking"), np.random.default_rng(0)
    samples, taken, runs = simulated(design, 2000), np.arange(0, 1900, 4), []
    least, hold = design.sensors[0].ages[0], design.tables[0].hold
    for ages in (np.full(len(taken), hold), random.integers(least, hold + 1, len(taken))):
        _, kept = np.unique(taken + ages, return_index=True)
        ages[np.setdiff1d(np.arange(len(ages)), kept)] = -1
        for k in np.flatnonzero(ages < 0):  # a step takes one sample, so find it a free one
            ages[k] = next(a for a in range(least, hold) if taken[k] + a not in taken + ages)
        idle = with_sample(samples, slice(None), np.nan, 0)
        runs.append(
            run_c(design, with_sample(idle, taken + ages, samples.truth["x"][taken, :1], ages))
        )
    assert (np.diff(taken + ages) < 0).any()
    assert not runs[1]["status"][:1900].any()
    assert np.array_equal(runs[0]["x"], runs[1]["x"])


@pytest.mark.parametrize("name", ["camera_cart", "drone_altitude", "redundant"])
def test_one_wild_value_in_a_hundred_costs_little(name):
    design, random = design_named(name), np.random.default_rng(0)
    samples = simulated(design, 200_000)
    sizes = random.choice([-1, 1], samples.y.shape) * 10 ** random.uniform(1, 4, samples.y.shape)
    is_wild = (random.random(sizes.shape) < 0.01) & (np.arange(len(sizes)) > STEADY)[:, None]
    clean = run_c(design, samples)
    outputs = run_c(design, replace(samples, y=samples.y + is_wild * sizes * design.noise.sensor))
    assert (
        rms(errors_of(outputs, samples)[STEADY:]) < 1.2 * rms(errors_of(clean, samples)[STEADY:])
    ).all()
    assert set(flags_of(outputs).values()) == {REJECTED}


@pytest.mark.parametrize("state", [0, 1], ids=["position", "speed"])
@pytest.mark.parametrize("name", ["camera_cart", "drone_altitude", "redundant"])
@pytest.mark.parametrize("sigmas", [100, -1e4])
def test_a_true_jump_is_followed(name, state, sigmas):
    design = design_named(name)
    typical = np.array([row.typical for row in design.claims.errors])
    change = sigmas * (typical * np.eye(len(typical))[state])[: len(design.plant.A)]
    samples = with_jump(design, simulated(design, STEADY + 4000), change)
    outputs, later = run_c(design, samples), slice(STEADY + 2000, None)
    errors = errors_of(outputs, samples)[later]
    assert not outputs["status"][later].any()
    assert abs(errors / sigmas_of(outputs)[later]).max() < 5
    assert (rms(errors[:, :2]) < 4 * typical[:2]).all()


def test_a_burst_of_wild_values_that_disagree_restarts_nothing(camera):
    design, samples, _ = camera
    steps = arrivals_of(samples)[:8]
    wild = samples.y[steps] + np.array([[5, -3, 40, -9, 2, -70, 11, -4]]).T
    outputs = run_c(design, with_sample(samples, steps, wild))
    assert flags_of(outputs) == dict.fromkeys(steps.tolist(), REJECTED)
    assert np.array_equal(outputs["x"], run_c(design, with_sample(samples, steps, np.nan))["x"])


@pytest.mark.parametrize(
    ("changes", "rejections"), [({}, 3), ({"restart_after": 0.3, "outage": 1}, 30)]
)
def test_a_gate_restarts_after_the_time_that_it_is_given(changes, rejections):
    design = design_for(spec_named("long outage", s1=changes))
    samples = with_jump(design, simulated(design, STEADY + 1000), np.array([100.0, 0.0]))
    outputs, steps = run_c(design, samples), arrivals_of(samples)[: rejections + 1].tolist()
    assert flags_of(outputs) == dict.fromkeys(steps[:-1], REJECTED) | {steps[-1]: RESTARTED}
    assert abs(errors_of(outputs, samples)[steps[-1], 0]) < 0.1


@pytest.mark.parametrize("name", ["camera_cart", "drone_altitude", "redundant"])
@pytest.mark.parametrize("seed", range(4))
def test_no_stretch_of_nonsense_locks_a_sensor_out(name, seed):
    design, random = design_named(name), np.random.default_rng(seed)
    samples, later = simulated(design, STEADY + 8000, seed), slice(STEADY + 7000, None)
    rows = slice(STEADY, STEADY + random.integers(100, 1000))
    nonsense = random.normal(size=samples.y[rows].shape) * 10 ** random.uniform(0, 6)
    outputs = run_c(design, with_sample(samples, rows, samples.y[rows] + nonsense))
    assert (outputs["status"] & RESTARTED).any()
    assert not outputs["status"][later].any()
    assert abs(errors_of(outputs, samples) / sigmas_of(outputs))[later].max() < 5


def test_an_observer_may_be_switched_on_while_samples_are_on_their_way():
    """Those were taken under inputs that it has not seen."""
    design = design_named("drone_altitude")
    whole, scores = simulated(design, 6000), []
    for first in range(100, 5000, 163):
        samples = whole.part(slice(first, first + 1000))
        outputs = run_c(design, samples)
        assert not flags_of(outputs)
        scores.append(errors_of(outputs, samples) / sigmas_of(outputs))
    assert rms(np.vstack(scores)).max() < 1.25


def test_a_sensor_that_is_wrong_for_seconds_does_not_spoil_what_it_does_not_measure():
    """A barometer's error swings by 300 m, and an accelerometer knows the speed all along."""
    plant = {"time": "continuous", "dt": 0.01, "A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}
    noise, peaks = {"state": 0.01, "sensor": 3}, []
    for gate in ({}, {"gate": 5}):
        baro = {"name": "baro", "outputs": ["y1"], **gate}
        design = design_for(swobs.make_spec("rocket", plant=plant, noise=noise, sensor=[baro]))
        samples, rows = simulated(design, STEADY + 3000), slice(STEADY, STEADY + 200)
        swing = 300 * np.sin(np.linspace(0, np.pi, 200))[:, None]
        outputs = run_c(design, with_sample(samples, rows, samples.y[rows] + swing))
        errors = abs(errors_of(outputs, samples))
        assert errors[-1, 0] < 2
        peaks.append(errors[STEADY:, 1].max())
    assert (outputs["status"][rows] & RESTARTED).any()
    assert peaks[1] < peaks[0] / 5
