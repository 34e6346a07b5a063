import re

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

from support.designs import spec_of
from support.refused import cart_without_position, suspension, tank_decoupled
from swobs.designer.errors import DesignError
from swobs.designer.methods.dropout.design import table_size
from swobs.designer.methods.dropout.feasibility import (
    decoupled_sets,
    decoupling_notes,
    require_detectable,
)
from swobs.designer.methods.task import loss_task, with_changes
from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validate_as

PROVED = "No observer exists"
ROUNDED = (
    r"No observer was found.*precision of the given numbers \(within a relative change of \de-"
)


def spec(A, C, Bd=None, time="discrete", dt=0.1, loss=None, **observer):
    plant = {"A": A, "C": C} | ({} if Bd is None else {"Bd": Bd})
    plant = {key: np.array(value, float).tolist() for key, value in plant.items()}
    data = {"name": "test", "plant": plant | {"time": time, "dt": dt}, "loss": loss or {}}
    return validate_as(Spec, data | {"observer": {"method": "luenberger"} | observer})


def refusal(spec):
    try:
        require_detectable(loss_task(spec, spec.observer.method))
    except DesignError as error:
        return str(error)
    return ""


def with_sensors(refused, states):
    given = refused()
    C = given.plant.C + np.eye(len(given.plant.A))[states].tolist()
    names = [f"y{i + 1}" for i in range(len(C))]
    return refused(plant={"C": C}, noise={"sensor": 1e-3}, loss={"reliable": names[2:]})


@pytest.mark.parametrize(
    ("refused", "message"),
    [
        (cart_without_position, r'exists: with "y1" lost for ever.* z = 1 \(in "x1"\)'),
        (suspension, r'exists: even with no channel lost.* z = 1 \(in "x1" and "d1"\)'),
        (tank_decoupled, r'unknown-input observer exists: with "y1" lost.*rank 1.*rank 2'),
    ],
)
def test_a_published_plant_is_refused(refused, message):
    with pytest.raises(DesignError, match=message):
        design_observer(refused())


def without_memory(spec):
    """Return a spec that is harder to certify, and spares the search for a more accurate table."""
    task = loss_task(with_changes(spec, loss={"max_burst": 0}), spec.observer.method)
    smallest = table_size(task.losses, len(task.model.Az), spec.type, 1)
    return with_changes(spec, observer={"table_bytes": smallest})


WAYS_OUT = [
    (cart_without_position, "loss.max_lost = 0", {"loss": {"max_lost": 0}}),
    (cart_without_position, '"y1" under loss.reliable', {"loss": {"reliable": ["y1"]}}),
    (cart_without_position, 'sensor of "x1"', [0]),
    (suspension, '"luenberger"', {"observer": {"method": "luenberger"}}),
    (suspension, 'sensor of "x1"', [0]),
    (tank_decoupled, '0 and loss.max_burst = "max"', {"loss": {"max_lost": 0, "max_burst": "max"}}),
    (tank_decoupled, '"luenberger"', {"observer": {"method": "luenberger"}}),
    (tank_decoupled, 'sensors of "x3" and "x4"', [2, 3]),
]


@pytest.mark.parametrize(("refused", "words", "change"), WAYS_OUT)
def test_each_way_out_leads_to_a_design(refused, words, change):
    assert words in refusal(refused())
    changed = with_sensors(refused, change) if isinstance(change, list) else refused(**change)
    assert design_observer(without_memory(changed)).decay <= 0.9995


def test_a_way_that_leads_nowhere_is_not_offered():
    assert not re.search("decay|method", refusal(cart_without_position()))
    assert not re.search("decay|loss.", refusal(suspension()))
    assert not re.search('loss.reliable|"do"', refusal(tank_decoupled()))


def test_the_smallest_loss_set_is_named():
    C = [[0, 1], [1, 0], [0, 1], [1, 1]]
    message = refusal(spec(np.diag([1.1, 0.5]), C, loss={"max_lost": 3}))
    assert 'with "y2" and "y4" lost' in message
    assert "max_lost = 1" in message


