"""A slice of the soak, and bad designs that it must catch."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import swobs
from soak.__main__ import main
from soak.plants import FAMILIES, KINDS, family_of, kind_of
from soak.sensors import attack_sensors
from soak.trial import attack, run_trial, spec_of
from support.sensors import design_named
from swobs.designer.analysis.bounds import Figure

SLICE = (10, 71, 22, 43, 34, 5, 56, 17, 38, 19)


@cache
def design_of(family):
    return swobs.design_observer(spec_of(next(seed for seed in SLICE if family_of(seed) == family)))


def broken_claims(design, **changes):
    return {each.claim for each in attack(design.model_copy(update=changes)) if not each.holds}


def test_the_slice_has_every_family_and_kind():
    assert {*map(family_of, SLICE), *map(kind_of, SLICE)} == {*FAMILIES, *KINDS}


@pytest.mark.parametrize("seed", SLICE, ids=lambda seed: f"{seed}-{family_of(seed)}")
def test_the_c_keeps_to_every_claim(seed):
    findings = attack(design_of(family_of(seed)), seed)
    assert [each for each in findings if not each.holds] == []
    assert max(each.share for each in findings) > 0.01


def test_the_bound_of_a_state_that_fades_at_once_counts_the_error_in_phi():
    trial = run_trial(789)
    assert (trial.failures, "noise" in [each.claim for each in trial.findings]) == ([], True)


def test_a_design_that_only_rounding_makes_diverge_is_caught():
    design = swobs.read_design(Path(__file__).parents[1] / "compatibility" / "diverging.json")
    assert "decay" in broken_claims(design)


@pytest.mark.parametrize(
    ("family", "gain"), [("uio", "K"), ("renewal", "L"), ("multirate", "L"), ("descriptor", "Pi")]
)
def test_gains_that_are_reversed_and_scaled_are_caught(family, gain):
    design = design_of(family)
    assert broken_claims(design, **{gain: -64 * getattr(design, gain)}) & {"decay", "mean square"}


@pytest.mark.parametrize(
    ("family", "figure", "claim"),
    [
        ("luenberger", "decay", "decay"),
        ("multirate", "decay", "decay"),
        ("renewal", "state_decay", "decay"),
        ("luenberger", "mean_square_decay", "mean square"),
    ],
)
def test_a_decay_that_is_claimed_twice_as_fast_is_caught(family, figure, claim):
    design = design_of(family)
    assert claim in broken_claims(design, **{figure: getattr(design, figure) ** 2})


@pytest.mark.parametrize("family", ["luenberger", "renewal", "multirate", "switched-uio"])
def test_bounds_that_are_too_small_are_caught(family):
    design = design_of(family)
    bounds = design.bounds

    def lowered(figure):
        """Return a bound of half of what the designer's own search found."""
        return figure.model_copy(update={"proved": figure.found and figure.found / 2})

    changes = {"overshoot": lowered(bounds.overshoot), "halving": lowered(bounds.halving)}
    changes["errors"] = [lowered(row) for row in bounds.errors]
    broken = broken_claims(design, bounds=bounds.model_copy(update=changes))
    assert broken == {"overshoot", "halving", "noise"}


def test_a_dwell_time_that_is_too_short_is_caught():
    design = swobs.read_design(
        Path(__file__).parents[1] / "compatibility/examples/switched_slow.json"
    )
    assert "decay" in broken_claims(design, dwell=design.dwell // 4)


def test_a_box_for_less_noise_than_there_is_is_caught():
    design = design_of("interval")
    bounds = design.spec.bounds
    louder = bounds.model_copy(update={"sensor": list(1.05 * np.array(bounds.sensor))})
    assert "containment" in broken_claims(
        design, spec=design.spec.model_copy(update={"bounds": louder})
    )


def broken_with_sensors(design, **changes):
    findings = attack_sensors(design.model_copy(update=changes), np.random.default_rng(0), tries=8)
    return {each.claim for each in findings if not each.holds}


@pytest.mark.parametrize("name", ["camera_cart", "drone_altitude", "tachometer", "endless"])
def test_the_c_keeps_to_every_claim_for_sensors(name):
    assert broken_with_sensors(design_named(name)) == set()


def test_so_it_does_for_a_random_plant_in_other_coordinates():
    trial = run_trial(1027)
    assert (trial.failures, trial.has_basis, len(trial.findings)) == ([], True, 4)


def test_figures_for_sensors_that_are_too_small_are_caught():
    design = design_named("camera_cart")
    claims, (outage,) = design.claims, design.claims.outages

    def lowered(part, *names):
        changes = {name: Figure(proved=getattr(part, name).found / 2) for name in names}
        return part.model_copy(update=changes)

    def broken(wrong):
        return broken_with_sensors(design, claims=wrong)

    assert broken(lowered(claims, "overshoot", "halving")) == {"overshoot", "decay", "halving"}
    assert broken(claims.model_copy(update={"decay": claims.decay**8})) == {"decay"}
    for case in ("alone", "overlapping"):
        wrong = outage.model_copy(update={case: lowered(outage.alone, "growth", "recovery")})
        assert "recovery" in broken(claims.model_copy(update={"outages": [wrong]}))
    wrong = outage.model_copy(update={"alone": lowered(outage.alone, "growth")})
    assert "growth" in broken(claims.model_copy(update={"outages": [wrong]}))


def test_a_bad_gain_after_an_outage_is_caught():
    design = design_named("unstable")
    (table,) = design.tables
    K = table.K.copy()
    K[np.setdiff1d(table.rows[0, 0, table.live :], table.rows[0, 0, : table.live])] *= -1e6
    assert broken_with_sensors(design, tables=[table.model_copy(update={"K": K})]) >= {"growth"}


def test_a_crash_is_a_failure_and_not_a_refusal(monkeypatch):
    monkeypatch.setattr("soak.trial.design_observer", lambda spec: 1 / 0)
    assert "ZeroDivisionError" in run_trial(0).failures[0]
    assert main(["--seeds", "0"]) == 1


def test_a_range_of_seeds_is_summarized(capsys):
    assert main(["--seeds", "6:8", "--jobs", "1"]) == 0
    rows = {line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines() if line}
    assert (rows["multirate"][1], rows["all"][1]) == ("1", "2")
