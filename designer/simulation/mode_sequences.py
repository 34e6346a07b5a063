"""Random sequences of modes, counted from 1, that keep to what a certificate allows."""

from collections.abc import Callable, Sequence

import numpy as np

from swobs.designer.arrays import Indices

ModeSource = Callable[[np.random.Generator, int], Indices]
"""Draws the modes of the next so many samples."""


def random_modes(
    count: int,
    dwell: int = 1,
    successors: Sequence[Sequence[int]] | None = None,
    mean_extra: float = 50.0,
) -> ModeSource:
    """Return a source that keeps each mode for `dwell` samples, and on average `mean_extra` more.

    `successors[i]` lists the modes that may follow mode i + 1 at the next sample: by default all.
    A mode that is not its own successor lasts one sample, and one with no other lasts for ever.
    """
    every = range(1, count + 1)
    allowed = [every] * count if successors is None else successors
    mode = left = 0

    def draw(random: np.random.Generator, rows: int) -> Indices:
        nonlocal mode, left
        modes = np.empty(rows, dtype=np.int64)
        done = 0
        while done < rows:
            if not left:
                others = [new for new in allowed[mode - 1] if new != mode] if mode else every
                mode = int(random.choice(others or [mode]))
                extra = int(random.geometric(1 / (1 + mean_extra))) - 1
                left = dwell + extra if mode in allowed[mode - 1] else 1
            taken = min(left, rows - done)
            modes[done : done + taken] = mode
            done, left = done + taken, left - taken
        return modes

    return draw