def test_a_burst_may_hide_anything():
    assert not refusal(spec(np.diag([1.1, 1]), np.eye(2), loss={"max_burst": 5}))


@pytest.mark.parametrize(("time", "pole"), [("discrete", 0.98), ("continuous", -0.2)])
def test_a_stable_hidden_mode_matters_only_if_slower_than_the_decay(time, pole):
    plant = np.diag([pole, 0.5]), [[0, 1]]
    message = refusal(spec(*plant, time=time, decay=0.95))
    assert "exists that beats the decay 0.95" in message
    offered = float(re.search(r"observer.decay = (0\.\d+)", message)[1])
    assert design_observer(spec(*plant, time=time, decay=offered)).decay <= offered
    assert not refusal(spec(*plant, time=time))


@pytest.mark.parametrize(
    ("time", "block", "mode"),
    [
        ("discrete", [[0.6, 0.8], [-0.8, 0.6]], "0.6 +/- 0.8j"),
        ("discrete", [[1, 1], [0, 1]], '1 (in "x1")'),
        ("discrete", [[-1, 0], [0, 0.1]], "-1 "),
        ("continuous", [[0, 1], [-4, 0]], f"{np.cos(0.2):.6g} +/- {np.sin(0.2):.6g}j"),
        ("continuous", [[0, 1], [0, 0]], '1 (in "x1")'),
    ],
)
def test_a_hidden_mode_on_the_circle_is_proved(time, block, mode):
    message = refusal(spec(block_diag(block, 0.5), [[0, 0, 1]], time=time))
    assert message.startswith(PROVED)
    assert f"z = {mode}" in message


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_a_weak_coupling_hides_nothing(time):
    assert not refusal(spec([[1, 0], [1e-12, 0.5]], [[0, 1]], time=time))
    assert not refusal(spec(np.diag([1, 0.5]), [[1e-12, 1]], time=time))
    assert not refusal(spec([[0.5]], [[1]], [[1e-12]], time=time, method="do"))


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("method", ["do", "uio"])
@pytest.mark.parametrize("state", range(4))
def test_units_hide_nothing(state, method, factor):
    given, scale = spec_of("cart_pendulum").plant, np.where(np.arange(4) == state, factor, 1)
    A, Bd, C = scale[:, None] * given.A / scale, scale[:, None] * given.Bd, given.C / scale
    assert not refusal(spec(A, C, Bd, "continuous", given.dt, method=method))
    assert "z = 1 " in refusal(spec(A, C[1:], Bd, "continuous", given.dt, method=method))


def planted(seed, n, hidden):
    """Return A and C in whole numbers, and a whole change of basis whose inverse is whole too."""
    random = np.random.default_rng(seed)
    A, C = random.integers(-9, 10, (n, n)), random.integers(1, 10, (2, n))
    if hidden:
        A[:, 0], C[:, 0], A[0, 0] = 0, 0, 21
    T = np.eye(n) + np.tril(random.integers(-1, 2, (n, n)), -1)
    return A, C, T


