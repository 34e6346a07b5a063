import numpy as np
import pytest

from support.designs import design_of, spec_of
from support.tools import require
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import inputs_of
from swobs.codegen.verification.verify import verify
from swobs.designer.errors import InputError
from swobs.designer.methods.task import loss_task
from swobs.designer.model.disturbance import augmented_model
from swobs.designer.model.noise import resolve_noise
from swobs.designer.model.plant import sampled_plant
from swobs.designer.model.samples import Samples
from swobs.designer.spec.schema import Spec
from swobs.hil.boards import find_board
from swobs.hil.runner import run_on_board

TIME = 0.1 * np.arange(1500)[:, None]
PLANT = {"time": "discrete", "dt": 0.1, "A": [[0.9, 0.1], [0, 0.8]], "B": [[0], [1]]}
PLANT |= {"Bd": [[0.1], [1]], "C": [[1, 0], [0, 1]], "D": None}
MODELS = {
    "ramp": ({"disturbance_model": "ramp"}, 1 + 0.1 * TIME),
    "sinusoid": (
        {"disturbance_model": "sinusoid", "frequency": 0.3},
        np.sin(0.6 * np.pi * TIME + 1),
    ),
}


def designed(method, **model):
    return design_of(
        "cart_pendulum",
        type="float64",
        plant=PLANT,
        noise={"state": 0.01, "sensor": 0.01, "disturbance_step": 0.01},
        loss={"max_lost": 0, "max_burst": 2},
        observer={"method": method} | model,
    )


def final_error(design, d):
    """Return the Program's largest late error in x and d, through losses and with no noise."""
    plant, x = design.plant, np.zeros((len(d), 2))
    for k in range(len(d) - 1):
        x[k + 1] = plant.A @ x[k] + plant.Bd @ d[k]
    lost = np.random.default_rng(0).random(x.shape) < 0.5
    lost[::3] = False
    samples, program = Samples(0 * d, np.where(lost, np.nan, x)), lower(design)
    results = Reference(program).run(inputs_of(program, samples))
    for name, expected in design.textbook(samples).items():
        np.testing.assert_allclose(results[name], expected, atol=1e-10)
    return np.abs(np.hstack([results["x"] - x, results["d"] - d]))[-100:].max()


@pytest.mark.parametrize("method", ["do", "hybrid"])
@pytest.mark.parametrize("kind", MODELS)
def test_only_the_matching_model_leaves_no_error(kind, method):
    model, d = MODELS[kind]
    assert final_error(designed(method, **model), d) < 1e-11
    assert final_error(designed(method), d) > 1e-2


@pytest.mark.parametrize("kind", MODELS)
def test_the_c_equals_the_reference(kind):
    require("cc")
    assert verify(designed("do", **MODELS[kind][0]), steps=500).first_mismatch is None


def test_the_firmware_equals_the_reference():
    require("cc")
    design = designed("hybrid", **MODELS["sinusoid"][0])
    program = lower(design)
    records = [inputs_of(program, samples) for samples in design.simulate(100)]
    run = run_on_board(program, records, find_board("native"), total=100)
    assert (run.steps, run.mismatches) == (100, 0)


def test_a_simulated_sinusoid_has_its_frequency():
    d = next(designed("do", **MODELS["sinusoid"][0]).simulate(2000)).truth["d"][:, 0]
    peak = np.fft.rfftfreq(len(d), 0.1)[np.abs(np.fft.rfft(d)).argmax()]
    assert peak == pytest.approx(0.3, abs=0.01)


def test_each_disturbance_has_its_own_model():
    observer = {"disturbance_model": ["sinusoid", "ramp"], "frequency": 0.25}
    model = loss_task(spec_of("quadruple_tank", observer=observer), "do").model
    assert model.names[4:] == ("d1", "d2", "d1_quadrature", "d2_slope")
    quarter_turn_and_slope = [[0, 0, 1, 0], [0, 1, 0, 1], [-1, 0, 0, 0], [0, 0, 0, 1]]
    np.testing.assert_allclose(model.Az[4:, 4:], quarter_turn_and_slope, atol=1e-15)


@pytest.mark.parametrize(
    ("observer", "message"),
    [
        ({"disturbance_model": "sinusoid"}, '"d1" needs observer.frequency'),
        ({"disturbance_model": "sinusoid", "frequency": [0.1, 0]}, '"d2" needs observer.frequency'),
        ({"disturbance_model": "sinusoid", "frequency": 0.5}, "below 0.5 Hz"),
        ({"frequency": 0.1}, "no disturbance is a sinusoid"),
        ({"disturbance_model": ["ramp", "sinusoid"], "frequency": [0.1, 0.1]}, "not a sinusoid"),
        ({"disturbance_model": ["ramp"] * 3}, "has 3 entries"),
        ({"disturbance_model": "ramp", "method": "uio"}, '"uio" takes no model'),
    ],
)
def test_a_senseless_model_is_refused(observer, message):
    spec = spec_of("quadruple_tank", observer=observer)
    with pytest.raises(InputError, match=message):
        loss_task(spec, spec.observer.method)


def test_under_auto_a_method_that_tracks_no_disturbance_ignores_the_model():
    spec = spec_of("quadruple_tank", observer={"method": "auto", "disturbance_model": "ramp"})
    assert loss_task(spec, "uio").model.Az.shape == (4, 4)


@pytest.mark.parametrize(
    ("method", "blocks"),
    [("do", [("a", "b"), ("d",), ("d_slope",)]), ("luenberger", [("a", "b"), (), ()])],
)
def test_the_blocks_of_z_name_its_entries(method, blocks):
    given = PLANT | {"states": ["a", "b"], "disturbances": ["d"]}
    keys = {"name": "p", "plant": given, "observer": {"disturbance_model": "ramp"}}
    spec = Spec.model_validate(keys)
    plant = sampled_plant(spec)
    model = augmented_model(plant, resolve_noise(spec.noise, plant), method, spec.observer)
    assert [model.names[b] for b in (model.state, model.disturbance, model.auxiliary)] == blocks
    parts = model.split(np.arange(len(model.Az))[None] + 1.0)
    assert {name: part.tolist() for name, part in parts.items()} == (
        {"x": [[1, 2]], "d": [[3]]} if method == "do" else {"x": [[1, 2]]}
    )
