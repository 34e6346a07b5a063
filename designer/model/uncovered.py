"""The share of samples that a worst case leaves out: by the typical losses, or by the trace.

In a Gilbert chain the chance of a burst falls geometrically with its length. A real link's often
does not, so where a trace says otherwise, it is the trace that is believed.
"""

from dataclasses import replace

from swobs.designer.model.losses import Losses
from swobs.designer.spec.schema import FittedTrace, LossSpec

_UNLIKELY = 0.01
"""A chain that expects fewer than this of the trace's longest burst does not describe it."""
_CONSPICUOUS = 10
"""Nor does one that expects this many bursts beyond the limit, if the trace has none."""


def uncovered_share(losses: Losses, given: LossSpec) -> float:
    """Return the share of samples that come after the first `max_burst` of a burst."""
    samples, bursts = _recorded(given)
    beyond = _samples_beyond(losses.max_burst, bursts)
    return (
        beyond / samples if beyond or not _fits(losses, samples, bursts) else losses.share_outside
    )


def describe_uncovered(losses: Losses, given: LossSpec) -> str:
    """Return the sentence that states that share."""
    samples, bursts = _recorded(given)
    stated = (
        f"Typical losses go beyond these limits in {_format_share(uncovered_share(losses, given))}"
    )
    if beyond := _samples_beyond(losses.max_burst, bursts):
        return (
            f"{stated}, as counted in the trace: {beyond:,} of its {samples:,} samples. Its "
            f"longest burst is {max(bursts):,}."
        )
    if _fits(losses, samples, bursts):
        return f"{stated}."
    return (
        f"None of the trace's {samples:,} samples is beyond these limits. Its bursts do not follow "
        "the typical losses' Markov chain, so only a longer trace can tell how rare that is."
    )


def _recorded(given: LossSpec) -> tuple[int, dict[int, int]]:
    """Return the trace's number of samples, and of bursts by their length. Without one, none."""
    trace = given.trace
    if not isinstance(trace, FittedTrace) or not trace.samples:
        return 0, {}
    return trace.samples, {pair[0]: pair[1] for pair in trace.bursts or ()}


def _samples_beyond(limit: int, bursts: dict[int, int]) -> int:
    return sum(max(length - limit, 0) * count for length, count in bursts.items())


def _fits(losses: Losses, samples: int, bursts: dict[int, int]) -> bool:
    """Return whether the chain could well have given a trace that stays within the limits."""

    def expected_bursts(least: int) -> float:
        shares = [replace(losses, max_burst=limit).share_outside for limit in (least - 1, least)]
        return samples * (shares[0] - shares[1])

    if bursts and expected_bursts(max(max(bursts), 1)) < _UNLIKELY:
        return False
    return not samples or expected_bursts(losses.max_burst + 1) < _CONSPICUOUS


def _format_share(share: float) -> str:
    if share < 1e-12:
        return "less than 1 sample in a million million"
    if share > 0.1:
        return f"{100 * share:.3g}% of samples"
    one_in = f"about 1 sample in {float(f'{1 / share:.2g}'):,.0f}"
    return one_in if share < 1e-6 else f"{100 * share:.3g}% of samples ({one_in})"
