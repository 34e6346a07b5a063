"""Plant data, from a log or a simulation. Long runs come as a stream of short stretches."""

from collections.abc import Callable
from dataclasses import dataclass

from swobs.designer.arrays import Array, Indices

Estimates = dict[str, Array]
"""An observer's results by name, such as `x` and `d`, each with one row per sample."""
Feedback = Callable[[Estimates, Array, int], dict[str, Array]]
"""From the estimates and u of sample k, and k, the further inputs of the next step by name."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Consecutive samples, one per row, in the user's units and with the offsets still in."""

    u: Array
    y: Array
    """NaN where a channel was lost."""
    truth: Estimates | None = None
    """The true `x` and `d`, which only a simulation knows."""
    mode: Indices | None = None
    """The mode in force from each sample to the next, from 1, if it is known."""

    def __len__(self) -> int:
        return len(self.y)
