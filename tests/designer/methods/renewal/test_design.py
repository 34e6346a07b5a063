from functools import reduce
from itertools import product

import numpy as np
import pytest

from support.edits import edited
from support.renewal import renewal_design, renewal_spec
from swobs.designer.arrays import round_to_type, spectral_radius
from swobs.designer.errors import CheckError
from swobs.designer.io.design_file import read_design, write_design
from swobs.designer.model.samples import Samples


def with_entry(values, place, value):
    values = values.copy()
    values[place] = value
    return values


def test_no_worst_case_decay_is_reported_and_the_specs_is_said_to_be_unmet():
    design = renewal_design()
    assert design.figures()["decay"] is None
    assert "observer.decay = 0.9995 is not met" in design.guarantee()[-1]
    assert "stale" in " ".join(design.guarantee())


@pytest.mark.parametrize("loss", [{}, {"mean_burst": 2}])
def test_the_mean_square_decay_bounds_that_of_the_second_moments(loss):
    design = renewal_design("dc_motor", loss=loss)
    chances = np.broadcast_to(design.losses.transitions, (4, 4))
    squares = [np.kron(F, F) for F in design.law.error_matrices(design.L)]
    moments = np.block([[chances[last, s] * squares[s] for last in range(4)] for s in range(4)])
    assert spectral_radius(moments) ** 0.5 <= design.mean_square_decay < 1


def test_no_periodic_pattern_of_the_first_branch_beats_the_state_decay():
    design = renewal_design()
    assert design.certified_lost == 1
    F = design.law.error_matrices(design.L)[[0, 1, 2, 4, 8], :8, :8]
    worst = max(spectral_radius(reduce(np.matmul, cycle)) for cycle in product(F, repeat=4))
    assert worst**0.25 <= design.state_decay < 1


TAMPERINGS = {
    "proves the state_decay": lambda d: {"state_decay": 0.5},
    "proves the mean_square_decay": lambda d: {"mean_square_decay": 0.5},
    "needs less than 1": lambda d: {"mean_square_decay": 1.0},
    "state_decay inf": lambda d: {"state_factors": 0 * d.state_factors},
    "mean_square_decay inf": lambda d: {"mean_square_factors": 0 * d.mean_square_factors},
    "has the shape": lambda d: {"state_factors": d.mean_square_factors},
    "certified_lost": lambda d: {"certified_lost": 2},
    "does not hold": lambda d: {"L": 8 * d.L},
    r"proves the mean_square_decay [1-9]\.": lambda d: {"L": with_entry(d.L, np.s_[:, 4:], 0)},
    "lost channel": lambda d: {"L": with_entry(d.L, (1, 0, 0), 1)},
    "not a float32": lambda d: {"L": d.L * (1 + 1e-12)},
    "M is not": lambda d: {"M": round_to_type(1.001 * d.M, "float32")},
    "A is not": lambda d: {"A": round_to_type(0.999 * d.A, "float32")},
    "not the one": lambda d: {"method": "hybrid"},
    "as constant": lambda d: {"spec": renewal_spec(observer={"disturbance_model": "ramp"})},
    "pole region": lambda d: {"spec": renewal_spec(observer={"pole_radius": 0.9})},
    "proves the mean_square": lambda d: {"spec": renewal_spec(loss={"rate": 0.001})},
}


@pytest.mark.parametrize("complaint", TAMPERINGS)
def test_a_tampered_design_is_refused(complaint):
    design = renewal_design()
    edited(design).check()
    with pytest.raises(CheckError, match=complaint):
        edited(design, **TAMPERINGS[complaint](design)).check()


def test_a_proof_for_no_loss_does_not_pass_for_one_lost():
    design = renewal_design("dc_motor")
    assert design.certified_lost == 0
    assert "While no channel is lost" in design.guarantee()[0]
    with pytest.raises(CheckError, match="proves the state_decay"):
        edited(design, certified_lost=1).check()


def test_whichever_channel_is_not_said_of_a_reliable_one():
    name = renewal_design().plant.outputs[3]
    design = renewal_design(loss={"reliable": [name]})
    assert f'"{name}" must never be lost.' in design.guarantee()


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
