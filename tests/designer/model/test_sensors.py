"""From [[sensor]] tables and schedules to sensors in samples."""

from itertools import product

import numpy as np
import pytest

import swobs
from swobs.designer.errors import InputError
from swobs.designer.model.plant import sampled_plant
from swobs.designer.model.sensors import Sensor, resolve_sensors


def sensors_of(*tables, outputs=3, **others):
    plant = {"time": "discrete", "dt": 0.01, "A": [[1]], "C": [[1]] * outputs}
    named = [{"name": "gps", "outputs": ["y1"], **each} for each in tables]
    spec = swobs.make_spec("rig", plant=plant, sensor=named or None, **others)
    return resolve_sensors(spec, sampled_plant(spec))


def test_times_become_samples_and_the_other_outputs_a_sensor_of_their_own():
    given = {"outputs": ["y3", "y1"], "period": 0.07, "jitter": 0.01, "delay": 0.123, "outage": 2}
    gps, rest = sensors_of(given)
    assert (gps.channels, gps.mask, gps.period, gps.ages) == ((0, 2), 0b101, 7, (12, 12))
    assert (gps.shortest_gap, gps.longest_gap, gps.takes_age) == (5, 200 + 2 * 7 + 2, False)
    assert rest == Sensor("y2", (1,))


@pytest.mark.parametrize(
    ("delay", "ages"), [([0.041, 0.059], (4, 6)), ([0.03, 0.07], (3, 7)), ([0.031, 0.032], (3, 4))]
)
def test_a_varying_delay_is_rounded_outwards(delay, ages):
    assert sensors_of({"delay": delay})[0].ages == ages


@pytest.mark.parametrize(("period", "jitter"), [(1, 0), (6.66, 1), (4, 0.6), (2.5, 0), (3, 1.5)])
def test_the_gaps_hold_for_every_phase_and_jitter(period, jitter):
    sensor, phases = Sensor("s", (0,), period, jitter), np.linspace(0.001, 0.999, 200)
    for lost in range(4):
        gaps = [
            np.round(phases + (lost + 1) * period + late) - np.round(phases + early)
            for early, late in product((-jitter, jitter), repeat=2)
        ]
        assert np.max(gaps) == sensor.gap_after(lost)
        assert sensor.losses_within(sensor.gap_after(lost)) == lost
        assert lost or max(np.min(gaps), 1) == sensor.shortest_gap


def test_the_default_outage_is_a_run_of_losses_that_is_all_but_impossible():
    assert sensors_of({"loss": 0.3})[0].longest_gap == 1 + 17  # 0.3^18 < 1e-9 < 0.3^17
    assert sensors_of({"loss": 0.3, "gate": 5})[0].longest_gap == 1 + 17 + 3
    assert sensors_of({"loss": 0.1, "mean_burst": 4})[0].repeat_chance == pytest.approx(0.75)


def test_a_schedule_joins_the_outputs_that_are_due_together():
    first, second = sensors_of(outputs=4, loss={"periods": [4, 40, 40, 0], "offsets": [1, 3, 3, 0]})
    assert (first.channels, first.period, first.phase) == ((0,), 4, 1)
    assert (second.channels, second.period, second.phase) == ((1, 2), 40, 3)


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ([{"period": 0.005}], r"less than plant\.dt.*Lower plant\.dt"),
        ([{"period": 1e4}], "both are in seconds"),
        ([{"period": 0.1, "jitter": 0.06}], r"half its period.*delay = \[least, most\]"),
        ([{"delay": [0.2, 0.1]}], "in that order"),
        ([{"delay": 100}], "10,000 samples, and the limit is 4,096"),
        ([{"outage": 1e6}], "or set outage = inf"),
        ([{"mean_burst": 3}], "but no loss"),
        ([{"loss": 0.9, "mean_burst": 2}], "at least 9 of its samples.*Raise mean_burst"),
        ([{"restart_after": 1}], "no gate.*Add gate"),
        ([{"outputs": ["y7"]}], '"y7", which is not an output'),
        ([{}, {"outputs": ["y2"]}], 'the name "gps". Rename one'),
        ([{}, {"name": "baro"}], r'"y1" is listed under .*"gps".*"baro".*repeat its row'),
    ],
)
def test_a_bad_sensor_gets_its_cause_and_the_way_out(tables, complaint):
    with pytest.raises(InputError, match=complaint):
        sensors_of(*tables)


@pytest.mark.parametrize(
    ("tables", "loss", "complaint"),
    [
        ([{}], {"rate": 0.1}, r"has both.*remove \[loss\]"),
        ([], {"periods": 0}, "none is ever sampled"),
        ([], {"periods": 2, "offsets": "best"}, "need numbers"),
        ([], {"periods": [2, 3, 3], "groups": [["y1", "y2"]]}, "Give them the same, or part them"),
    ],
)
def test_so_does_a_bad_schedule(tables, loss, complaint):
    with pytest.raises(InputError, match=complaint):
        sensors_of(*tables, loss=loss)


def test_there_is_a_limit_on_the_sensors():
    with pytest.raises(InputError, match=r"9 sensors, and the limit is 8\. Put outputs"):
        sensors_of(*({"name": f"s{i}", "outputs": [f"y{i}"]} for i in range(1, 10)), outputs=9)


@pytest.mark.parametrize(
    ("key", "complaint"),
    [("period = 0.001", 'The sensor "gps" has period'), ("gaet = 5", "gaet of sensor 2 is not")],
)
def test_an_error_gives_the_line_of_that_sensors_key(key, complaint, tmp_path):
    lines = ['name = "rig"', "[plant]", 'time = "discrete"', "dt = 0.01", "A = 1", "C = [[1], [1]]"]
    lines += ["[[sensor]]", 'name = "baro"', 'outputs = ["y1"]', "period = 0.02"]
    lines += ["[[sensor]]", key, 'name = "gps"', 'outputs = ["y2"]']
    (tmp_path / "rig.toml").write_text("\n".join(lines))
    with pytest.raises(InputError, match=f"line 12: {complaint}"):
        swobs.design_observer(swobs.read_spec(tmp_path / "rig.toml"))
