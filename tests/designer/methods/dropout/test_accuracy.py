"""The designer's accuracy, by a simulation that shares no code with it."""

import control
import numpy as np
import pytest

from support.accuracy import simulated_errors
from support.attack import worst_growth
from support.designs import design_of, spec_of
from support.plants import random_spec
from swobs.designer.errors import InputError
from swobs.designer.methods.task import with_changes
from swobs.designer.registry import design_observer

LIMIT = 1.15
LIMITS = {
    **dict.fromkeys(["dense", "dc_motor", "cart_pendulum", "quadruple_tank", "drum_boiler"], 1.07),
    **dict.fromkeys(["wind_turbine", "quadrotor", "aircraft", "boost_converter"], LIMIT),
    **dict.fromkeys(["two_mass_drive", "batch_reactor", "heater_board"], LIMIT),
}


@pytest.mark.parametrize("example", LIMITS)
def test_an_example_is_nearly_as_accurate_as_the_kalman_filter(example):
    assert 0.99 < simulated_errors(design_of(example)).ratio <= LIMITS[example]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "shape",
    [
        {"states": 3, "outputs": 2},
        {"states": 6, "outputs": 3, "method": "luenberger"},
        {"states": 4, "outputs": 3, "max_lost": 1},
    ],
    ids=["small", "luenberger", "one_lost_for_ever"],
)
def test_a_random_plant_is_accurate_and_withstands_attack(shape, seed):
    design = design_observer(random_spec(seed, **shape))
    assert 0.99 < simulated_errors(design).ratio <= LIMIT
    assert worst_growth(design) <= design.decay < 1


def test_the_simulated_kalman_filter_has_the_error_of_the_riccati_equation():
    design = design_of("dense", loss={"rate": 0, "max_lost": 0, "max_burst": 0})
    model, R = design.model, np.diag(design.noise.sensor**2)
    _, predicted, _ = control.dlqe(model.Az, np.eye(len(model.Az)), model.Cz, model.Q, R)
    corrected = np.linalg.inv(np.linalg.inv(predicted) + model.Cz.T @ np.linalg.solve(R, model.Cz))
    simulated = simulated_errors(design).kalman.mean(axis=0)
    np.testing.assert_allclose(simulated, corrected.diagonal()[: len(simulated)], rtol=0.05)


def test_the_simulation_notices_poor_gains():
    design = design_of("dc_motor")
    assert simulated_errors(design.model_copy(update={"K": design.K / 3})).ratio > LIMIT


def in_other_units(spec, unit):
    """Return the same problem for the state `unit` times x."""
    plant, rows = spec.plant, unit[:, None]
    matrices = {"A": rows * plant.A / unit, "B": rows * plant.B, "Bd": rows * plant.Bd}
    matrices["C"] = plant.C / unit
    return with_changes(
        spec,
        plant={name: matrix.tolist() for name, matrix in matrices.items()},
        noise={"state": (unit * spec.noise.state).tolist()},
    )


@pytest.mark.parametrize("factor", [1e6, 1e-6])
@pytest.mark.parametrize(
    ("example", "state"), [("dc_motor", 1), ("aircraft", 2), ("two_mass_drive", 0)]
)
def test_a_states_unit_does_not_matter(example, state, factor):
    spec = spec_of(example)
    unit = np.where(np.arange(len(spec.plant.A)) == state, factor, 1.0)
    design = design_observer(in_other_units(spec, unit))
    design.check()
    assert design.decay <= spec.observer.decay
    assert simulated_errors(design).ratio <= LIMIT


def test_a_weight_that_undoes_a_change_of_unit_gives_the_same_gains():
    unit, original = np.array([1e6, 1.0]), design_of("boost_converter")
    spec = in_other_units(original.spec, unit)
    design = design_observer(with_changes(spec, observer={"weight": (1 / unit).tolist()}))
    converted = design.K / np.append(unit, 1.0)[:, None]
    np.testing.assert_allclose(converted, original.K, rtol=0.01, atol=1e-4)


def test_a_weight_favours_its_state():
    # No room for memory, so that the states have something to compete for.
    def errors(weight):
        observer = {"weight": weight, "table_bytes": 48}
        return simulated_errors(design_of("boost_converter", observer=observer)).observer.sum(0)

    first, second = errors([1, 0]), errors([0, 1])
    assert first[0] < 0.95 * second[0]
    assert second[1] < 0.95 * first[1]


@pytest.mark.parametrize(
    ("weight", "message"), [(0, "zero for every state"), ([1, 2], r"one per state \(3\)")]
)
def test_a_senseless_weight_is_refused(weight, message):
    with pytest.raises(InputError, match=message):
        design_of("dc_motor", observer={"weight": weight})
