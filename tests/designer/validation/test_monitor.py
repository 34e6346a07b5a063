"""Logs come from the loops in this file, or from the simulator, which knows no innovations."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import swobs
from support.designs import design_of, spec_of
from swobs.designer.methods.task import with_changes
from swobs.designer.model.samples import Samples, concatenate_samples
from swobs.designer.validation.monitor import FitMonitor

LAG = {"A": [[0.9]], "B": [[1.0]], "C": [[2.0]], "D": [[3.0]], "u_offset": 5, "y_offset": 100}
DESCRIPTOR = {
    "E": [[1, 0, 0], [0, 1, 0], [0, 0, 0]],
    "A": [[0.9, 0.1, 0], [0, 0.8, 0.2], [0.5, 0, -1]],
    "B": [[0], [1], [0.3]],
    "Bd": [[1], [0], [0]],
    "C": [[1, 0, 0], [0, 1, 0], [0, 1, 1]],
}
FAMILIES = ["luenberger", "do", "uio", "hybrid", "renewal", "multirate", "switched", "descriptor"]


def designed(plant, **tables):
    plant = {"time": "discrete", "dt": 1.0, **plant}
    return swobs.design_observer(swobs.make_spec("p", plant=plant, **tables))


@cache
def family(name):
    if name == "lag":
        noise, loss = {"state": 0.1, "sensor": 0.2}, {"rate": 0.05, "max_burst": 3}
        return designed(LAG, noise=noise, loss=loss)
    if name == "descriptor":
        return designed(DESCRIPTOR, noise={"state": 0.01, "sensor": 0.02})
    if name in ("multirate", "switched"):
        return design_of(name)
    spec = with_changes(spec_of("aircraft"), observer={"method": name}, loss={"max_burst": 1})
    return swobs.design_observer(spec)


def fit_of(design, samples, batch=10**9):
    estimates, monitor = design.textbook(samples), FitMonitor(design)
    records = np.zeros(len(samples), [(key, float, v.shape[1:]) for key, v in estimates.items()])
    for key, values in estimates.items():
        records[key] = values
    for first in range(0, len(samples), batch):
        monitor.add(samples.part(slice(first, first + batch)), records[first : first + batch])
    return monitor.finish()


def lag_log(rows, *, scale=1.0, x0=0.0, lost=0.0, seed=0):
    random = np.random.default_rng(seed)
    u = np.repeat(random.normal(size=rows // 20 + 1), 20)[:rows]
    w, v = scale * random.normal(0, [[0.1], [0.2]], (2, rows))
    x = lfilter([0, 1], [1, -0.9], u + w) + x0 * 0.9 ** np.arange(rows)
    y = np.where(random.random(rows) < lost, np.nan, 2 * x + 3 * u + v + 100)
    return Samples(u[:, None] + 5, y[:, None])


@pytest.mark.parametrize("name", FAMILIES)
def test_the_misfit_is_1_under_other_losses_than_the_specs(name):
    design = family(name)
    samples = concatenate_samples(design.simulate(4000, 1))
    rate = 0.01 if name == "descriptor" else 0.25
    samples.y[np.random.default_rng(0).random(samples.y.shape) < rate] = np.nan
    fit = fit_of(design, samples)
    # The descriptor observer copies its other sensors, which leaves them no residual.
    judged = ["y2"] if name == "descriptor" else design.plant.outputs
    assert fit.misfit == pytest.approx(dict.fromkeys(judged, 1), abs=0.08)
    assert fit.warnings == ()


@pytest.mark.parametrize("name", FAMILIES)
def test_a_reversed_sensor_is_named(name):
    design = family(name)
    samples = concatenate_samples(design.simulate(600, 2))
    samples.y[:, 1] *= -1
    named, reversed_, _ = fit_of(design, samples).warnings[0].partition("looks reversed")
    assert reversed_
    # With d free to take either sign, the switched example's log cannot tell its sensors apart.
    assert [each for each in design.plant.outputs if f'"{each}"' in named] == (
        ["y1", "y2"] if name == "switched" else [design.plant.outputs[1]]
    )


def test_the_predicted_deviation_is_that_of_the_scalar_recursion():
    design, samples = family("lag"), lag_log(300, lost=0.5)
    gain, P, expected = design.K[0, 0, 0, 0], 0.0, []
    assert len(design.K) == 1
    for y in samples.y[1:, 0]:
        expected.append((4 * P + 0.04) ** 0.5)
        K = 0 if np.isnan(y) else gain
        P = 0.81 * ((1 - 2 * K) ** 2 * P + K**2 * 0.04) + 0.01
    np.testing.assert_allclose(fit_of(design, samples).segments[0].deviation[:, 0], expected, 1e-6)


@pytest.mark.parametrize(("scale", "words"), [(3, "does not fit"), (0.2, "much quieter")])
@pytest.mark.parametrize("x0", [0, 1e6])
def test_the_misfit_is_the_noise_over_the_specs_from_any_start(scale, words, x0):
    fit = fit_of(family("lag"), lag_log(1500, scale=scale, x0=x0, lost=0.4))
    assert fit.misfit["y1"] == pytest.approx(scale, rel=0.08)
    assert [words in warning and '"y1"' in warning for warning in fit.warnings] == [True]
    assert "defaults" not in fit.warnings[0]


def test_a_cold_start_is_a_note_and_changes_nothing_else():
    warm, cold = (fit_of(family("lag"), lag_log(40, x0=x0)) for x0 in (0, 1e4))
    assert cold.misfit == pytest.approx(warm.misfit, rel=1e-3)
    assert (warm.notes, cold.warnings) == ((), ())
    assert "starts from zero" in cold.notes[0]


def test_short_logs_that_fit_are_unbiased_and_raise_no_alarm():
    fits = [fit_of(family("lag"), lag_log(12, x0=50, seed=seed)) for seed in range(150)]
    assert np.mean([fit.misfit["y1"] ** 2 for fit in fits]) == pytest.approx(1, abs=0.1)
    assert not any(fit.warnings for fit in fits)


def test_innovations_of_the_right_size_must_also_be_white():
    samples = lag_log(1500, scale=0.7)
    fit = fit_of(family("lag"), replace(samples, y=samples.y + 1.5))
    assert 0.7 < fit.misfit["y1"] < 1.4
    assert ["not as white" in warning for warning in fit.warnings] == [True]


def test_a_reversed_sensor_that_d_absorbs_is_named():
    plant = {"A": [[0.9]], "B": [[0.1]], "Bd": [[0.1]], "C": [[1]]}
    design = designed(plant, noise={"state": 0.01, "sensor": 0.05, "disturbance_step": 0.05})
    random, u = np.random.default_rng(0), 3 * np.sin(np.arange(1000) / 300)
    x = lfilter([0, 1], [1, -0.9], 0.1 * u + random.normal(0, 0.01, 1000))
    y = (x + random.normal(0, 0.05, 1000))[:, None]
    assert fit_of(design, Samples(u[:, None], y)).warnings == ()
    fit = fit_of(design, Samples(u[:, None], -y))
    assert 0.7 < fit.misfit["y1"] < 1.2
    assert "reversed" in fit.warnings[0]


def test_held_values_and_default_noise_levels_are_named_as_causes():
    samples = lag_log(1000)
    held, wrong, *_ = fit_of(
        designed(LAG), replace(samples, y=samples.y[::5].repeat(5, 0))
    ).warnings
    assert "leave those cells empty" in held
    assert "noise.state and noise.sensor to swobs's defaults" in wrong


def test_batches_do_not_matter():
    design = family("renewal")
    samples = concatenate_samples(design.simulate(2500, 0))
    assert fit_of(design, samples, batch=7).misfit == pytest.approx(fit_of(design, samples).misfit)


@pytest.mark.parametrize("rows", [1, 2, 4])
def test_too_few_values_give_no_misfit(rows):
    fit = fit_of(family("lag"), lag_log(rows))
    assert (fit.misfit, fit.warnings) == ({}, ())
    assert 'no misfit for "y1"' in fit.notes[0]


@pytest.mark.parametrize(("name", "why"), [("interval", "no variance"), ("lipschitz", "phi acts")])
def test_a_method_without_innovations_says_why(name, why):
    assert why in FitMonitor(design_of(name)).finish().notes[0]
