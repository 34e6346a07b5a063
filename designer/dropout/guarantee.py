"""What a dropout design claims, in plain sentences. `claims` checks each of them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.dropout.pole_region import state_pole_region
from swobs.designer.losses.sets import Losses
from swobs.designer.wording import quoted, state_loss_assumptions, state_rounding

if TYPE_CHECKING:
    from swobs.designer.dropout.observer import DropoutDesign


def state_claims(design: DropoutDesign) -> list[str]:
    """Return the guarantee."""
    losses = design.losses
    excepted = losses.reliable if losses.groups and (losses.max_lost or losses.max_burst) else ()
    proviso = f"with {quoted(excepted)} never lost, " * bool(excepted)
    return [
        f"Worst case: {proviso}the error dies out {_covered_losses(losses)}.",
        f"In the long run it shrinks by the factor {_pace(design.decay)} or faster, though it may "
        "grow for a while first.",
        *_assumptions(design.losses),
        *_beyond_the_limits(design.losses),
        *_typical_losses(design),
        *_decoupling(design.losses, design.decoupled),
        *state_pole_region(design),
        state_rounding("This is", design.spec.type),
        "In the covered cases, noise and disturbances that the observer does not model add an "
        "error that is bounded if they are.",
    ]


def _covered_losses(losses: Losses) -> str:
    """Return the worst-case pattern as a clause, such as `as long as no channel is lost`."""
    if not losses.groups or losses.max_lost == losses.max_burst == 0:
        return "as long as no channel is lost"
    if losses.sustainable.all():
        return "whichever channels are lost, and for however long"
    burst = "1 sample" if losses.max_burst == 1 else f"{losses.max_burst} samples"
    if losses.max_lost == 0:
        return f"as long as losses, of whichever channels or of all, touch at most {burst} in a row"
    if losses.max_burst == 0:
        return f"as long as no sample has more than {_channels(losses.max_lost)} lost"
    return (
        f"with up to {_channels(losses.max_lost)} lost at a time, for however long, "
        f"and with more lost, even all, for at most {burst} in a row"
    )


def _beyond_the_limits(losses: Losses) -> list[str]:
    """Return how much of the typical traffic the worst case leaves out, and what happens then."""
    if losses.sustainable.all():
        return []
    resumes = "with nothing lost"
    if losses.max_lost:
        resumes = f"with at most {_channels(losses.max_lost)} lost"
    sentences = [
        "Samples beyond these limits are flagged in the status. The error may grow during them, "
        f"and the guarantee resumes, from the error reached, at the next sample {resumes}."
    ]
    if losses.rates.any():
        sentences.append(
            f"Typical losses go beyond these limits in {_share(losses.share_outside)}."
        )
    return sentences


def _assumptions(losses: Losses) -> list[str]:
    if not losses.groups or not (losses.max_lost or losses.max_burst or losses.rates.any()):
        return []
    return state_loss_assumptions(losses)


def _typical_losses(design: DropoutDesign) -> list[str]:
    losses = design.losses
    if not losses.rates.any():
        return []
    traffic = f"{_span(100 * losses.rates)}% of samples per channel, "
    if losses.bursty:
        bursts = 1 / ((1 - losses.rates) * (1 - losses.correlations))
        traffic += f"in bursts of mean length {_span(bursts[losses.rates > 0])}"
    else:
        traffic += "at random"
    if design.mean_square_decay is not None:
        return [
            f"Typical losses ({traffic}): the RMS error dies out, with outages of every length "
            f"counted in. In the long run it shrinks by the factor "
            f"{_pace(design.mean_square_decay)} or faster."
        ]
    if not losses.share_outside:
        return []
    return [
        f"Warning: under the typical losses ({traffic}), the RMS error is not proved to stay "
        "bounded. Rare long outages may make the error very large. Sample faster, or lose less."
    ]


def _decoupling(losses: Losses, sets: list[int]) -> list[str]:
    if not sets:
        return []
    cases = ", or with ".join(losses.describe(loss_set) for loss_set in sets)
    if len(sets) > 1 and sets == np.flatnonzero(losses.sustainable).tolist():
        cases = f"at most {_channels(losses.max_lost)} lost"
    return [
        f"At a sample with {cases}, the disturbance since the last sample adds nothing to the "
        "state's error but rounding, however it moves."
    ]


def _pace(decay: float) -> str:
    if decay <= 0.5:
        return f"{decay} per sample"
    return f"{decay} per sample (to half in {math.ceil(math.log(0.5, decay))} samples)"


def _share(share: float) -> str:
    if share < 1e-12:
        return "less than 1 sample in a million million"
    if share > 0.1:
        return f"{100 * share:.3g}% of samples"
    one_in = f"about 1 sample in {float(f'{1 / share:.2g}'):,.0f}"
    return one_in if share < 1e-6 else f"{100 * share:.3g}% of samples ({one_in})"


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{value:.4g}" for value in (values.min(), values.max())))


def _channels(count: int) -> str:
    return "1 channel" if count == 1 else f"{count} channels"
