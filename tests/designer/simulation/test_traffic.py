"""The plant is a clock, x[k] = k, so each y tells when it was taken."""

import numpy as np
import pytest

from support.traffic import Rig
from swobs import InputError
from swobs.designer.model.samples import concatenate_samples


def clock(*sensors, noise=0, **scenario):
    plant = {"A": [[1]], "B": [[1]], "C": [[1], [1], [1]], "outputs": ["a", "b", "c"]}
    tables = {"sensor": list(sensors)} if "name" in sensors[0] else {"loss": sensors[0]}
    levels = {"state": 0, "sensor": noise}
    return Rig(plant, noise=levels, scenario={"input": [[0, 1]], **scenario}, **tables)


def arrivals(samples, channel=0):
    (at,) = np.nonzero(np.isfinite(samples.y[:, channel]))
    return at, samples.y[at, channel]


@pytest.mark.parametrize(
    ("period", "jitter", "delay"),
    [(1, 0, 0), (1, 0.5, [0, 3]), (6.66, 1, [8, 12]), (2.5, 1.25, [1, 30]), (40, 3, 2500)],
)
def test_samples_keep_their_period_their_gaps_and_their_ages(period, jitter, delay):
    given = {"name": "s", "outputs": ["a", "b"], "period": period, "jitter": jitter, "delay": delay}
    rig = clock(given)
    samples, sensor = rig.samples(9000), rig.sensors[0]
    at, taken = arrivals(samples)
    np.testing.assert_array_equal(samples.y[:, 0], samples.y[:, 1])
    np.testing.assert_array_equal(samples.y[:, 2], np.arange(9000))
    ages = at - taken
    assert (ages.min(), ages.max()) == sensor.ages
    if sensor.takes_age:
        np.testing.assert_array_equal(samples.age["s_age"][at], ages)
        assert samples.age["s_age"].sum() == ages.sum()
    else:
        assert samples.age is None
    whole = np.sort(taken[taken < 9000 - sensor.ages[1]])
    assert (
        sensor.shortest_gap <= np.diff(whole).min() <= np.diff(whole).max() <= sensor.gap_after(0)
    )
    assert np.ptp(whole - period * np.arange(len(whole))) <= 2 * jitter + 1


def test_a_wide_range_of_delays_is_uniform_and_puts_samples_out_of_order():
    samples = clock({"name": "s", "outputs": ["a"], "period": 10, "delay": [0, 30]}).samples(30000)
    at, taken = arrivals(samples)
    assert (at - taken).mean() == pytest.approx(15, abs=0.7)
    assert (np.diff(taken) < 0).mean() > 0.1


@pytest.mark.parametrize(
    ("scenario", "rate", "burst"),
    [({}, 0.2, 3), ({"loss_rate": 0.5}, 0.5, 3), ({"mean_burst": 1.5}, 0.2, 1.5)],
)
def test_losses_count_in_the_sensors_own_samples(scenario, rate, burst):
    sensor = {"name": "s", "outputs": ["a"], "period": 3, "loss": 0.2, "mean_burst": 3}
    samples = clock(sensor, **scenario).samples(60000)
    runs = np.diff(arrivals(samples)[1]) / 3 - 1
    assert runs.sum() / 20000 == pytest.approx(rate, rel=0.1)
    assert runs[runs > 0].mean() == pytest.approx(burst, rel=0.1)
    assert np.isfinite(samples.y[:, 1:]).all()


def test_a_schedule_keeps_its_offsets_and_never_samples_an_output_of_period_0():
    samples = clock({"periods": [4, 1, 0], "offsets": [3, 0, 0]}).samples(12)
    assert [arrivals(samples, i)[0].tolist() for i in range(3)] == [[3, 7, 11], [*range(12)], []]


def test_a_run_is_the_same_a_sample_at_a_time():
    rig = clock({"name": "s", "outputs": ["a"], "period": 3, "delay": [2, 9], "loss": 0.1})
    given = next(rig.simulated().conditions(rig.scenario, np.ones(1), 1))
    plant = rig.simulated()
    single = concatenate_samples(plant.run(given.sample(k), 1) for k in range(100))
    np.testing.assert_equal(vars(single), vars(rig.simulated().run(given, 100)))
    np.testing.assert_equal(vars(rig.samples(2100)), vars(rig.samples(4500).part(slice(2100))))


def test_an_outage_may_name_a_sensor():
    outage = {"start": 5, "end": 9, "outputs": ["s"]}
    y = clock({"name": "s", "outputs": ["a", "c"]}, outages=[outage]).samples(12).y
    assert np.argwhere(np.isnan(y)).tolist() == [[k, i] for k in range(5, 9) for i in (0, 2)]


def test_wild_values_have_their_share_and_size_and_change_nothing_else():
    sensor = {"name": "s", "outputs": ["a"]}
    wild = clock(sensor, noise=2, wild_rate=[0.1, 0, 0], wild_size=50).samples(5000).y
    errors = wild - clock(sensor, noise=2).samples(5000).y
    assert not errors[:, 1:].any()
    assert np.count_nonzero(errors) == pytest.approx(500, rel=0.15)
    sizes = np.abs(errors[errors != 0])
    assert (sizes.min(), sizes.max()) == pytest.approx((50, 150), abs=2)


def test_a_jump_starts_when_the_sample_is_taken():
    jump = {"start": 4, "end": 6, "output": "a", "size": 100}
    samples = clock({"name": "s", "outputs": ["a"], "delay": 2}, jumps=[jump]).samples(10)
    assert arrivals(samples)[1].tolist() == [0, 1, 2, 3, 104, 105, 6, 7]


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"loss_rate": [0.1, 0.2, 0]}, 'differs between the outputs of the sensor "s"'),
        ({"loss_rate": 0.8, "mean_burst": 2}, "Raise scenario.mean_burst to 4,"),
        ({"wild_size": 5}, "without scenario.wild_rate"),
        ({"jumps": [{"start": 1, "output": "z", "size": 1}]}, 'no output "z"'),
        ({"outages": [{"start": 1, "end": 2, "outputs": ["z"]}]}, 'no output or sensor "z"'),
    ],
)
def test_a_scenario_that_cannot_be_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        clock({"name": "s", "outputs": ["a", "b"]}, **scenario)
