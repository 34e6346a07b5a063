import numpy as np
import pytest

from support.descriptor import random_descriptor
from support.designs import design_of
from swobs.designer.model.samples import concatenate_samples

DESIGNS = [
    lambda: design_of("descriptor", type="float64"),
    lambda: random_descriptor(0, 2),
    lambda: random_descriptor(1, 3, 1e6),
    lambda: random_descriptor(2, 4),
]


@pytest.mark.parametrize("make", DESIGNS)
def test_the_simulation_meets_the_equations_and_the_error_falls_to_rounding(make):
    design = make()
    samples = concatenate_samples(list(design.simulate(1200)))
    x, d, u = samples.truth["x"], samples.truth["d"], samples.u - design.plant.u_offset
    for k in range(len(samples) - 1):
        now, then = (design.modes[mode - 1] for mode in samples.mode[k : k + 2])
        phi = design.phi(x[k], samples.u[k], k)
        right = now.A @ x[k] + now.B @ u[k] + now.Bd @ d[k] + now.H @ phi
        assert np.abs(then.E @ x[k + 1] - right).max() < 1e-10
    peak = np.abs(x).max(axis=0)
    assert (x[600:].std(axis=0) > 0.02 * peak).all()
    assert (np.abs(design.textbook(samples)["x"] - x)[-100:] < 1e-10 * peak).all()


def test_a_plant_that_nothing_holds_stays_bounded():
    growing = {"phi": ["0.9 * x2", "0.9 * x1"]}
    design = design_of("lipschitz", plant={"A": [[0.99, 0], [0.3, 0.99]]}, nonlinearity=growing)
    samples = concatenate_samples(list(design.simulate(1000)))
    assert np.abs(samples.truth["x"]).max() < 1e5
    assert 0 < (np.abs(samples.truth["w"]).max(axis=1) > 1e-9).sum() < 20
