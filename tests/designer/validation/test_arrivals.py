from types import SimpleNamespace

import numpy as np
import pytest

from support.traffic import Rig
from swobs.designer.model.samples import Samples
from swobs.designer.validation.arrivals import ArrivalMonitor

PLANT = {"A": [[0.5]], "C": [[1], [1]], "outputs": ["a", "b"]}


def rig_with(**keys):
    return Rig(PLANT, sensor=[{"name": "s", "outputs": ["a"], **keys}])


def monitor_of(rig):
    return ArrivalMonitor(SimpleNamespace(sensors=rig.sensors, idle_pattern=None, plant=rig.plant))


@pytest.mark.parametrize(
    "keys",
    [
        {"period": 1},
        {"period": 6.66, "jitter": 1, "delay": [8, 12]},
        {"period": 10, "delay": [0, 45]},
        {"period": 40, "jitter": 3, "delay": 24},
    ],
)
@pytest.mark.parametrize("loss", [0, 0.2])
def test_the_losses_counted_are_those_that_the_simulation_drew(keys, loss):
    rig = rig_with(**keys, loss=loss)
    simulated, monitor, drawn = rig.simulated(), monitor_of(rig), 0
    for given, _ in zip(simulated.conditions(rig.scenario, np.zeros(0), 0), range(5), strict=False):
        assert not monitor.add(simulated.run(given, 2000)).silent[:, 1].any()
        drawn += given.lost[:, 0].sum()
    assert monitor.tallies[0].lost == pytest.approx(drawn, abs=3 if loss else 0)
    assert monitor.warnings() == ()


def test_batches_of_any_length_give_the_same():
    rig = rig_with(period=3.5, jitter=0.5, delay=[2, 9], loss=0.3, mean_burst=4)
    samples, monitor = rig.samples(400), monitor_of(rig)
    whole = monitor_of(rig).add(samples)
    for first in range(0, 400, 3):
        rows = slice(first, first + 3)
        np.testing.assert_equal(vars(monitor.add(samples.part(rows))), vars(whole.part(rows)))


def test_a_sensor_is_silent_from_its_first_missed_sample_to_its_next():
    y = np.full((20, 2), np.nan)
    y[[0, 4, 16], 0] = y[:, 1] = 1
    monitor = monitor_of(rig_with(period=4))
    absences = monitor.add(Samples(np.zeros((20, 0)), y))
    assert np.flatnonzero(absences.lost[:, 0]).tolist() == [8, 12]
    assert np.flatnonzero(absences.silent[:, 0]).tolist() == list(range(8, 16))
    assert monitor.tallies[0].longest_gap == 12


@pytest.mark.parametrize(
    ("logged", "message"),
    [
        ({"period": 1, "delay": [2, 5]}, "has a value every 1 s, but its period is 10 s"),
        ({"period": 25, "delay": [2, 5]}, "has a value only every 25"),
        ({"period": 10, "delay": [2, 8]}, "outside its delay of 2 to 5 s"),
    ],
)
def test_a_sensor_that_is_not_as_stated_gets_a_warning(logged, message):
    monitor = monitor_of(rig_with(period=10, delay=[2, 5]))
    monitor.add(rig_with(**logged).samples(4000))
    (warning,) = monitor.warnings()
    assert message in warning


def test_a_sample_with_only_some_outputs_gets_a_warning():
    monitor = monitor_of(Rig(PLANT, sensor=[{"name": "s", "outputs": ["a", "b"]}]))
    absences = monitor.add(Samples(np.zeros((3, 0)), np.array([[1, 1], [1, np.nan], [1, 1]])))
    assert np.argwhere(absences.lost).tolist() == [[1, 1]]
    assert "1 of 3 samples with only some of its outputs" in monitor.warnings()[0]