@pytest.mark.parametrize("hidden", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_a_planted_mode_is_proved_only_if_it_is_exact(seed, hidden):
    A, C, T = planted(seed, 3 + seed, hidden)
    inverse = np.linalg.inv(T).round()
    whole = refusal(spec(T @ A @ inverse / 20, C @ inverse))
    T = np.linalg.qr(np.random.default_rng(seed).normal(size=A.shape))[0]
    turned = refusal(spec(T @ A @ T.T / 20, C @ T.T))
    if hidden:
        assert re.match(rf"{PROVED}.* z = 1\.05 ", whole)
        assert re.match(ROUNDED, turned)
        assert "z = 1.05 " in turned
    else:
        assert whole == turned == ""


def test_a_mode_hidden_to_ten_digits_is_not_called_proved():
    A, C = [[-1, 0.3333333333], [3.141592654, -1.047197551]], [[3, -1]]
    assert re.match(ROUNDED, refusal(spec(A, C, time="continuous")))


def test_sampling_can_hide_an_oscillation():
    plant = [[0, 1], [-((10 * np.pi) ** 2), 0]], [[1, 0]]
    message = refusal(spec(*plant, time="continuous", dt=0.1))
    assert re.match(ROUNDED, message)
    assert re.search(r'hides the oscillation at z = -1 \(in "x2"\).*Change plant\.dt', message)
    assert not refusal(spec(*plant, time="continuous", dt=0.09))
    assert not refusal(spec(plant[0], np.eye(2), time="continuous", dt=0.1))


def test_a_zero_hides_only_the_disturbance_of_its_frequency():
    notch = np.eye(3, k=1), [[1, -1, 1]], [[0], [0], [1]]  # zeros at a sixth of the sampling rate
    sinusoid = {"method": "do", "disturbance_model": "sinusoid"}
    assert "z = 0.5 +/- 0.866025j" in refusal(spec(*notch, frequency=10 / 6, **sinusoid))
    assert not refusal(spec(*notch, frequency=1, **sinusoid))
    assert not refusal(suspension(observer=sinusoid | {"frequency": 2}))
    assert refusal(suspension(observer={"disturbance_model": "ramp"})).startswith(PROVED)


@pytest.mark.parametrize("method", ["do", "uio"])
def test_idle_columns_of_bd_are_named(method):
    plant = 0.5 * np.eye(2), np.eye(2)
    twice, zero = (
        refusal(spec(*plant, Bd, method=method)) for Bd in ([[1, 2], [3, 6]], [[0, 1], [0, 1]])
    )
    assert '"d1" and "d2" are dependent' in twice
    assert '"d1" is zero' in zero
    assert ("exists" in twice) == (method == "do")


def test_two_frequencies_may_share_a_column():
    models = {"disturbance_model": ["constant", "sinusoid"], "frequency": 1}
    assert not refusal(spec([[0.5]], [[1]], [[1, 1]], method="do", **models))


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize(("zero", "refused"), [(1.2, True), (-1, True), (0.9, True), (0.89, False)])
def test_a_zero_on_or_outside_the_circle_rules_out_decoupling(zero, refused, copies):
    plant = [[0, 1], [0, 0]], [[-zero, 1]] * copies, [[0], [1]]
    message = refusal(spec(*plant, method="uio", decay=0.9))
    assert (
        bool(re.match(rf"No unknown-input observer exists.*zero at z = {zero} ", message))
        == refused
    )
    assert bool(message) == refused


def test_a_zero_that_sampling_makes_is_proved():
    plant = np.eye(3, k=1), [[1, 0, 0]], [[0], [0], [1]]
    zero = control.c2d(control.ss(plant[0], plant[2], plant[1], 0), 0.1).zeros().real.min()
    message = refusal(spec(*plant, time="continuous", method="uio"))
    assert message.startswith("No unknown-input observer exists")
    assert f"z = {zero:.6g} " in message


def test_a_rank_lost_only_to_rounding_is_not_called_proved():
    plant = [[0.5, 0], [0, 0.2]], [[1, -1]]
    assert "observer exists" in refusal(spec(*plant, [[1], [1]], method="uio"))
    assert "was found" in refusal(spec(*plant, [[1], [1 + 1e-15]], method="uio"))


def notes_of(example):
    task = loss_task(spec_of(example, observer={"method": "hybrid"}), "hybrid")
    return " ".join(decoupling_notes(task, decoupled_sets(task)))


def test_the_notes_say_what_is_not_decoupled_and_what_is_noisy():
    assert re.match(
        r'With "y2" lost, .* not decoupled.*zero at z = -3\.4', notes_of("two_mass_drive")
    )
    assert re.match(r"Decoupling amplifies noise.* about [12]\d times", notes_of("cart_pendulum"))
    assert notes_of("aircraft") == ""
