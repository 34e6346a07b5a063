"""The guarantee's figures, against closed forms, simulations, and edited design files."""

import itertools
import math

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import swobs
from support.designs import design_for, design_of
from support.edits import edited
from swobs.designer.errors import CheckError
from swobs.designer.model.samples import Samples, concatenate_samples
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validate_as

NOISY = {"noise": {"state": 1e-3, "sensor": 1e-2}}
FAMILIES = {
    "dropout": lambda: design_of("dc_motor"),
    "renewal": lambda: design_of("aircraft", observer={"method": "renewal"}),
    "multirate": lambda: design_of("multirate"),
    "switched": lambda: design_of("switched", observer={"smoothing": 0.2}),
    "dwell": lambda: design_of("switched_slow"),
    "descriptor": lambda: design_of("descriptor", **NOISY),
}


def scalar_design(a, q, r, dt=0.5, **tables):
    plant = {"time": "discrete", "dt": dt, "A": [[a]], "B": [[1]], "C": [[1]]}
    noise = {"state": q, "sensor": r}
    return design_for(validate_as(Spec, {"name": "s", "plant": plant, "noise": noise, **tables}))


@pytest.mark.parametrize(("a", "q"), [(0.9, 0.1), (-1.2, 0.5), (1.0, 1e-4)])
def test_a_scalar_filter_has_the_figures_of_the_closed_form(a, q):
    design = scalar_design(a, q, 1.0, type="float64")
    predicted = solve_discrete_are([[a]], [[1]], [[q**2]], [[1]])[0, 0]
    K = predicted / (predicted + 1)
    pole, (row,), bounds = abs(a) * (1 - K), design.bounds.errors, design.bounds
    worst = 3 * ((1 - K) * q + K) / (1 - pole)
    assert row.typical == pytest.approx(math.sqrt(K), rel=0.01)
    assert row.found == pytest.approx(worst, rel=0.01)
    assert worst <= row.proved <= 1.3 * worst
    halving = 0.5 * math.ceil(math.log(0.5, pole))
    assert [bounds.halving.found, bounds.halving.typical] == pytest.approx([halving] * 2, rel=0.03)
    assert halving <= bounds.halving.proved <= 1.1 * halving + 0.5
    assert bounds.overshoot.found == 1 <= bounds.overshoot.proved <= 1.02
    assert bounds.kalman_ratio == pytest.approx(1, abs=0.01)


def test_the_search_finds_the_worst_of_all_loss_sequences_and_the_bound_holds_it():
    design = scalar_design(1.1, 1.0, 0.3, loss={"rate": 0.2, "max_burst": 2})
    gains, worst, growth = design.K[:, :, 0, 0], 0.0, 0.0
    for lost in itertools.product([0, 1], repeat=12):
        if "111" not in "".join(map(str, lost)):
            error, h, free = 0.0, 0, [1.0]
            for each in lost:
                K, h = gains[h, each], design.memory[h, each]
                error = abs(1 - K) * (1.1 * error + 3) + abs(K) * 0.9
                free.append(abs(1 - K) * 1.1 * free[-1])
                worst, growth = max(worst, error), max(growth, free[-1])
    (row,), overshoot = design.bounds.errors, design.bounds.overshoot
    assert [row.found, overshoot.found] == pytest.approx([worst, growth], rel=0.01)
    assert worst <= row.proved <= 2 * worst
    assert growth <= overshoot.proved <= 1.3 * growth


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "dwell"])
def test_the_typical_error_is_that_of_a_simulation(family):
    design = FAMILIES[family]()
    samples = concatenate_samples(design.simulate(2000 if family == "descriptor" else 12000))
    estimates, truth = design.textbook(samples), dict(samples.truth)
    if family == "switched":  # it estimates the d that acted up to the sample
        truth["d"] = np.roll(truth["d"], 1, axis=0)
    errors = np.hstack([estimates[key] - truth[key] for key in estimates])[300:]
    typical = [row.typical for row in design.bounds.errors]
    assert np.sqrt((errors**2).mean(axis=0)) == pytest.approx(typical[: errors.shape[1]], rel=0.12)


