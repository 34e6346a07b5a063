import numpy as np
import pytest

from swobs.designer.methods.multirate.lifting import lifted_l2_gain
from swobs.designer.methods.multirate.problem import PeriodicErrorSystem


@pytest.mark.parametrize("frame", [1, 2, 50])
def test_a_sharp_resonance_has_its_closed_form_however_it_is_framed(frame):
    a = 0.999 * np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    errors = PeriodicErrorSystem(
        np.tile(a, (frame, 1, 1)), np.tile(np.eye(2), (frame, 1, 1)), np.eye(2)
    )
    assert lifted_l2_gain(errors) == pytest.approx(1 / (1 - 0.999), rel=1e-6)
