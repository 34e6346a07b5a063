"""A cart at 2 m/s, sampled at 1 kHz. Its true speed tells whether a warning is due."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import swobs
from swobs.codegen.driver import Driver
from swobs.codegen.lowering import lower
from swobs.designer.model.samples import Samples
from swobs.designer.validation.sizes import SizeMonitor

EXAMPLES = sorted(Path(__file__).parents[2].glob("compatibility/examples/*.json"))


@cache
def cart(number_type="float32", output="gps", y_offset=0.0):
    plant = {"time": "continuous", "dt": 0.001, "A": [[0, 1], [0, 0]], "C": [[1, 0]]}
    plant |= {"states": ["position", "speed"], "outputs": [output], "y_offset": y_offset}
    noise, loss = {"state": [1e-3, 1e-2], "sensor": 0.1}, {"rate": 0.1, "max_burst": 3}
    spec = swobs.make_spec("cart", plant=plant, noise=noise, loss=loss, type=number_type)
    return swobs.design_observer(spec)


def positions(start, rows=6000):
    return start + 0.002 * np.arange(rows) + np.random.default_rng(0).normal(0, 0.1, rows)


def test_a_far_position_spoils_the_speed_and_run_and_report_say_so(tmp_path):
    y, log = positions(1e5), tmp_path / "log.csv"
    estimates = swobs.run_observer(cart(), None, y)
    assert abs(estimates["speed"][-1000:].mean() - 2) > 0.5
    (warning,) = estimates.notes
    assert warning.startswith('Warning: float32 is too coarse for "position", which reaches 1e+05')
    assert '"speed"' in warning
    np.savetxt(log, y, header="gps", comments="")
    assert swobs.write_estimates(cart(), tmp_path / "x.csv", log=log).notes[0] == warning
    page = tmp_path / "report.html"
    assert swobs.write_report(cart(), page, log=log, compare=False).notes[0] == warning
    assert "is too coarse for" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "way_out", [{"number_type": "float64"}, {"y_offset": 1e5, "output": "position"}]
)
def test_each_way_out_gives_the_speed_and_no_warning(way_out):
    estimates = swobs.run_observer(cart(**way_out), None, positions(1e5))
    assert estimates["speed"][-1000:].mean() == pytest.approx(2, abs=0.1)
    assert estimates.notes == ()


def test_the_transient_of_an_outlier_or_a_far_start_is_no_size():
    y = positions(0, 2000)
    assert swobs.run_observer(cart(), None, y, x0=[1e9, 0]).notes == ()
    y[500], y[501:540] = 1e9, np.nan
    estimates = swobs.run_observer(cart(), None, y)
    assert np.median(np.abs(estimates["position"][500:700])) > 1e5
    assert estimates.notes == ()


def test_a_short_log_is_judged_by_its_outputs():
    (warning,) = swobs.run_observer(cart(), None, positions(1e8, 5)).notes
    assert '"gps", which reaches 1e+08: it then moves in steps of 8,' in warning


def test_the_batches_do_not_matter():
    y = positions(1e5, 3000)[:, None]
    y[::3] = np.nan
    samples = Samples(np.zeros((len(y), 0)), y)
    _, records = Driver(lower(cart()), None).records(samples)
    monitor = SizeMonitor(cart())
    for first in range(0, len(y), 7):
        monitor.add(samples.part(slice(first, first + 7)), records[first : first + 7])
    assert monitor.warnings() == swobs.run_observer(cart(), None, y).notes != ()


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_no_example_warns_on_its_own_simulation(path, tmp_path):
    assert swobs.write_estimates(swobs.read_design(path), tmp_path / "x.csv").notes == ()
