import numpy as np
import pytest
from scipy.signal import cont2discrete

from support.plants import plain_spec
from swobs.designer.registry import design_observer

SHIP = (
    [[0, 1, 0, 0], [0, -1 / 107, 0, 0], [0, 0, 0, 1], [0, 0, -0.64, -0.16]],
    [[0], [0.185 / 107], [0], [0]],
    [[1, 0, 0, 1]],
    0.1,
)
PENDULUM = (
    [[0, 0, 1, 0], [0, 0, 0, 1], [0, 149.3, -0.0104, 0], [0, 261.6, -0.0103, 0]],
    [[0], [0], [49.7], [49.1]],
    [[1, 0, 0, 0], [0, 1, 0, 0]],
    0.005,
)


@pytest.mark.parametrize(("A", "Bd", "C", "dt"), [SHIP, PENDULUM])
def test_a_plant_whose_fastest_gains_do_not_survive_rounding_gets_slower_ones(A, Bd, C, dt):
    A, Bd, *_ = cont2discrete((np.array(A), np.array(Bd), np.array(C), 0), dt)
    plant = {"E": np.eye(4).tolist(), "A": A.tolist(), "Bd": Bd.tolist(), "C": C}
    design = design_observer(plain_spec("descriptor", plant))
    assert np.abs(np.linalg.eigvals(design.Pi)).max() < design.decay < 1
