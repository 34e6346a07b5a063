import numpy as np

from support.renewal import renewal_design
from swobs.designer.io.design_file import read_design, write_design
from swobs.designer.model.samples import Samples


def errors_after_a_step(design, lost):
    """Return the errors of x and d with no noise, when d steps to 1 at the first sample."""
    plant = design.plant
    x = [np.zeros(len(plant.A))]
    for _ in lost[1:]:
        x.append(plant.A @ x[-1] + plant.Bd[:, 0])
    y = np.where(lost, np.nan, x @ plant.C.T)
    estimates = design.textbook(Samples(np.zeros((len(y), len(plant.inputs))), y))
    return x - estimates["x"], 1 - estimates["d"][:, 0]


def test_d_is_stale_after_a_step_and_a_blackout_shows_it():
    design, lost = renewal_design("dense"), np.zeros((501, 3), dtype=bool)
    lost[500] = True
    x_error, d_error = errors_after_a_step(design, lost)
    assert np.abs(x_error[:500]).max() < 1e-5
    np.testing.assert_allclose(d_error, 1, atol=1e-3)
    np.testing.assert_allclose(x_error[500], design.plant.Bd[:, 0], atol=1e-3)


def test_d_learns_from_blackouts():
    lost = np.zeros((10_000, 3), dtype=bool)
    lost[::10] = True
    x_error, d_error = errors_after_a_step(renewal_design("dense"), lost)
    assert abs(d_error[-1]) < 1e-3
    assert np.abs(x_error[-10:]).max() < 1e-3


def test_d_has_not_seen_this_samples_y():
    design, y = renewal_design("dense"), np.zeros((3, 3))
    y[1, 0] = 1
    estimates = design.textbook(Samples(np.zeros((3, 1)), y))
    assert estimates["x"].any(axis=1).tolist() == [False, True, True]
    assert estimates["d"].any(axis=1).tolist() == [False, False, True]


def test_a_saved_design_comes_back_the_same(tmp_path):
    design = renewal_design()
    write_design(design, tmp_path / "first.json")
    again = read_design(tmp_path / "first.json")
    write_design(again, tmp_path / "second.json")
    assert type(again) is type(design)
    assert np.array_equal(again.L, design.L)
    assert (tmp_path / "first.json").read_bytes() == (tmp_path / "second.json").read_bytes()
