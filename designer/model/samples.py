"""Plant data, from a log or a simulation. Long runs come as a stream of short stretches."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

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
    age: Mapping[str, Indices] | None = None
    """For each sensor whose delay varies, by its `age_name`: how many samples ago its y was taken.

    It is 0 where the sensor is lost.
    """

    def __len__(self) -> int:
        return len(self.y)

    def part(self, rows: slice) -> "Samples":
        """Return some consecutive samples."""
        truth = self.truth and {name: values[rows] for name, values in self.truth.items()}
        mode = None if self.mode is None else self.mode[rows]
        age = self.age and {name: values[rows] for name, values in self.age.items()}
        return Samples(self.u[rows], self.y[rows], truth, mode, age)


def concatenate_samples(stretches: Iterable[Samples]) -> Samples:
    """Return consecutive stretches as one."""
    parts = list(stretches)
    truths = [part.truth for part in parts if part.truth]
    modes = [part.mode for part in parts if part.mode is not None]
    ages = [part.age for part in parts if part.age]
    names, aged = truths[0] if truths else (), ages[0] if ages else ()
    return Samples(
        u=np.vstack([part.u for part in parts]),
        y=np.vstack([part.y for part in parts]),
        truth={name: np.vstack([truth[name] for truth in truths]) for name in names} or None,
        mode=np.concatenate(modes) if modes else None,
        age={name: np.concatenate([age[name] for age in ages]) for name in aged} or None,
    )
