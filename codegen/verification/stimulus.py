"""The inputs that `verify` tries: planned ones, then random ones from the ordinary to the worst.

They come from the Program alone, whatever its method.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, cycle
from math import ceil

import numpy as np

from swobs.codegen.formats import Reals
from swobs.codegen.host.player import Call
from swobs.codegen.host.script import Script, episode
from swobs.codegen.ir import Program, Vector, Word
from swobs.codegen.records import Records
from swobs.codegen.verification.automaton import Letter
from swobs.codegen.verification.probes import Outages, Probes, boundary_scripts, faults
from swobs.designer.arrays import Array, Indices

_BATCH = 2000
_PLANNED_SHARE = 0.8
_PLANT_SHARE = 0.1
_OUTAGE_SHARE = 0.3
_EDGE_SHARE = 0.4
"""Of the steps that are left after the other two."""
_INITS = np.array([Call.INIT, Call.INIT_NULL], dtype=np.uint8)
_CALLS = {Call.STEP: 0.7, Call.CORRECT | Call.PREDICT: 0.1, Call.CORRECT: 0.1, Call.PREDICT: 0.1}


@dataclass(frozen=True)
class Style:
    """How a random script is drawn."""

    length: int
    """The mean number of steps from one init to the next."""
    magnitudes: tuple[float, float]
    """The range of an episode's scale, as a share of the format's exponents: -1 to 1."""
    spread: int = 6
    """By how many powers of two a real may be smaller than that scale."""
    zeros: float = 0.0
    """The share of reals that are zero."""
    faults: float = 0.0
    """The share of reals that are special values or garbage, and of words with stray bits."""
    steady: int = 1
    """The mean number of steps for which the real inputs keep their values."""


STYLES = (
    Style(40, (-0.1, 0.1), faults=0.1),
    Style(3, (-0.2, 0.4), zeros=0.8),  # with few terms in a sum, the last bit of each one shows
    Style(100, (-0.1, 0.1)),
    Style(20, (0.5, 0.7), spread=60, zeros=0.5),  # a spike, and the response to it alone
    Style(10, (-1.15, -0.95), zeros=0.2),  # subnormal
    Style(10, (0.9, 1.0), faults=0.02),  # overflowing
    Style(200, (0.985, 1.0), spread=2, zeros=0.3, steady=200),  # an integrator overflows alone
)


class Stimulus:
    """Exactly `steps` steps, as scripts of bounded length that each begin with init.

    Planned episodes come first, and take what they need, up to a share of the steps. Plant data
    and the edges of flags follow, and random scripts fill the rest. Unless the Program's words are
    to be `searched`, which takes long where they have many states, no tour is planned.
    """

    def __init__(
        self, program: Program, plant_data: Records, steps: int, seed: int, *, searched: bool = True
    ) -> None:
        self._program, self._plant_data, self._steps, self._seed = program, plant_data, steps, seed
        self._probes = (
            Probes(program)
            if searched
            else Outages(program, plant_data, int(steps * _OUTAGE_SHARE))
        )

    @property
    def letters(self) -> list[Letter]:
        """Word inputs that between them reach every table."""
        return self._probes.letters

    @property
    def steps_needed(self) -> int:
        """The least `steps` at which every planned episode is run."""
        if isinstance(self._probes, Outages):
            return 1
        planned = sum(map(len, self._opening(np.random.default_rng(self._seed))))
        return ceil((planned + self._probes.impulse_steps) / _PLANNED_SHARE) + 1

    def __iter__(self) -> Iterator[Script]:
        random, left = np.random.default_rng(self._seed), self._steps
        planned = self._opening(random)
        if isinstance(self._probes, Probes):
            planned = chain(planned, self._probes.impulses())
        for script in _batches(planned, int(self._steps * _PLANNED_SHARE)):
            left -= len(script)
            yield script
        inputs = self._plant_data[: int(self._steps * _PLANT_SHARE)]
        script = episode(self._program, len(inputs))
        script["inputs"] = inputs
        yield script
        left -= len(script)
        sought = boundary_scripts(self._program, self._plant_data, self._probes.blackout)
        for script in _batches(sought, int(left * _EDGE_SHARE)):
            left -= len(script)
            yield script
        size, styles = min(_BATCH, ceil(left / len(STYLES))), cycle(STYLES)
        for start in range(0, left, size):
            steps = min(size, left - start)
            yield _random_script(self._program, self._probes.letters, next(styles), steps, random)

    def _opening(self, random: np.random.Generator) -> Iterator[Script]:
        if isinstance(self._probes, Outages):
            return chain(faults(self._program), [self._probes.burst()])
        return chain([self._probes.burst()], faults(self._program), self._probes.tour(random))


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


def _random_script(
    program: Program,
    letters: Sequence[Letter],
    style: Style,
    steps: int,
    random: np.random.Generator,
) -> Script:
    """Return episodes in one style. Reals are drawn apart from words, so lost ones hold garbage."""
    script = episode(program, steps)
    episodes = _runs(steps, style.length, random)
    starts = np.diff(episodes, prepend=-1) > 0
    script["calls"] = random.choice(list(_CALLS), steps, p=list(_CALLS.values()))
    script["calls"][starts] |= random.choice(_INITS, starts.sum())
    shares = random.uniform(*style.magnitudes, steps)[episodes]
    scales = 2.0 ** (shares * (program.format.limits.maxexp - 1))
    steady = _runs(steps, style.steady, random)
    firsts = np.searchsorted(steady, steady)
    for part, variables in (("arguments", program.init.parameters), ("inputs", program.inputs)):
        for given in variables:
            if isinstance(given, Vector):
                reals = _reals(program, len(given), scales, style, random)
                script[part][given.name] = reals[firsts]
    held = _runs(steps, 2, random)
    chosen = np.array(letters, dtype=np.uint32)[random.integers(len(letters), size=steps)]
    for i, word in enumerate(given for given in program.inputs if isinstance(given, Word)):
        words = np.where(random.random(steps) < 0.5, chosen[:, i], _unions(program, steps, random))
        stray = random.integers(1 << 32, size=steps) * (random.random(steps) < style.faults)
        script["inputs"][word.name] = words[held] | stray
    return script


def _runs(steps: int, mean_length: int, random: np.random.Generator) -> Indices:
    """Return per step the number, from 0, of the run that it is in."""
    starts = random.random(steps) < 1 / mean_length
    starts[:1] = False
    return np.cumsum(starts)


def _unions(program: Program, steps: int, random: np.random.Generator) -> Indices:
    """Return constants joined by OR. None, few, most and all of them are each common."""
    values = np.array([constant.value for constant in program.constants], dtype=np.int64)
    taken = random.random((steps, len(values))) < random.uniform(-0.25, 1.25, (steps, 1))
    return np.asarray(np.bitwise_or.reduce(values * taken, axis=1))


def _reals(
    program: Program, width: int, scales: Array, style: Style, random: np.random.Generator
) -> Reals:
    shape, limits = (len(scales), width), program.format.limits
    edges = [0, np.nan, np.inf, limits.max, limits.smallest_normal, limits.smallest_subnormal]
    with np.errstate(all="ignore"):
        spread = 2.0 ** random.integers(-style.spread, 1, shape)
        values = (random.standard_normal(shape) * spread * scales[:, None]).astype(limits.dtype)
    values[random.random(shape) < style.zeros] = 0
    special = np.copysign(random.choice(np.array(edges), shape), random.standard_normal(shape))
    garbage = np.frombuffer(random.bytes(values.nbytes), limits.dtype).reshape(shape)
    # NaNs of every payload, signalling ones too: the bits of infinity over random bits.
    unsigned = f"u{values.itemsize}"
    nans = (garbage.view(unsigned) | np.array(np.inf, limits.dtype).view(unsigned)).view(
        values.dtype
    )
    faults = np.choose(
        random.integers(4, size=shape).clip(max=2), [garbage, nans, special.astype(values.dtype)]
    )
    return np.where(random.random(shape) < style.faults, faults, values)
