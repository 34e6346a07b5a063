import numpy as np
import pytest
from scipy import signal

import swobs

RANDOM_LOSS = {"rate": 0.1, "max_burst": 3}


def low_pass(order, cutoff, loss, type="float32"):
    """Return a Butterworth filter's poles in the companion form of tf2ss, with a gain of 1."""
    A, B, _, _ = signal.tf2ss(*signal.butter(order, cutoff))
    C = np.eye(order)[-1:] * (1 - A[0].sum())
    plant = {"time": "discrete", "dt": 0.001, "A": A, "B": B, "C": C}
    noise = {"state": 0.01, "sensor": 0.1}
    return swobs.make_spec("low_pass", type=type, plant=plant, noise=noise, loss=loss)


def test_a_certificate_that_rounding_spoils_is_refused_with_the_wider_type():
    with pytest.raises(swobs.DesignError, match=r'badly conditioned.*type = "float64"'):
        swobs.design_observer(low_pass(6, 0.020006, RANDOM_LOSS))


@pytest.mark.parametrize("call", [swobs.design_observer, swobs.compare_methods])
def test_gains_that_rounding_makes_diverge_are_refused(call):
    with pytest.raises(swobs.DesignError, match=r'badly conditioned.*type = "float64"'):
        call(low_pass(6, 0.02, RANDOM_LOSS))


@pytest.mark.parametrize(
    "spec",
    [
        low_pass(6, 0.02, RANDOM_LOSS, "float64"),
        low_pass(4, 0.02, RANDOM_LOSS),
        low_pass(4, 0.02, {"periods": [3]}),
    ],
    ids=["in float64", "a lower order", "on a schedule"],
)
def test_what_is_not_refused_decays_under_the_longest_bursts(spec):
    design, y = swobs.design_observer(spec), np.zeros((6000, 1))
    y[np.arange(len(y)) % 4 < 3] = np.nan
    x0 = 1e-3 * np.eye(len(design.plant.states))[0]
    assert np.abs(swobs.run_observer(design, np.zeros_like(y), y, x0=x0).x[-1]).max() < 1e-20
