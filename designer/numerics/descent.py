"""Lower a cost by steps that are shortened until they help."""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar


class _Costed(Protocol):
    @property
    def J(self) -> float: ...


_Point = TypeVar("_Point", bound=_Costed)


def descend(
    start: _Point, trials: Callable[[_Point], Iterable[_Point | None]], steps: int, tolerance: float
) -> _Point:
    """Move to the first trial of lower J, until none is or J falls by less than this share.

    `trials` yields ever shorter steps from a point, and None for one whose cost is not finite.
    """
    best = start
    for _ in range(steps):
        better = next((trial for trial in trials(best) if trial and trial.J < best.J), None)
        if better is None:
            break
        gain, best = 1 - better.J / best.J, better
        if gain < tolerance:
            break
    return best
