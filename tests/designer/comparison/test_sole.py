import control
import numpy as np
import pytest

import swobs
from support.designs import design_of
from swobs.designer.comparison.compare import informed_kalman
from swobs.designer.model.samples import joined


def test_with_every_sensor_at_every_sample_the_filter_has_the_steady_kalman_error():
    design = design_of("multirate", loss={"periods": 1})
    plant, samples = design.plant, joined(design.simulate(6000))
    truth = samples.truth["x"]
    error = informed_kalman(design.modes, samples, truth) - truth
    _, P, _ = control.dlqe(plant.A, plant.Bd, plant.C, np.eye(1), np.eye(2))
    P -= P @ plant.C.T @ np.linalg.solve(plant.C @ P @ plant.C.T + np.eye(2), plant.C @ P)
    assert np.square(error).sum(axis=1).mean() == pytest.approx(np.trace(P), rel=0.06)


def test_a_schedule_is_not_ignored():
    comparison = swobs.compare_methods(design_of("multirate"), steps=1000)
    assert list(comparison.methods) == ["multirate", "kalman"]
    assert 1 < comparison.methods["multirate"].scores["simulated"].ratio_to_kalman < 3


def test_a_descriptor_plant_has_no_kalman_filter():
    methods = swobs.compare_methods(design_of("lipschitz"), steps=100).methods
    assert "needs a linear plant" in methods["kalman"].refusal
    assert methods["descriptor"].scores["simulated"].ratio_to_kalman is None
