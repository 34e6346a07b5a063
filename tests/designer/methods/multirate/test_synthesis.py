from functools import reduce

import numpy as np
import pytest

from support.designs import design_of, spec_of
from support.multirate import dense_lifted_gain, plant, scheduled, sdp_gamma
from swobs.designer.errors import CheckError, DesignError, InputError
from swobs.designer.methods.multirate import synthesis
from swobs.designer.registry import design_observer

DEMO = spec_of("multirate").plant
A, Bd, C = (np.array(matrix) for matrix in (DEMO.A, DEMO.Bd, DEMO.C))


def true_decay(design):
    monodromy = reduce(lambda F, L: (design.A - L @ design.C) @ F, design.L, np.eye(len(design.A)))
    return np.abs(np.linalg.eigvals(monodromy)).max() ** (1 / len(design.L))


@pytest.mark.parametrize(
    ("periods", "offsets", "growth", "optimum"),
    [  # The optima of the paper's semidefinite program.
        ([2, 3], [0, 0], 1, 4.9066),
        ([1, 1], [0, 0], 1, 2.6894),
        ([2, 0], [0, 0], 1, 4.9161),
        ([0, 3], [0, 0], 1, 53.414),
        ([6, 6], [0, 0], 1, 13.490),
        ([3, 3], [0, 0], 1, 6.5377),
        ([3, 3], [0, 1], 1, 4.8014),
        ([3, 3], [0, 2], 1, 4.9734),
        ([2, 3], [0, 0], 1.1, 5.4467),
    ],
)
def test_gamma_is_the_least_and_lifting_confirms_it(periods, offsets, growth, optimum):
    design = scheduled(periods, offsets, plant={"A": (growth * A).tolist()})
    assert design.gamma == pytest.approx(optimum, rel=1e-4)
    assert 0.9999 * design.gamma < dense_lifted_gain(design, Bd, 1, np.eye(3)) <= design.gamma
    assert true_decay(design) <= design.decay < true_decay(design) + 1e-3


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(4))
def test_a_random_weighted_plant_matches_the_semidefinite_program(seed):
    random = np.random.default_rng(seed)
    A, C, Bd = (random.normal(size=shape) for shape in ((4, 4), (2, 4), (4, 2)))
    A *= 1.1 / np.abs(np.linalg.eigvals(A)).max()
    sensor, weight = [0.3, 2.0], [1, 0, 3, 0.5]
    design = scheduled(
        *([2, 4], [seed, 1]),
        plant=plant(A.tolist(), C.tolist(), Bd.tolist()),
        noise={"disturbance": [1, 0.5], "state": 0.1, "sensor": sensor},
        observer={"weight": weight},
    )
    signals = np.hstack([Bd * [1, 0.5], 0.1 * np.eye(4)]), np.array(sensor), np.diag(weight)
    assert design.gamma == pytest.approx(sdp_gamma(design, *signals), rel=1e-3)
    assert 0.999 * design.gamma < dense_lifted_gain(design, *signals) <= design.gamma


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_gamma_does_not_depend_on_a_states_unit(factor):
    T = np.array([1, factor, 1])
    changed = plant((A * T[:, None] / T).tolist(), (C / T).tolist(), (Bd * T[:, None]).tolist())
    design = design_of("multirate", plant=changed, observer={"weight": (1 / T).tolist()})
    assert design.gamma == pytest.approx(4.9066, rel=1e-4)


def test_a_long_frame_of_an_unstable_plant_has_the_closed_form():
    # A perfect sensor resets the error, which then sums the disturbance until the next sample.
    design = scheduled(1000, plant=plant([[1.01]], [[1]], [[1]]), noise={"sensor": 0})
    ages = np.subtract.outer(np.arange(1000), np.arange(1000))
    assert design.gamma == pytest.approx(np.linalg.norm(np.tril(1.01**ages), 2), rel=1e-3)


