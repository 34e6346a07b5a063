from dataclasses import replace

import numpy as np
import pytest

from support.designs import spec_of
from swobs.designer.model.plant import sampled_modes
from swobs.designer.numerics.scaling import equilibrate, state_scales


def test_a_scale_is_the_deviation_that_the_noise_builds_up():
    scale = state_scales(np.diag([0.5, 1.0]), np.diag([4.0, 9.0]))
    assert scale**2 == pytest.approx([4 * (1 + 0.5**2 + 0.5**4), 9 * 3])


def test_an_unstable_plant_counts_as_marginally_stable():
    assert state_scales(np.array([[1e200]]), np.eye(1)) ** 2 == pytest.approx([2])


def test_a_state_that_no_noise_reaches_gets_what_the_sensors_resolve_or_else_1():
    A, Q, C = np.eye(3), np.diag([1.0, 0, 0]), np.array([[0, 2.0, 0]])
    assert state_scales(A, Q, C, np.array([9.0])) ** 2 == pytest.approx([4, 9 / (3 * 2**2), 1])
    assert state_scales(A, Q) == pytest.approx([2, 1, 1])


def test_of_several_modes_the_largest_counts():
    A = np.array([np.diag([1.0, 0]), np.diag([0, 1.0])])
    assert state_scales(A, np.eye(2)) ** 2 == pytest.approx([3, 3])


@pytest.mark.parametrize("R", [None, np.array([0.1, 0.0])])
@pytest.mark.parametrize("modes", [(), (3,)])
def test_scales_follow_the_units_of_the_states(modes, R):
    random, S = np.random.default_rng(0), np.array([1e6, 1, 1e-6, 1e6])
    A, C = np.triu(random.normal(size=(*modes, 4, 4))), random.normal(size=(*modes, 2, 4))
    Q = np.diag([0, 1.0, 0, 0])  # it reaches the first two states only
    changed = state_scales(A * S[:, None] / S, Q * S[:, None] * S, C / S, R)
    assert changed / S == pytest.approx(state_scales(A, Q, C, R))


def test_equilibration_follows_the_units_of_the_states_in_powers_of_two():
    modes = sampled_modes(spec_of("descriptor"))
    S = np.ones(len(modes[0].states))
    S[0] = 2.0**20
    changed = [replace(mode, E=mode.E / S, A=mode.A / S, C=mode.C / S) for mode in modes]
    shift = np.log2(equilibrate(changed).state / equilibrate(modes).state / S)
    assert (shift == shift.round()).all()
    assert np.ptp(shift) <= 1
