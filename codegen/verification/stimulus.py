"""The inputs that `verify` tries. They come from the Program alone, whatever its method."""

from collections.abc import Iterable, Iterator
from itertools import chain, cycle
from math import ceil

import numpy as np

from swobs.codegen.host.script import Script, episode
from swobs.codegen.program import Program
from swobs.codegen.records import Records
from swobs.codegen.verification.edges import edges
from swobs.codegen.verification.probes import Probes
from swobs.codegen.verification.random_scripts import STYLES, random_script

_BATCH = 2000
_PLANNED_SHARE = 0.8
_PLANT_SHARE = 0.1
_EDGE_SHARE = 0.4
"""Of the steps that are left after the other two."""


class Stimulus:
    """Exactly `steps` steps, as scripts of bounded length that each begin with init.

    Planned episodes come first, and take what they need, up to a share of the steps. Plant data
    and the edges of flags follow, and random scripts fill the rest.
    """

    def __init__(self, program: Program, plant_data: Records, steps: int, seed: int) -> None:
        self._program, self._plant_data, self._steps, self._seed = program, plant_data, steps, seed
        self._probes = Probes(program)

    @property
    def steps_needed(self) -> int:
        """The least `steps` at which every planned episode is run."""
        planned = sum(map(len, self._opening(np.random.default_rng(self._seed))))
        return ceil((planned + self._probes.impulse_steps) / _PLANNED_SHARE) + 1

    def __iter__(self) -> Iterator[Script]:
        random, left = np.random.default_rng(self._seed), self._steps
        planned = chain(self._opening(random), self._probes.impulses())
        for script in _batches(planned, int(self._steps * _PLANNED_SHARE)):
            left -= len(script)
            yield script
        inputs = self._plant_data[: int(self._steps * _PLANT_SHARE)]
        script = episode(self._program, len(inputs))
        script["inputs"] = inputs
        yield script
        left -= len(script)
        sought = edges(self._program, self._plant_data, self._probes.blackout)
        for script in _batches(sought, int(left * _EDGE_SHARE)):
            left -= len(script)
            yield script
        size, styles = min(_BATCH, ceil(left / len(STYLES))), cycle(STYLES)
        for start in range(0, left, size):
            steps = min(size, left - start)
            yield random_script(self._program, self._probes.letters, next(styles), steps, random)

    def _opening(self, random: np.random.Generator) -> Iterator[Script]:
        return chain([self._probes.burst()], self._probes.faults(), self._probes.tour(random))


def _batches(episodes: Iterable[Script], limit: int) -> Iterator[Script]:
    """Join short episodes into longer scripts, and stop after `limit` steps."""
    batch: list[Script] = []
    size = 0
    for script in episodes:
        batch.append(script[: limit - size])
        size += len(batch[-1])
        if size >= min(limit, _BATCH):
            yield _joined(batch)
            batch, size, limit = [], 0, limit - size
            if not limit:
                break
    if batch:
        yield _joined(batch)


def _joined(scripts: list[Script]) -> Script:
    # np.concatenate would compare the nested record types pair by pair, which is slow.
    return np.frombuffer(b"".join(script.tobytes() for script in scripts), scripts[0].dtype)