@pytest.mark.parametrize("decay", [0.9, 0.5])
def test_a_decay_is_met_at_a_small_cost_in_gamma(decay):
    design = design_of("multirate", observer={"decay": decay})
    assert true_decay(design) <= design.decay <= decay
    assert 4.9066 < dense_lifted_gain(design, Bd, 1, np.eye(3)) <= design.gamma < 1.1 * 4.9066
    assert "may not be the least" in design.notes[0]


def test_a_decay_that_holds_anyway_changes_no_gain():
    loose = design_of("multirate", observer={"decay": 0.99})
    assert np.array_equal(loose.L, design_of("multirate").L)


def test_state_noise_is_assumed_only_if_nothing_else_disturbs_the_plant():
    assert design_of("multirate", noise={"state": 0}).gamma == design_of("multirate").gamma
    bare = {"plant": {"Bd": None}, "noise": {"disturbance": None}}
    assumed = design_of("multirate", **bare)
    assert assumed.notes[0].startswith("Assumed noise.state = 0.01.")
    gain = dense_lifted_gain(assumed, 0.01 * np.eye(3), 1, np.eye(3))
    assert assumed.gamma == pytest.approx(gain, rel=1e-3)


def test_a_mode_that_no_noise_reaches_is_still_made_to_fade():
    bias = plant([[0.9, 0], [0, 1]], [[1, 1], [1, 0]], [[1], [0]])
    assert true_decay(design_of("multirate", plant=bias)) < 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"observer": {"weight": 0}}, "zero for every state"),
        ({"noise": {"disturbance": 0}}, "Nothing disturbs"),
        ({"noise": {"sensor": 1e200}}, "Change the units"),
        ({"observer": {"weight": 1e-200}}, "Change the units"),
        ({"plant": {"B": [[1e39], [0], [0]]}}, "too large for float32"),
        ({"plant": {"states": ["a", "due", "c"]}}, 'the title "due"'),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        design_of("multirate", **changes)


def test_a_gamma_that_lifting_contradicts_is_not_delivered(monkeypatch):
    monkeypatch.setattr(synthesis, "lifted_l2_gain", lambda errors: 4.91)
    with pytest.raises(CheckError, match="above the certified"):
        design_observer(spec_of("multirate"))


def test_a_simulation_keeps_to_the_schedule_and_to_gamma():
    design = scheduled([3, 7], [1, 0], noise={"sensor": 0})
    first, second = design.simulate(2100)
    sampled = np.isfinite(np.vstack([first.y, second.y]))
    assert np.array_equal(sampled, np.arange(2100)[:, None] % [3, 7] == [1, 0])
    error = design.textbook(first)["x"] - first.truth["x"]
    assert 0.3 < np.linalg.norm(error) / np.linalg.norm(first.truth["d"]) / design.gamma < 1


def test_the_best_stagger_of_the_demo_is_offset_one():
    design = scheduled(3, "best")
    assert (design.offsets, design.gamma) == ([0, 1], pytest.approx(4.8014, rel=1e-4))
    assert design.notes[0] == "Chose loss.offsets = [0, 1], the best of all 3 staggers."


def test_the_search_passes_over_offsets_that_have_no_observer():
    twice = plant([[0, 1.01], [-1.01, 0]], [[1, 0], [1, 0]], [[1], [1]])
    with pytest.raises(DesignError, match=r'No observer exists.*loss.offsets = "best"'):
        scheduled(2, 0, plant=twice)
    assert scheduled(2, "best", plant=twice).offsets == [0, 1]


def test_too_many_staggers_are_searched_in_part_and_the_note_says_so(monkeypatch):
    monkeypatch.setattr(synthesis, "_MAX_TRIALS", 40)
    design = scheduled(8, "best", plant=plant([[1]], [[1]] * 4, [[1]]))
    assert sorted(offset % 2 for offset in design.offsets) in ([0] * 4, [1] * 4)
    assert len(set(design.offsets)) == 4  # equal sensors do best when evenly spread
    assert "one may be better" in design.notes[0]