def test_the_worst_noise_of_a_schedule_comes_from_the_textbook_impulse_responses():
    design, count = design_of("multirate"), 246
    plant, rows = design.plant, design.bounds.errors
    noise, due = design.simulated_plant().noise, np.tile(design.schedule.due, (count // 6, 1))
    total = np.zeros((count, 3))
    kicks = [(np.zeros(3), v) for v in np.diag(noise.sensor)]
    kicks += [(w, np.zeros(2)) for w in (plant.Bd * noise.disturbance).T]
    for k, (w, v) in itertools.product(range(6), kicks):
        x = np.zeros((count, 3))
        x[k + 1] = w
        for later in range(k + 2, count):
            x[later] = plant.A @ x[later - 1]
        y = x @ plant.C.T + np.outer(np.arange(count) == k, v)
        samples = Samples(np.zeros((count, len(plant.inputs))), np.where(due, y, np.nan))
        total += 3 * np.abs(design.textbook(samples)["x"] - x)
    worst = total.reshape(-1, 6, 3).sum(axis=0).max(axis=0)
    assert [row.found for row in rows] == pytest.approx(worst, rel=0.1)
    assert (worst <= [row.proved for row in rows]).all()


def test_with_a_range_the_bound_holds_what_rounding_does_to_large_signals():
    ranges = {"x1": [0, 1e6], "u1": [0, 1e5]}
    plain, ranged = (scalar_design(0.9, 1e-5, 1e-5, **more) for more in ({}, {"range": ranges}))
    assert (plain.bounds.unsized, ranged.bounds.unsized) == (["x1", "u1"], [])
    observer, x, worst = swobs.Observer(ranged), 0.0, 0.0
    for u in np.random.default_rng(0).uniform(5e4, 1e5, 300):
        observer.step([u], [x])
        worst, x = max(worst, abs(float(observer.x[0]) - x)), 0.9 * x + u
    assert plain.bounds.errors[0].proved < worst < ranged.bounds.errors[0].proved


def with_bounds(design, **changes):
    return edited(design, bounds=design.bounds.model_copy(update=changes))


@pytest.mark.parametrize("family", FAMILIES)
def test_check_refuses_each_bound_that_is_lowered(family):
    design = FAMILIES[family]()
    bounds = design.bounds

    def lowered(figure):
        assert figure.found <= figure.proved
        return figure.model_copy(update={"proved": 0.97 * figure.proved, "found": None})

    for name, words in (("overshoot", "overshoot"), ("halving", "time to halve")):
        with pytest.raises(CheckError, match=f"bounds the {words} by"):
            with_bounds(design, **{name: lowered(getattr(bounds, name))}).check()
    for i, row in enumerate(bounds.errors):
        if row.proved:
            rows = [*bounds.errors[:i], lowered(row), *bounds.errors[i + 1 :]]
            with pytest.raises(CheckError, match=f'bounds the error of "{row.name}" by'):
                with_bounds(design, errors=rows).check()


def test_check_refuses_certificates_and_terms_that_were_edited():
    design = design_of("dc_motor")
    bounds, ellipsoids = design.bounds, design.bounds.ellipsoids
    edits = [
        {"ellipsoids": ellipsoids.model_copy(update=change)}
        for change in (
            {"factors": 1.1 * ellipsoids.factors},
            {"factors": 0 * ellipsoids.factors},
            {"factors": ellipsoids.factors[1:]},
            {"weights": -ellipsoids.weights},
            {"kept": 1.0},
        )
    ]
    edits += [
        {"ellipsoids": None},
        {"overshoot_factors": None},
        {"overshoot_factors": 0 * bounds.overshoot_factors},
        {"overshoot_factors": bounds.overshoot_factors[1:]},
        {"unsized": []},
        {"sized": 1},
        {"errors": bounds.errors[1:]},
        {"errors": [bounds.errors[0].model_copy(update={"unit": 1e9}), *bounds.errors[1:]]},
        {"overshoot": bounds.overshoot.model_copy(update={"found": 1e9})},
    ]
    for edit in edits:
        with pytest.raises(CheckError):
            with_bounds(design, **edit).check()


def test_check_refuses_the_bounds_of_other_noise_or_of_exact_arithmetic():
    design = design_of("dc_motor")
    louder = design.spec.noise.model_copy(update={"sensor": [1.0]})
    with pytest.raises(CheckError, match="bounds the error"):
        edited(design, spec=design.spec.model_copy(update={"noise": louder})).check()
    with pytest.raises(CheckError, match="cannot prove"):
        edited(design, covers_rounding=False).check()
    with pytest.raises(CheckError, match="cannot prove"):
        edited(design_of("interval"), bounds=design.bounds).check()


def test_a_slow_winding_is_as_accurate_as_the_kalman_filter():
    A = [[-0.016666667, 0.016666667], [0.0016666667, -0.0033333333]]
    plant = {"time": "continuous", "dt": 1e-4, "A": A, "B": [[0.016666667], [0]], "C": [[0, 1]]}
    tables = {"noise": {"state": 1e-5, "sensor": 0.1}, "loss": {"rate": 0.1, "max_burst": 3}}
    design = design_for(validate_as(Spec, {"name": "winding", "plant": plant, **tables}))
    # So slow a filter sees one sample in ten lost as sensor noise of 1 / 0.9 times the variance.
    P = solve_discrete_are(design.plant.A.T, [[0], [1]], np.eye(2), [[1e8 / 0.9]])
    ratios = [row.typical for row in design.bounds.errors] / (1e-5 * np.sqrt(P.diagonal()))
    assert ((ratios > 0.97) & (ratios < 1.1)).all()
    assert design.bounds.kalman_ratio < 1.1


def test_the_search_tries_switching_as_soon_as_the_dwell_time_allows():
    design = design_of("switched_slow")
    F, bounds = design.error_dynamics().F, design.bounds
    units, error, peak = np.diag([row.unit for row in bounds.errors[:3]]), np.eye(3), 0.0
    for mode in np.repeat([0, 1, 0, 1], design.dwell):
        error = F[mode] @ error
        peak = max(peak, np.linalg.norm(np.linalg.solve(units, error @ units), 2))
    assert 0.98 * peak <= bounds.overshoot.found <= bounds.overshoot.proved


def test_a_long_schedule_keeps_its_bounds_tight():
    bounds = design_of("multirate", loss={"periods": [31, 33]}).bounds
    assert all(row.found <= row.proved < 4 * row.found for row in bounds.errors)
