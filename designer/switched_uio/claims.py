"""What a switched design claims: in words, and as checks that need no solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

from swobs.designer.certificate import rounded_up
from swobs.designer.claims import against_own_spec, require_decay, require_proved
from swobs.designer.errors import CheckError
from swobs.designer.switched_uio import bounds
from swobs.designer.switched_uio.model import coefficients, require_supported
from swobs.designer.wording import state_rounding

if TYPE_CHECKING:
    from swobs.designer.switched_uio.observer import SwitchedDesign


def check_claims(design: SwitchedDesign) -> None:
    """Raise CheckError unless the design's numbers prove all that `state_claims` says."""
    with against_own_spec(design, "switched-uio"):
        _check_coefficients(design)
    if not bounds.leak_bound(design.modes, design.V, design.C) <= bounds.MOST_LEAK:
        raise CheckError("V does not remove the unknown input in every mode.")
    if not 1 <= design.dwell <= bounds.MOST_DWELL:
        raise CheckError(f"dwell must be from 1 to {bounds.MOST_DWELL} samples.")
    in_mode = bounds.mode_bound(design.dA, design.V, design.W, design.C, design.factors)
    require_proved("mode_decay", in_mode, design.mode_decay)
    require_proved("jump", bounds.jump_bound(design.factors), design.jump)
    overall = bounds.decay_bound(design.mode_decay, design.jump, design.dwell)
    require_proved("decay", overall, design.decay)
    require_decay(design.decay, design.spec.observer.decay)


def state_claims(design: SwitchedDesign) -> list[str]:
    """Return the guarantee, and what it leaves out, in plain sentences."""
    shrinks = (
        f"the error of x shrinks by at least the factor {design.decay} per sample in the long "
        "run, noise and rounding aside"
    )
    if design.dwell == 1:
        sentences = [f"Under any switching, at every sample if need be, {shrinks}."]
    else:
        sentences = [
            f"While switches are at least {design.dwell} samples ({design.dwell_time:.15g} s) "
            f"apart, {shrinks}. A switch that comes sooner after the last is not covered. The "
            "first one may come at any time.",
            f"Within a mode, a bound on the error shrinks by the factor {design.mode_decay} per "
            f"sample. Each switch, early or not, multiplies that bound by at most {design.jump}.",
        ]
    sentences.append(state_rounding("This is", design.spec.type))
    if design.plant.disturbances:
        leak = rounded_up(bounds.leak_bound(design.modes, design.V, design.C), 1)
        sentences.append(
            "The decay holds however the unknown input d moves, but for rounding: "
            f"of the step that each d gives the state, at most the share {leak:g} reaches the "
            "error (largest entries compared), and there it fades like any other error."
        )
    held = " For that, u, d and the mode must stay constant over each sample."
    return [
        *sentences,
        "The mode must be the true one, and the model right."
        + held * (design.spec.plant.time == "continuous"),
        "No loss is covered: neither a sample at which a channel is lost, nor the one after it.",
    ]


def _check_coefficients(design: SwitchedDesign) -> None:
    require_supported(design.modes)
    for name, exact in coefficients(design.spec, design.modes).items():
        design.require_rounding_of(name, getattr(design, name), exact, inverted=name in ("J", "V"))
    design.require_coefficients("W", design.W, design.V.shape)
