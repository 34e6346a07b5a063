import numpy as np
import pytest

import swobs
from support.designs import design_of, spec_of
from swobs.designer.comparison.episodes import disturbance_cases
from swobs.designer.comparison.estimators import designed_observer
from swobs.designer.comparison.model_error import (
    errors_on_the_plant,
    errors_on_the_twin,
    perturbed_spec,
)
from swobs.designer.methods.task import loss_task
from swobs.designer.progress import silent


def test_each_entry_is_3_percent_off_and_of_a_discrete_a_its_change():
    for name, rest in (("aircraft", 0), ("multirate", np.eye(3))):
        exact, wrong = spec_of(name).plant, perturbed_spec(spec_of(name), 0, 0).plant
        for letter, base in (("A", rest), ("B", 0), ("C", 0)):
            given = np.array(getattr(exact, letter))
            change = getattr(wrong, letter) - given
            np.testing.assert_allclose(abs(change), 0.03 * abs(given - base), atol=1e-12)


def test_a_precise_sensor_passes_its_gain_error_on_to_the_state():
    plant = {"time": "discrete", "dt": 1.0, "A": [[0.8]], "C": [[1]]}
    spec = swobs.make_spec("p", plant=plant, noise={"state": 0.6, "sensor": 1e-4})  # x has RMS 1
    own = swobs.compare_methods(spec, steps=2000).methods["luenberger"]
    assert own.exact_model_error == pytest.approx(1e-4, rel=0.1)
    assert own.wrong_model_error == pytest.approx(0.03, rel=0.1)


def test_the_twin_agrees_with_simulations_of_the_wrong_plants():
    plant = {"time": "discrete", "dt": 1.0, "A": [[0.9, 0.1], [0, 0.7]], "B": [0, 1], "C": [1, 0]}
    design = swobs.design_observer(swobs.make_spec("p", plant=plant, noise={"state": 0.001}))
    task, estimators = loss_task(design.spec, design.method), {"it": designed_observer(design)}
    twin = errors_on_the_twin(task, disturbance_cases(task)[0], estimators, 2000, 0, silent)["it"]
    assert twin[1] > 5 * twin[0]
    assert twin == pytest.approx(errors_on_the_plant(design, 2000, 0, silent), rel=0.2)


def test_a_sole_method_meets_model_error_too():
    comparison = swobs.compare_methods(design_of("switched"), steps=300)
    own = comparison.methods["switched-uio"]
    assert own.wrong_model_error > 3 * own.exact_model_error
    assert "3% up or down" in comparison.findings[-1]
