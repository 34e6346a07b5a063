"""[start] and observer.sigma with a table per loss set, on the compiled C."""

import numpy as np
import pytest

import swobs
from support.designs import design_for, design_of, with_scenario
from support.edits import edited
from support.precision import low_pass
from support.starts import on_the_c, rms, started_runs
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.verification.drift import measure_drift, plant_samples
from swobs.designer.errors import CheckError, InputError
from swobs.designer.model.samples import Samples

WIDE = {"sigma": {"pos": 1e5, "vel": 100}}


def barometer(start=WIDE, sigma=True, **loss):
    plant = {"time": "continuous", "dt": 0.05, "A": [[0, 1], [0, 0]], "C": [[1, 0]]}
    return design_for(
        swobs.make_spec(
            "barometer",
            plant=plant | {"states": ["pos", "vel"], "outputs": ["pressure"]},
            noise={"state": [0.001, 0.02], "sensor": 3},
            loss={"rate": 0.1, "max_burst": 5} | loss,
            observer={"sigma": sigma},
            start=start,
        )
    )


def balancer():
    return design_of("balancer", observer={"sigma": True})


def outage(steps, channels, first, end):
    k = np.arange(steps)[:, None]
    return (first <= k) & (k < end) & np.array(channels, bool)


def assert_honest(runs, samples):
    ratios = rms((runs.error / runs.sigma)[samples])
    assert (ratios > 0.7).all(), ratios
    assert (ratios < 1.25).all(), ratios


def test_the_balancer_starts_as_well_as_the_kalman_filter_and_knows_its_error():
    runs = started_runs(balancer(), 1000, 60)
    assert runs.yardstick().max() < 1.05
    for window in (slice(10), slice(10, 100), slice(100, None)):
        assert_honest(runs, np.s_[:, window])
    assert_honest(runs, runs.lost.any(axis=2))


def test_a_sensor_that_wakes_late_leaves_no_lasting_error():
    runs = started_runs(balancer(), 600, 40, outage(600, [0, 1, 1], 0, 100))
    assert runs.yardstick(slice(200, None)).max() < 1.5


@pytest.mark.parametrize("lost", [(0, 0), (0, 1), (1, 2), (1, 6), (2, 4), (0, 40)])
def test_a_huge_first_error_is_removed_whichever_samples_are_lost(lost):
    runs = started_runs(barometer(), 150, 60, outage(150, [1], *lost))
    assert runs.yardstick(slice(lost[1] + 30, None)).max() < 1.25


def test_sigma_follows_an_outage_far_beyond_max_burst_and_the_recovery():
    runs = started_runs(barometer(), 900, 150, outage(900, [1], 300, 600))
    assert runs.sigma[0, 599, 0] > 8 * runs.sigma[0, 299, 0]
    for first, end in [(300, 330), (330, 450), (450, 600), (600, 700), (700, 900)]:
        assert_honest(runs, np.s_[:, first:end])


def test_sigma_follows_a_channel_that_stays_lost():
    start = {"sigma": {"x1": 1, "x2": 1}}
    plant = {"time": "discrete", "dt": 1, "A": [[0.99, 0.01], [0, 0.995]], "C": np.eye(2)}
    noise, loss = {"state": 0.01, "sensor": 0.01}, {"rate": 0.05, "max_lost": 1}
    spec = swobs.make_spec(
        "tanks", plant=plant, noise=noise, loss=loss, start=start, observer={"sigma": True}
    )
    runs = started_runs(design_for(spec), 500, 100, outage(500, [0, 1], 50, 500))
    assert runs.sigma[0, -1, 1] > 3 * runs.sigma[0, 49, 1]
    for window in (slice(50, 60), slice(60, 150), slice(150, None)):
        assert_honest(runs, np.s_[:, window])


def test_the_innovation_is_the_measurement_less_its_prediction_or_zero():
    y = np.array([[98000.0], [np.nan], [98001.0]])
    (found,) = on_the_c(barometer(), [Samples(np.zeros((3, 0)), y)])
    predicted = found["x"][1] @ [1, 0.05]
    np.testing.assert_allclose(found["innovation"][:, 0], [98000, 0, 98001 - predicted], atol=0.02)


def test_after_the_start_up_the_step_is_the_certified_one():
    design, steady = barometer(), barometer(None, False)
    assert np.array_equal(design.K, steady.K)
    started, plain = Reference(lower(design)), Reference(lower(steady))
    for k in range(design.start_up.longest):  # the longest bursts that are covered
        started.correct([], [0], k % 6 < 5), started.predict([])
    started.correct([], [1], 0), plain.correct([], [1], 0)
    assert np.array_equal(started["x"], plain["x"])
    assert f"within {design.start_up.longest:,} covered samples" in design.guarantee()[0]


