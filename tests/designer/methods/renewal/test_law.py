import numpy as np
import pytest

from support.renewal import renewal_design
from swobs.designer.methods.renewal.law import first_branch
from swobs.designer.model.samples import Samples


@pytest.mark.parametrize("seed", range(3))
def test_the_first_branch_has_an_eigenvalue_of_1_for_any_gains(seed):
    design = renewal_design("dense")
    L = np.random.default_rng(seed).normal(size=design.L.shape) * (design.L != 0)
    distances = np.abs(np.linalg.eigvals(design.law.error_matrices(L)) - 1).min(axis=1)
    assert distances[first_branch(design.losses)].max() < 1e-12
    assert distances[0b011] > 1e-4


def test_at_most_one_lost_group_takes_the_first_branch():
    design = renewal_design(loss={"groups": [list(renewal_design().plant.outputs[2:])]})
    assert np.flatnonzero(first_branch(design.losses)).tolist() == [0, 1, 2, 4]


def test_m_is_the_published_one():
    design = renewal_design("dense")
    C, Bd = design.plant.C, design.plant.Bd
    np.testing.assert_allclose(design.M[0], Bd @ np.linalg.pinv(C @ Bd), rtol=1e-6)
    np.testing.assert_allclose(design.M[1][:, 1:], Bd @ np.linalg.pinv(C[1:] @ Bd), rtol=1e-6)


def test_the_certified_matrices_are_the_error_of_the_recursion():
    design, random = renewal_design("dense", type="float64"), np.random.default_rng(0)
    sets, x, d = random.integers(8, size=30), [random.normal(size=4)], np.array([0.7])
    z, errors = np.concatenate([x[0] - design.Bd @ d, np.zeros(4), d, d]), []
    E, F = design.law.state_errors(), design.law.error_matrices(design.L)
    for s in sets:
        errors.append([*E[s] @ z, z[-1]])
        z = F[s] @ z
        x.append(design.A @ x[-1] + design.Bd @ d)
    y = np.where(design.losses.received[sets], x[:-1] @ design.C.T, np.nan)
    estimates = design.textbook(Samples(np.zeros((30, 1)), y))
    actual = np.hstack([x[:-1] - estimates["x"], d - estimates["d"]])
    np.testing.assert_allclose(errors, actual, atol=1e-9)
