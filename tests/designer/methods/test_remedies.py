"""What swobs does when float32 is tight, judged on what the generated C computes."""

from pathlib import Path

import numpy as np
import pytest

import swobs
from support.c import run_records
from support.designs import design_for, design_of
from support.edits import edited
from support.precision import BURSTS, TIGHT, low_pass, winding
from swobs.codegen.ir import UNCERTIFIED
from swobs.codegen.lowering import lower
from swobs.codegen.records import inputs_of
from swobs.designer.model.samples import Samples


def estimates_of_the_c(design, u, y, folder, flag="-O2"):
    program = lower(design)
    outputs = run_records(program, inputs_of(program, Samples(u, y)), folder, flag)
    assert not (outputs["status"] & UNCERTIFIED.value).any()
    return outputs["x"]


@pytest.mark.parametrize(
    ("order", "cutoff"),
    [(2, 0.002), (4, 0.002), (5, 0.005), (6, 0.02), (7, 0.02), (8, 0.02), (8, 0.1)],
)
@pytest.mark.parametrize("method", ["luenberger", "do"])
def test_a_low_pass_in_companion_form_decays_under_the_longest_bursts(
    order, cutoff, method, tmp_path
):
    design = design_for(low_pass(order, cutoff, method))
    design.check()
    steps = int(60 / (1 - design.decay))
    y = np.zeros((steps, 1))
    y[3], y[np.arange(steps) % 4 < 3] = 1, np.nan
    x = np.abs(estimates_of_the_c(design, np.zeros_like(y), y, tmp_path))
    assert x[-100:].max() < 1e-15 * x.max()


@pytest.mark.parametrize("name", [name for name in TIGHT if name.startswith("basis")])
def test_the_caller_does_not_see_the_observer_s_own_coordinates(name):
    design = TIGHT[name]()
    in_float64 = design_for(design.spec.model_copy(update={"type": "float64"}))
    samples = next(design.simulate(3000))
    errors = [
        (swobs.run_observer(each, samples.u, samples.y).x - samples.truth["x"])[1000:].std(axis=0)
        for each in (design, in_float64)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)


def test_the_guarantee_s_figures_are_the_same_in_badly_conditioned_coordinates():
    white, raw = (design_for(low_pass(7, 0.02, type=kind)) for kind in ("float32", "float64"))
    assert (white.basis is None, raw.basis is None) == (False, True)
    for figures in (
        lambda bounds: [bounds.overshoot.found, bounds.halving.found, bounds.halving.typical],
        lambda bounds: [(row.typical, row.found) for row in bounds.errors],
    ):
        assert np.allclose(figures(raw.bounds), figures(white.bounds), rtol=0.05)


@pytest.mark.parametrize("name", TIGHT)
def test_the_c_of_each_remedy_equals_its_reference_after_saving(name, tmp_path):
    swobs.write_design(TIGHT[name](), tmp_path / "design.json")
    result = swobs.verify_code(swobs.read_design(tmp_path / "design.json"), steps=3000)
    assert (result.mismatches, result.drift < 1e-3) == (0, True)


def test_a_winding_at_10_khz_does_not_stall(tmp_path):
    design, steps = design_for(winding()), 4_000_000
    A, B = np.array(design.spec.plant.A), np.array(design.spec.plant.B)[:, 0]
    (poles, modes), hot = np.linalg.eig(A), np.linalg.solve(-A, 50 * B)
    x = (
        hot
        - np.exp(1e-4 * np.arange(steps)[:, None] * poles) * np.linalg.solve(modes, hot) @ modes.T
    )
    random = np.random.default_rng(0)
    y = x[:, 1:] + random.normal(0, 0.1, (steps, 1))
    y[(random.random(steps) < 0.1) & (np.arange(steps) % 4 < 3)] = np.nan
    error = estimates_of_the_c(design, np.full_like(y, 50), y, tmp_path) - x
    assert np.abs(error[400_000:]).max() < 0.05


@pytest.mark.parametrize("name", ["compensated", "compensated on a schedule"])
def test_fast_math_does_not_optimise_the_remainders_away(name, tmp_path):
    u, y = np.full((5000, 1), 50.0), np.full((5000, 1), 30.0)
    fast = estimates_of_the_c(TIGHT[name](), u, y, tmp_path, "-Ofast")
    assert np.array_equal(fast, swobs.run_observer(TIGHT[name](), u, y).x)


def test_only_the_slow_states_are_compensated():
    A = np.diag([-1000, -0.01, -2000])
    plant = {"time": "continuous", "dt": 1e-4, "A": A, "C": [[1, 0, 0], [0, 0, 1]]}
    assert design_for(swobs.make_spec("mixed", plant=plant, loss=BURSTS)).compensated == [1]


@pytest.mark.parametrize(
    "name", ["aircraft", "drum_boiler", "heater_board", "multirate", "switched"]
)
def test_an_ordinary_plant_pays_for_no_remedy(name):
    assert (design_of(name).basis, design_of(name).compensated) == (None, [])


def test_a_slow_plant_keeps_its_disturbance_estimate_with_no_decay_given():
    A = np.array([[-0.13, -0.29, 0.08], [0.027, 0.07, -0.038], [0.018, 0.1, -0.096]])
    C = [[-2.7, -0.2, -0.42], [-0.85, -0.55, -0.5]]
    plant = {"time": "continuous", "dt": 1e-4, "A": A, "Bd": [[-2], [-1.5], [-1.3]], "C": C}
    noise = {"state": 1e-6, "sensor": 0.01, "disturbance_step": 1e-5}
    spec = swobs.make_spec("slow", plant=plant, noise=noise, loss={"rate": 0.1, "max_burst": 10})
    assert swobs.design_observer(spec).method == "do"


def test_the_decay_is_the_fastest_that_the_gains_have_and_not_the_one_asked_for():
    plant = {"time": "discrete", "dt": 1, "A": [[0.9]], "C": [[1]]}
    spec = swobs.make_spec("scalar", plant=plant, loss=BURSTS, observer={"decay": 0.9999})
    design = swobs.design_observer(spec)
    worst = 0.9 * (1 - design.K[0, 0].item()) ** (1 / 4)  # three lost, and one received
    assert worst < design.decay < worst**0.97


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("basis", lambda design: {"basis": None}, "not that of the spec's plant"),
        ("basis", lambda design: {"basis": design.basis.T}, "lower triangular"),
        ("basis", lambda design: {"basis": 1.001 * design.basis}, "not that of the spec's plant"),
        ("compensated", lambda design: {"compensated": []}, "not a float32"),
        ("compensated", lambda design: {"compensated": [1, 0]}, "in order"),
        ("compensated", lambda design: {"compensated": [0, 1, 2]}, "states that can be"),
    ],
)
def test_check_notices_an_edited_remedy(name, changes, cause):
    design = TIGHT[name]()
    with pytest.raises(swobs.CheckError, match=cause):
        edited(design, **changes(design)).check()


def test_check_counts_the_rounding_of_each_step():
    design = swobs.read_design(Path(__file__).parents[2] / "compatibility" / "diverging.json")
    assert not design.survives_rounding()
    with pytest.raises(swobs.CheckError, match="certificate does not hold"):
        edited(design, covers_rounding=True).check()