def test_null_starts_from_start_state_and_x0_replaces_only_the_state():
    design = design_of("balancer", start={"state": {"tilt": 0.25, "push": 0.5}})
    observer = Reference(lower(design))
    assert (observer["x"].tolist(), observer["d"].tolist()) == ([0.25, 0, 0, 0, 0], [0.5])
    observer.init([1, 2, 3, 4, 5])
    assert (observer["x"].tolist(), observer["d"].tolist()) == ([1, 2, 3, 4, 5], [0.5])
    (blind,) = on_the_c(design, [Samples(np.zeros((1, 1)), np.full((1, 3), np.nan))])
    assert (blind["x"][0, 0], blind["d"][0, 0]) == (0.25, 0.5)


def test_names_left_out_are_unknown_and_the_log_raises_no_alarm(tmp_path):
    design, log = barometer({}, False), tmp_path / "log.csv"
    assert any('leaves out "pos" and "vel"' in note for note in design.notes)
    y = 98000 + 3 * np.random.default_rng(0).normal(size=400)
    log.write_text("\n".join(["pressure", *map(str, y)]))
    summary = swobs.write_estimates(design, tmp_path / "warm.csv", log=log)
    estimates = np.genfromtxt(tmp_path / "warm.csv", delimiter=",", names=True)["pos"]
    assert np.sqrt(np.mean((estimates - 98000) ** 2)) < 1.2
    assert (summary.notes, round(summary.misfit["pressure"])) == ((), 1)
    cold = swobs.write_estimates(barometer(None, False), tmp_path / "cold.csv", log=log)
    assert "add [start]" in " ".join(cold.notes)


def test_with_a_basis_the_start_and_the_sigmas_are_in_the_specs_coordinates():
    spec = low_pass(6, 0.02)
    start = {"state": {"x1": 0.5}, "sigma": {f"x{i + 1}": 0.125 for i in range(6)}}
    tables = spec.model_dump(exclude_none=True) | {"start": start}
    tables["observer"]["sigma"] = True
    design = design_for(swobs.make_spec(**tables))
    assert design.basis is not None
    observer = Reference(lower(design))
    assert observer["x"][0] == 0.5
    np.testing.assert_allclose(observer["x_sigma"], 0.125, rtol=1e-3)


@pytest.mark.parametrize("make", [balancer, barometer])
def test_the_program_is_the_textbook_under_heavy_losses(make):
    design = make()
    samples = plant_samples(design, 500, 0)
    random = np.random.default_rng(0)
    lost = (random.random(samples.y.shape) < 0.2) | outage(500, [1], 100, 160)
    samples = Samples(samples.u, np.where(lost, np.nan, samples.y))
    assert measure_drift(design, lower(design), samples) < 1e-2


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("start_up", lambda t: {"lengths": [0, *t.lengths[1:]]}, "not proved to end"),
        ("start_up", lambda t: {"patience": 2**32}, "not proved to end"),
        ("start_up", lambda t: {"lengths": t.lengths[1:]}, "a length for each stage"),
        ("start_up", lambda t: {"following": t.following + t.stages}, "does not have"),
        ("start_up", lambda t: {"row": t.row[:, :1]}, "need rows of 2"),
        ("start_up", lambda t: {"gains": t.gains + 1e-12}, "not a float32"),
        ("sigma", lambda t: {"base": -t.base}, "negative"),
        ("sigma", lambda t: {"base": t.base[1:]}, "has the shape"),
        ("sigma", lambda t: {"outages": [t.outages[0].model_copy(update={"curve": []})]}, "curve"),
    ],
)
def test_check_refuses_a_broken_table(field, change, message):
    table = getattr(barometer(), field)
    with pytest.raises(CheckError, match=message):
        edited(barometer(), **{field: table.model_copy(update=change(table))}).check()


@pytest.mark.parametrize("field", ["start_up", "sigma"])
def test_check_refuses_a_missing_table(field):
    with pytest.raises(CheckError, match="must have"):
        edited(barometer(), **{field: None}).check()


def test_a_saved_design_keeps_its_tables(tmp_path):
    swobs.write_design(balancer(), tmp_path / "design.json")
    assert lower(swobs.read_design(tmp_path / "design.json")).fingerprint == (
        lower(balancer()).fingerprint
    )


def test_a_wrong_name_or_method_is_refused():
    with pytest.raises(InputError, match=r'start\.sigma names "poss"'):
        barometer({"sigma": {"poss": 1}})
    with pytest.raises(InputError, match='means nothing to the method "renewal"'):
        design_of("balancer", observer={"method": "renewal"})


def test_a_simulation_draws_its_start_and_holds_a_plant_with_a_bias_upright():
    runs = [swobs.simulate_plant(balancer(), steps=500, seed=seed) for seed in range(60)]
    first = np.array([[*run.x[0], *run.d[0]] for run in runs])
    np.testing.assert_allclose(rms(first), [0.1, 0.1, 0.01, 0.01, 0.05, 0.1], rtol=0.3)
    assert max(np.abs(run.x[:, 0]).max() for run in runs) < 1
    given = with_scenario(balancer(), x0=[0.5, 0, 0, 0, 0])
    assert swobs.simulate_plant(given, steps=1).x[0].tolist() == [0.5, 0, 0, 0, 0]
