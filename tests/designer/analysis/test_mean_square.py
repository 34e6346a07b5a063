import itertools
from fractions import Fraction

import numpy as np
import pytest

from support.designs import design_of
from support.made_up import counting_memory, made_up_design
from swobs.designer.analysis.covariance import find_mean_square_certificate
from swobs.designer.analysis.mean_square import mean_square_bound
from swobs.designer.arrays import spectral_radius
from swobs.designer.errors import CheckError
from swobs.designer.methods.dropout.synthesis import add_mean_square_certificate
from swobs.designer.spec.schema import LossSpec

BURSTY = {"rate": [0.1, 0.3], "mean_burst": [3.0, 1.0]}


def random_design(**keys):
    design = made_up_design(states=3, outputs=2, method="luenberger", **keys)
    changes = {"Az": 1.5 * design.Az, "K": 20 * design.K, "factors": np.eye(3)[None]}
    return design.model_copy(update=changes)


def true_decay(design):
    """Return the root of the spectral radius of the second moment's map, entry by entry."""
    F = design.error_dynamics().F
    sets, size = design.losses.count, F[0].size
    chances = np.broadcast_to(design.losses.transitions, (sets, sets))
    moments = np.zeros((len(F), size, len(F), size))
    for (h, last), s in itertools.product(np.ndindex(design.memory.shape), range(sets)):
        entry = design.memory[h, last] * sets + s
        moments[entry, :, h * sets + last] = chances[last, s] * np.kron(F[entry], F[entry])
    return np.sqrt(spectral_radius(moments.reshape(len(F) * size, -1)))


def test_independent_losses_give_the_radius_of_the_mean_kronecker_square():
    design = random_design(rate=[0.1, 0.3])
    F = design.error_dynamics().F
    mean = sum(p * np.kron(f, f) for p, f in zip([0.63, 0.07, 0.27, 0.03], F, strict=True))
    least = np.sqrt(spectral_radius(mean))
    assert (
        least <= add_mean_square_certificate(design).mean_square_decay <= least + 0.1 * (1 - least)
    )


@pytest.mark.parametrize("memory", [None, counting_memory(3, 4)])
@pytest.mark.parametrize("keys", [{"rate": [0.0, 0.3]}, BURSTY, BURSTY | {"rate": [0.2, 0.0]}])
def test_the_decay_is_just_above_that_of_the_markov_jump_system(keys, memory):
    design = random_design(memory=memory, **keys)
    least = true_decay(design)
    assert (
        least <= add_mean_square_certificate(design).mean_square_decay <= least + 0.1 * (1 - least)
    )


def test_the_units_of_the_states_do_not_matter():
    design, unit = random_design(**BURSTY), np.array([1e-9, 1.0, 1e9])
    changes = {
        "Az": design.Az * unit[:, None] / unit,
        "Cz": design.Cz / unit,
        "K": design.K * unit[:, None],
        "factors": design.factors / unit,
    }
    rescaled = add_mean_square_certificate(design.model_copy(update=changes)).mean_square_decay
    assert rescaled == pytest.approx(
        add_mean_square_certificate(design).mean_square_decay, abs=1e-3
    )


def scalar_design(**keys):
    """Return x[k+1] = 2 x with a perfect sensor. The variance is bounded if 4 p(stay) < 1."""
    design = made_up_design(states=1, outputs=1, method="luenberger", max_burst=2, **keys)
    one = np.ones((1, 1, 1))
    gains = np.reshape([1.0, 0.0], (1, 2, 1, 1))
    return design.model_copy(update={"Az": 2 * one[0], "Cz": one[0], "K": gains, "factors": one})


@pytest.mark.parametrize(
    ("keys", "holds"),
    [
        ({"rate": 0.249}, True),
        ({"rate": 0.25}, False),
        ({"rate": 0.251}, False),
        ({"rate": 0.01, "mean_burst": 1.33}, True),
        ({"rate": 0.01, "mean_burst": 1.34}, False),
    ],
)
def test_the_certificate_ends_at_the_critical_loss_and_a_warning_begins(keys, holds):
    design = add_mean_square_certificate(scalar_design(**keys))
    assert (design.mean_square_decay is not None) == holds
    assert any(sentence.startswith("Warning") for sentence in design.guarantee()) != holds


def test_none_is_needed_without_losses():
    assert add_mean_square_certificate(scalar_design(rate=0.0)).mean_square_factors is None


def test_the_bound_allows_for_its_own_rounding():
    design, random = scalar_design(rate=0.5), np.random.default_rng(0)
    for T, *F in random.uniform(0.1, 1, (200, 3)).tolist():
        matrices, factors = np.reshape(F, (2, 1, 1)), np.full((1, 1, 1), T)
        bound = mean_square_bound(
            design.losses, design.memory, matrices, matrices, 0 * matrices, factors
        )
        assert Fraction(bound) ** 2 >= sum(Fraction(f) ** 2 for f in F) / 2


@pytest.fixture(scope="module")
def certified():
    design = design_of("dc_motor", loss={"mean_burst": 2.0})
    assert design.mean_square_decay < 1
    return design


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("mean_square_decay", lambda design: true_decay(design) - 1e-6, "does not hold"),
        ("mean_square_decay", lambda design: 1.0, "decay below 1"),
        ("mean_square_decay", lambda design: None, "decay below 1"),
        ("mean_square_factors", lambda design: None, "needs its factors"),
        ("mean_square_factors", lambda design: design.mean_square_factors[1:], "shape"),
        ("mean_square_factors", lambda design: 0 * design.mean_square_factors, "does not hold"),
        ("mean_square_factors", lambda design: design.mean_square_factors[::-1], "does not hold"),
    ],
)
def test_a_tampered_certificate_is_refused(certified, field, change, message):
    with pytest.raises(CheckError, match=message):
        certified.model_copy(update={field: change(certified)}).check()


def test_a_certificate_does_not_pass_for_heavier_losses(certified):
    heavier = LossSpec(**dict(certified.spec.loss) | {"rate": 0.6, "mean_burst": 30.0})
    fields = {name: getattr(certified, name) for name in type(certified).model_fields}
    spec = certified.spec.model_copy(update={"loss": heavier})
    with pytest.raises(CheckError, match="typical losses does not hold"):
        type(certified)(**fields | {"spec": spec}).check()


@pytest.mark.parametrize("seed", range(6))
def test_rounding_costs_a_slow_oblique_mode_little_more_than_it_can_do(seed):
    random, design = np.random.default_rng(seed), random_design(rate=[0.1, 0.3])
    losses, basis = design.losses, np.linalg.qr(random.normal(size=(3, 3))).Q
    F = np.array([basis * [1 - 1e-5, *random.uniform(-0.9, 0.9, 2)] @ basis.T for _ in range(4)])
    E, slow = 1e-6 * abs(F), np.sign(basis[:, 0])
    worst = F + E * np.outer(slow, slow)
    moments = sum(p * np.kron(f, f) for p, f in zip(losses.probabilities, worst, strict=True))
    least = np.sqrt(spectral_radius(moments))
    decay, _ = find_mean_square_certificate(losses, design.memory, F, abs(F), E, np.eye(3))
    assert least <= decay <= least + 0.1 * (1 - least)
