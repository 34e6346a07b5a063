"""Search for the offsets that allow the least l2 gain."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from swobs.designer.multirate.gains import Tuning
from swobs.designer.multirate.problem import Problem
from swobs.designer.multirate.schedule import Schedule
from swobs.designer.progress import Progress

_MOST_TRIALS = 2000
_MOST_WORK = 2e7
"""Trials times the frame's length times the entries of A."""
_FEWEST_TRIALS = 50
_BETTER = 1 - 1e-4


def best_stagger(
    problem: Problem, start: Schedule, decay: float | None, progress: Progress
) -> tuple[Schedule, str]:
    """Return the best schedule found among those that can meet `decay`, and a note on the search.

    All are tried if they are few enough. Otherwise one sensor is moved at a time.
    """
    affordable = int(_MOST_WORK / (start.frame * problem.A.size))
    budget, count = min(max(affordable, _FEWEST_TRIALS), _MOST_TRIALS), start.stagger_count
    search = _Search(problem, decay, progress, min(budget, count), start)
    search.consider([start])
    if count <= budget:
        search.consider(_shuffled(list(start.staggers())[1:]))
        how = f"the best of all {count} staggers" if count > 1 else "as all staggers are alike"
    else:
        _descend(search)
        how = f"the best of {search.trials} staggers tried. There are more, so one may be better"
    return search.best, f"Chose loss.offsets = {list(search.best.offsets)}, {how}."


@dataclass
class _Search:
    problem: Problem
    decay: float | None
    progress: Progress
    budget: int
    best: Schedule
    gamma: float = math.inf
    trials: int = 0

    def consider(self, schedules: Iterable[Schedule]) -> None:
        """Keep the best. One solution tells whether a schedule beats it, and most do not."""
        for schedule in schedules:
            if self.trials == self.budget:
                return
            self.progress("Trying offsets", self.trials, self.budget)
            self.trials += 1
            tuning = Tuning(self.problem, schedule)
            if tuning.reaches(_BETTER * self.gamma) and (
                not self.decay or Tuning(self.problem, schedule, self.decay).reaches()
            ):
                self.best, self.gamma = schedule, tuning.least_gamma()


def _descend(search: _Search) -> None:
    """Start from an even spread, and give each sensor in turn its best offset."""
    periods = search.best.periods
    spread = [period * i // len(periods) for i, period in enumerate(periods)]
    search.consider([search.best.with_offsets(spread)])
    before, share = None, max(search.budget // (2 * len(periods)), 1)
    while search.best != before:
        before = search.best
        for i, period in enumerate(periods):
            now = search.best.offsets
            moves = [
                search.best.with_offsets((*now[:i], now[i] + step, *now[i + 1 :]))
                for step in range(1, period)
            ]
            search.consider(_shuffled(moves)[:share])


def _shuffled(schedules: list[Schedule]) -> list[Schedule]:
    """In a random order, few schedules are the best so far, and only those cost a bisection."""
    return [schedules[i] for i in np.random.default_rng(0).permutation(len(schedules))]
