import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import dlsim

import swobs
from support.designs import design_of, example_path, spec_of, with_scenario
from swobs.codegen.c.emit import emit
from swobs.codegen.lowering import lower
from swobs.designer.errors import InputError
from swobs.designer.model.samples import concatenate_samples
from swobs.designer.simulation.scenario import parse_scenario

FAMILIES = ["aircraft", "multirate", "switched", "interval", "descriptor"]


def played(design, steps, **keys):
    design = with_scenario(design, **keys)
    return concatenate_samples(design.simulate(steps, 0, parse_scenario(design.spec, design.plant)))


def test_a_scripted_run_is_scipy_s_and_goes_on_across_stretches():
    design = design_of("heater_board")
    plant, dt, q = design.plant, design.plant.dt, len(design.plant.disturbances)
    x0 = np.linspace(1, 2, len(plant.A))
    keys = {"input": [[7 * dt, 80, 10], [2004.5 * dt, 0, 5]], "disturbance": [[30 * dt, *[3] * q]]}
    run = played(design, 2100, x0=x0.tolist(), **keys)
    u, d = np.tile(plant.u_offset, (2100, 1)), np.zeros((2100, q))
    u[7:], u[2005:], d[30:] = [80, 10], [0, 5], 3
    np.testing.assert_allclose(run.u, u, atol=1e-12)
    np.testing.assert_array_equal(run.truth["d"], d)
    # Taking away a run with the same noise and nothing else leaves the response alone.
    quiet = played(design, 2100, input=[], disturbance=[])
    drive = np.hstack([plant.B, plant.Bd])
    system = (plant.A, drive, plant.C, np.zeros((len(plant.C), drive.shape[1])), dt)
    expected = dlsim(system, np.hstack([u - plant.u_offset, d]), x0=x0)[2]
    np.testing.assert_allclose(run.truth["x"] - quiet.truth["x"], expected, atol=1e-8)


def test_an_unstable_plant_is_held_and_not_reset_under_a_large_input():
    run = played(design_of("cart_pendulum"), 1500, input=[[0.07, 1e8]])
    assert np.argmax(run.u[:, 0] > 1e7) == 7  # though 0.07 / 0.01 > 7
    assert run.truth["x"][1:].any(axis=1).all()
    assert abs(run.truth["x"][-1, 2]) < 1e-3 * np.abs(run.truth["x"][:, 2]).max()


@pytest.mark.parametrize("example", FAMILIES)
def test_every_family_loses_what_the_scenario_says(example):
    design = design_of(example)
    plant, dt = design.plant, design.plant.dt
    outages = [
        {"start": 3 * dt, "end": 6 * dt},
        {"start": 498 * dt, "end": 502 * dt, "outputs": [plant.outputs[-1]]},
    ]
    expected = np.isnan(played(design, 510, loss_rate=0).y)
    assert expected.any() == (example == "multirate")
    due = ~expected
    expected[3:6] = expected[498:502, -1] = True
    lost = np.isnan(played(design, 510, loss_rate=0, outages=outages).y)
    np.testing.assert_array_equal(lost, expected)
    due[:, [name in (design.spec.loss.reliable or ()) for name in plant.outputs]] = False
    lost = np.isnan(played(design, 510, loss_rate=0.6).y)
    assert lost[due].mean() == pytest.approx(0.6, abs=0.08)


def test_scripted_bursts_have_their_length_and_keep_to_the_groups():
    loss = {"groups": [["roll_gyro", "yaw_gyro"]], "reliable": ["bank_sensor"]}
    spec = spec_of("aircraft", loss=loss, scenario={"loss_rate": 0.3, "mean_burst": 8})
    lost = parse_scenario(spec, design_of("aircraft").plant).traffic()(
        np.random.default_rng(0), 100_000
    )
    assert not lost[:, 0].any()
    np.testing.assert_array_equal(lost[:, 1], lost[:, 2])
    assert lost[:, 3].sum() / (lost[1:, 3] > lost[:-1, 3]).sum() == pytest.approx(8, rel=0.05)


def test_an_interval_plant_starts_at_x0_inside_its_box():
    design = design_of("interval")
    run = played(design, 5, x0=design.spec.bounds.x0_high)
    assert (run.truth["x"][0] == design.spec.bounds.x0_high).all()
    with pytest.raises(InputError, match="outside the box"):
        played(design, 5, x0=1e9)


def test_the_scenario_changes_no_gain_and_is_saved(tmp_path):
    scripted = design_of("cart_pendulum")
    plain = swobs.design_observer(scripted.spec.model_copy(update={"scenario": None}))
    assert emit(lower(plain)) == emit(lower(scripted))
    swobs.write_design(scripted, tmp_path / "design.json")
    assert swobs.read_design(tmp_path / "design.json").spec.scenario == scripted.spec.scenario


def test_run_takes_steps_and_seed_from_the_scenario_unless_told(tmp_path):
    def written(design, **options):
        swobs.write_estimates(design, tmp_path / "x.csv", **options)
        return Path(tmp_path, "x.csv").read_text()

    plain = design_of("aircraft")
    scripted = with_scenario(plain, steps=20, seed=5)
    assert written(scripted) == written(plain, steps=20, seed=5) != written(plain, steps=20)
    assert written(scripted, steps=9, seed=0) == written(plain, steps=9)
    assert written(with_scenario(plain, x0=1), steps=9) != written(plain, steps=9)


@pytest.mark.parametrize(
    ("example", "line", "message"),
    [
        ("aircraft", "input = [[0, 1]]", "needs 3 numbers: a time"),
        ("aircraft", "input = [[1, 0, 0], [0.5, 1, 1]]", "a later sample"),
        ("aircraft", "input = [[-1, 0, 0]]", "0 or more"),
        ("aircraft", 'input = "sin(t)"', "scenario.input"),
        ("aircraft", "x0 = [1, 2]", "scenario.x0 has 2 entries"),
        ("aircraft", "outages = [{start = 2, end = 2}]", "there is no sample"),
        ("aircraft", 'outages = [{start = 0, end = 1, outputs = ["rol_gyro"]}]', '"roll_gyro"'),
        ("aircraft", "loss_rate = 0.9\nmean_burst = 1", "losses of [scenario]"),
        ("aircraft", "gain = [[1]]", "scenario.gain is 1 x 1"),
        ("aircraft", "gain = [[1]]\ninput_weight = 1", "one or the other"),
        ("interval", "closed_loop = true", 'closed_loop means nothing to the method "interval"'),
        ("descriptor", "x0 = 1", 'scenario.x0 means nothing to the method "descriptor"'),
    ],
)
def test_a_bad_scenario_is_refused_as_the_spec_is_read(tmp_path, example, line, message):
    path = tmp_path / "spec.toml"
    path.write_text(f"{example_path(example).read_text()}\n[scenario]\n{line}\n")
    with pytest.raises(InputError, match=re.escape(message)):
        swobs.read_spec(path)
