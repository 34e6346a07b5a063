"""Traces whose bursts are too long for [loss]."""

import numpy as np
import pytest

import swobs

_SPEC = """
name = "spring"
[plant]
time = "continuous"
dt = 0.01
outputs = ["position"]
A = [[0, 1], [{stiffness}, -1]]
C = [[1, 0]]
[noise]
state = [1e-4, 1e-2]
sensor = 0.01
[loss]
trace = "log.csv"
{more}
"""


def spec_for(folder, lost, more="", stiffness=-1):
    lost[2000:3000] = True
    values = np.where(lost, np.nan, np.random.default_rng(1).normal(size=len(lost)).round(1))
    (folder / "log.csv").write_text("position\n" + "".join(f"{each}\n" for each in values))
    (folder / "spec.toml").write_text(_SPEC.format(stiffness=stiffness, more=more))
    return swobs.read_spec(folder / "spec.toml"), values


def at_random(rate=0.05):
    return np.random.default_rng(0).random(30_000) < rate


def test_a_burst_of_1000_is_covered_and_raises_no_flag(tmp_path):
    spec, y = spec_for(tmp_path, at_random())
    (sensor,) = spec.sensor
    assert (sensor.period, sensor.outage) == (None, pytest.approx(10, abs=0.03))
    assert (sensor.loss, sensor.mean_burst) == pytest.approx((0.05, 1 / 0.95), rel=0.06)
    design = swobs.design_observer(spec)
    assert any('[[sensor]] name = "position"' in note for note in design.notes)
    swobs.write_design(design, tmp_path / "design.json")
    swobs.check_design(swobs.read_design(tmp_path / "design.json"), spec=spec)
    assert not swobs.run_observer(design, None, y[:3500]).status.any()


def test_a_slow_sensor_gets_its_period_and_jitter(tmp_path):
    taken = 10 * np.arange(1, 2999) + np.random.default_rng(0).integers(-1, 2, 2998)
    lost = np.ones(30_000, bool)
    lost[taken[~at_random(0.1)[:2998]]] = False
    (sensor,) = spec_for(tmp_path, lost)[0].sensor
    assert (sensor.period, sensor.loss) == pytest.approx((0.1, 0.1), rel=0.1)
    assert 0.01 <= sensor.jitter <= 0.015


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"more": "[observer]\nweight = [1, 2]"}, "remove observer.weight"),
        ({"stiffness": 6}, "grows by about 1e9"),
    ],
)
def test_where_sensors_cannot_serve_the_longest_burst_is_sought(changes, cause, tmp_path):
    spec, _ = spec_for(tmp_path, at_random(), **changes)
    assert (spec.sensor, spec.loss.max_burst) == (None, "max")
    assert cause in spec.loss.notes[-2]
    assert spec.loss.notes[-1].startswith("[[sensor]]")


def test_and_so_it_is_if_the_sensors_are_refused(tmp_path, monkeypatch):
    def refuse(*_):
        raise swobs.DesignError("No certificate.")

    monkeypatch.setattr("swobs.designer.methods.sensors.synthesis.design_sensors", refuse)
    monkeypatch.setattr("swobs.designer.methods.dropout.synthesis._MAX_BURST_SOUGHT", 4)
    spec, _ = spec_for(tmp_path, at_random())
    design = swobs.design_observer(spec)
    assert design.spec.loss.max_burst == 4
    assert any("counted in the trace" in line for line in design.guarantee())
    swobs.check_design(design, spec=spec)


def test_a_given_burst_is_kept_and_one_beyond_the_limit_is_shown_the_way_out(tmp_path):
    spec, _ = spec_for(tmp_path, at_random(), "max_lost = 0\nmax_burst = 1000")
    with pytest.raises(swobs.InputError, match=r"limit .* is 250.*\[\[sensor\]\]"):
        swobs.design_observer(spec)


def test_a_trace_does_not_go_with_sensors(tmp_path):
    with pytest.raises(swobs.InputError, match="both say when samples arrive"):
        spec_for(tmp_path, at_random(), '[[sensor]]\nname = "a"\noutputs = ["position"]')
