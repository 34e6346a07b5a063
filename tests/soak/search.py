"""Search for the worst start and sequence of events, by hill climbing on what the C does."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

_MOST_RUNS = 10
_MOST_OPENINGS = 60
_FINE_SPAN = 8


@dataclass(frozen=True, eq=False)
class Attack:
    """A direction of the first error, and runs of (event, samples) that repeat for ever."""

    direction: np.ndarray
    runs: tuple[tuple[int, int], ...]

    @property
    def wishes(self):
        return np.repeat(*np.array(self.runs, np.int64).T)


def worst_attacks(score, allowed, states, random, trials):
    """Return the attacks that were tried, the highest `score` first.

    Half of the trials go to simple patterns, and the rest to changes of the best so far.
    """
    events, span = len(allowed.lost), allowed.span
    patterns = [((event, 1),) for event in range(events)]
    pairs = [
        ((first, span), (second, length))
        for first, second, length in product(range(events), range(events), {1, 2, 4, span})
        if first != second
    ]
    if span > _FINE_SPAN:  # even turns, which may be in step with an oscillation
        lengths = np.geomspace(span, 3 * span, 12).astype(int).tolist()
        pairs += [((0, each), (event, each)) for each in lengths for event in range(1, events)]
    # First of all the longest burst of the last event, the loss of everything, and one sample.
    patterns += [((events - 1, span), (0, 1)), *(pairs[i] for i in random.permutation(len(pairs)))]
    openings = patterns[: min(max(trials // 2, 1), _MOST_OPENINGS)]
    tried = [Attack(random.normal(size=states), runs) for runs in openings]
    scores = [score(attack) for attack in tried]
    while len(tried) < trials:
        parent = np.argsort(scores)[-min(random.geometric(0.5), len(tried))]
        tried.append(_changed(tried[parent], events, span, random))
        scores.append(score(tried[-1]))
    return [tried[i] for i in np.argsort(scores)[::-1]]


def _changed(attack, events, span, random):
    if events == 1 or random.random() < 0.3:
        step = random.normal(size=len(attack.direction)) * 10 ** random.uniform(-2, 0)
        return replace(attack, direction=attack.direction + step * np.abs(attack.direction).max())
    runs, place = list(attack.runs), int(random.integers(len(attack.runs)))
    event, length = runs[place]
    other = int(random.integers(events))
    match random.integers(5):
        case 0:
            runs[place] = (other, length)
        case 1:
            runs[place] = (event, min(max(1, round(length * 2 ** random.normal())), 50 * span))
        case 2 if len(runs) > 1:
            del runs[place]
        case 3 if 2 * len(runs) <= _MOST_RUNS:
            runs += [*runs[:place], (other, length), *runs[place + 1 :]]
        case _:
            runs.insert(place, (other, int(random.choice([1, span, random.integers(1, 20)]))))
    return replace(attack, runs=tuple(runs[:_MOST_RUNS]))
