"""What a renewal design claims: in words, and as checks that need no solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from swobs.designer.claims import (
    against_own_spec,
    decoupling_allowance,
    require_decay,
    require_proved,
)
from swobs.designer.errors import CheckError
from swobs.designer.renewal.applicability import unsupported_keys
from swobs.designer.renewal.certificates import state_bound, typical_bound
from swobs.designer.renewal.law import decoupling_gains, first_branch
from swobs.designer.wording import state_loss_assumptions, state_rounding

if TYPE_CHECKING:
    from swobs.designer.renewal.observer import RenewalDesign

COEFFICIENTS = ("A", "B", "Bd", "C", "D", "u_offset", "y_offset")


def check_claims(design: RenewalDesign) -> None:
    """Raise CheckError unless the design's numbers prove all that `state_claims` says."""
    with against_own_spec(design, "renewal"):
        _check_coefficients(design)
        _check_decoupling(design)
        _check_decays(design)


def state_claims(design: RenewalDesign) -> list[str]:
    """Return the guarantee, and what it leaves out, in plain sentences."""
    losses, asked = design.losses, design.spec.observer.decay
    unit = "channel" if all(len(group) == 1 for group in losses.groups) else "group"
    covered = f"at most one {unit}, whichever," if design.certified_lost else "no channel"
    lost = losses.lost_groups.sum(axis=1)
    outside = losses.probabilities[lost > design.certified_lost].sum()
    sentences = [
        "Under the spec's typical random losses, the errors of x and d are stable in mean square: "
        "noise and changes in d aside, their RMS shrinks by at least the factor "
        f"{design.mean_square_decay} per sample in the long run. This is an average over those "
        "losses, and does not cover other rates or any one sequence.",
        f"While {covered} is lost, the error of x shrinks by at least the factor "
        f"{design.state_decay} per sample in the long run, noise and rounding aside, however d "
        f"moves. Other samples, {100 * outside:.3g}% of typical traffic, have no worst-case "
        "guarantee, whatever loss.max_lost and loss.max_burst ask.",
        *state_loss_assumptions(losses),
        state_rounding("Both decays are", design.spec.type),
        f"The estimate of d can be stale. While at most one {unit} is lost it does not follow d, "
        "and its error keeps an eigenvalue of exactly 1 for any gains. It learns only from "
        "samples with more lost and from their aftermath, and at those samples x relies on it.",
    ]
    unmet = f", and observer.decay = {asked} is not met" if asked else ""
    return [*sentences, f"So this method has no worst-case decay below 1{unmet}."]


def _check_coefficients(design: RenewalDesign) -> None:
    if reason := unsupported_keys(design.spec.observer):
        raise CheckError(reason)
    plant, losses = design.plant, design.losses
    if not plant.disturbances or first_branch(losses).all():
        raise CheckError("The renewal law needs plant.Bd, and two channels that can be lost.")
    for name in COEFFICIENTS:
        design.require_rounding_of(name, getattr(design, name), getattr(plant, name))
    M = decoupling_gains(plant.C, plant.Bd, losses)
    design.require_rounding_of("M", design.M, M, inverted=True)
    design.require_coefficients("L", design.L, (losses.count, sum(plant.Bd.shape), len(plant.C)))
    unused = ~losses.received[:, None, :]
    if (design.L * unused).any() or (design.M * unused).any():
        raise CheckError("L or M has a gain for a lost channel.")
    if design.M[~first_branch(losses)].any():
        raise CheckError("M has a gain outside the first branch.")


def _check_decoupling(design: RenewalDesign) -> None:
    M, C, Bd = design.M[first_branch(design.losses)], design.plant.C, design.plant.Bd
    allowed = decoupling_allowance(M, C, Bd, design.spec.type)
    if not (np.abs(M @ C @ Bd - Bd) <= allowed).all():
        raise CheckError("M does not remove the disturbance throughout the first branch.")


def _check_decays(design: RenewalDesign) -> None:
    if design.certified_lost not in (0, 1):
        raise CheckError("certified_lost must be 0 or 1: the first branch ends there.")
    law, L = design.law, design.L
    bounds = {
        "state_decay": state_bound(law, L, design.certified_lost, design.state_factors),
        "mean_square_decay": typical_bound(law, L, design.mean_square_factors),
    }
    for name, bound in bounds.items():
        require_decay(getattr(design, name), None, name)
        require_proved(name, bound, getattr(design, name))
