"""Round, prove, retry: how a synthesis turns exact gains into gains that are certified.

A solver's gains are not the ones that run: those are rounded to the target's number type, which
can spoil a proof that held with little margin. So a family offers candidates, the best first and
the most conservative last, and the first whose rounded gains are proved is the design.
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

from swobs.designer.analysis.certificates import round_up_decay

_Candidate = TypeVar("_Candidate")
_Certified = TypeVar("_Certified")


def first_certified(
    candidates: Iterable[_Candidate | None], certify: Callable[[_Candidate], _Certified | None]
) -> _Certified | None:
    """Return what `certify` makes of the first candidate that it proves, or None if it proves none.

    `certify` rounds a candidate, runs the family's own checker on the result, and returns None if
    the proof fails. A candidate of None, from a solver that found nothing, is skipped. Pass a
    generator, so that a candidate is only solved for once all before it have failed.
    """
    for candidate in candidates:
        if candidate is not None and (certified := certify(candidate)) is not None:
            return certified
    return None


def claimable_decay(bound: float, required: float | None = None) -> float | None:
    """Return the decay rate that a design may claim for a proved bound, or None if it is too slow.

    The claim is the bound rounded up, but no further than `required`. It is always below 1.
    """
    decay = min(round_up_decay(bound), required or 1.0)
    return decay if bound <= decay < 1 else None
