"""The exogenous signals of a simulation: inputs, disturbances, noise, modes and losses.

None depends on the plant's state, so they are drawn ahead of it, a stretch of samples at a time.
Each has a source, and all sources draw in turn from one random generator.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.model.disturbance import TRACKS_DISTURBANCE, DisturbanceModel, disturbance_model
from swobs.designer.model.noise import Noise
from swobs.designer.model.plant import Plant
from swobs.designer.model.sensors import Sensor
from swobs.designer.simulation.scenario import Scenario
from swobs.designer.simulation.traffic import Traffic
from swobs.designer.spec.schema import ObserverSpec

STRETCH = 2000
"""The samples that are drawn and simulated at a time, unless a kind of plant takes fewer."""
HOLD = 50
"""The samples for which a random input keeps each level."""
_LEAK = 0.999
"""The factor by which a ramp or a sinusoid fades per sample, so that long runs stay in range."""

Source = Callable[[np.random.Generator, int], NDArray[Any]]
"""Draws the next so many rows of a signal. It may append more, for a plant that looks ahead."""
Sources = Mapping[str, Source | None]
"""By the fields of `Conditions`, in the order in which they draw: that fixes what a seed gives."""


def _absent() -> Array:
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditions:
    """A stretch of the exogenous signals, with a row per sample. One with no source is empty."""

    w: Array
    """The process noise."""
    v: Array
    """The sensor noise."""
    lost: Flags
    idle: Flags
    """The channels of which no sample is due."""
    age: Indices | None = None
    """Per channel, how many samples ago its y was taken. None if there are no `Sensor`s."""
    fault: Array | None = None
    """What wild values and jumps add to the sensor noise, if the scenario has any."""
    mode: Indices | None = None
    """Counted from 1. None if the plant does not switch."""
    u: Array = field(default_factory=_absent)
    """The input, less its offset and before any feedback."""
    d: Array = field(default_factory=_absent)
    model_error: Array = field(default_factory=_absent)
    """The deviation of each entry of [A B], as a share of its bound."""
    reference: Array = field(default_factory=_absent)
    """The set points of a plant that must choose u and d itself."""

    @property
    def mode_index(self) -> Indices:
        """The mode of each sample, counted from 0."""
        return np.zeros(len(self.v), np.int64) if self.mode is None else self.mode - 1

    def sample(self, k: int) -> "Conditions":
        """Return row k as a stretch of one sample."""
        signals = {name: rows for name, rows in vars(self).items() if rows is not None}
        return Conditions(**{name: rows[k : k + 1] for name, rows in signals.items()})


def draw_conditions(
    sources: Sources,
    scenario: Scenario,
    random: np.random.Generator,
    rows: int = STRETCH,
    sensors: Sequence[Sensor] = (),
) -> Iterator[Conditions]:
    """Yield stretches without end, with what the scenario scripts in place of what is random.

    A scripted u or d is drawn all the same, so that scripting it changes no other signal.
    """
    sources = {**sources, "lost": scenario.traffic() if scenario.traffic else sources.get("lost")}
    for_traffic, for_faults = random.spawn(2)
    traffic = Traffic([scenario.with_losses(sensor) for sensor in sensors], for_traffic)
    for first in count(0, rows):
        drawn = {name: draw(random, rows) for name, draw in sources.items() if draw}
        k, none = np.arange(first, first + rows), np.zeros(drawn["v"].shape, dtype=bool)
        signals: dict[str, NDArray[Any]] = {"idle": none, "lost": none, **drawn}
        if scenario.d0 is not None:
            signals["d"] = signals["d"] + scenario.d0
        for name, script in (("u", scenario.input), ("d", scenario.disturbance)):
            if script:
                signals[name] = script.at(k)
        if sensors:
            signals["idle"], signals["lost"], signals["age"] = traffic.draw(rows, len(none[0]))
        if scenario.faults:
            signals["fault"] = scenario.faults.draw(for_faults, k[:, None] - signals.get("age", 0))
        for outage in scenario.outages:
            signals["lost"] = signals["lost"] | outage.at(k)
        yield Conditions(**signals)


def white_noise(deviation: Array) -> Source:
    """Return a source of white Gaussian noise with these standard deviations."""
    return lambda random, rows: random.normal(0, deviation, (rows, len(deviation)))


def bounded_noise(half_width: Array) -> Source:
    """Return a source of white noise within +-`half_width`, and at an extreme half of the time."""
    return lambda random, rows: (
        half_width * random.uniform(-2, 2, (rows, *half_width.shape)).clip(-1, 1)
    )


def random_steps(amplitude: Array, hold: int = HOLD) -> Source:
    """Return a source of steps that last `hold` samples, to levels uniform within +-`amplitude`."""
    return lambda random, rows: np.repeat(
        random.uniform(-amplitude, amplitude, (rows // hold, len(amplitude))), hold, axis=0
    )


def random_walk(step: Array) -> Source:
    """Return a source of random walks from zero, whose increments have the deviations `step`."""
    last = np.zeros(len(step))

    def draw(random: np.random.Generator, rows: int) -> Array:
        walk = last + np.cumsum(random.normal(0, step, (rows, len(step))), axis=0)
        last[:] = walk[-1]
        return walk

    return draw


def modelled_disturbance(model: DisturbanceModel, count: int) -> Source:
    """Return a source of `count` disturbances that follow their model m[k+1] = A m + w from 0."""
    if len(model.A) == count:
        return random_walk(model.step)
    coupled = np.count_nonzero(model.A, axis=0) + np.count_nonzero(model.A, axis=1) > 2
    A, state = model.A * np.where(coupled, _LEAK, 1.0), np.zeros(len(model.A))

    def draw(random: np.random.Generator, rows: int) -> Array:
        values = random.normal(0, model.step, (rows, len(A)))
        for row in values:
            row += A @ state
            state[:] = row
        return values[:, :count]

    return draw


def assumed_disturbance(method: str, observer: ObserverSpec, plant: Plant, noise: Noise) -> Source:
    """Return a source of d as a method takes it: by its model if that tracks d, or else white."""
    if method not in TRACKS_DISTURBANCE:
        return white_noise(noise.disturbance)
    model = disturbance_model(observer, plant, noise.disturbance_step)
    return modelled_disturbance(model, len(plant.disturbances))


def periodic(pattern: NDArray[Any]) -> Source:
    """Return a source that repeats the rows of `pattern`."""
    drawn = 0

    def draw(_: np.random.Generator, rows: int) -> NDArray[Any]:
        nonlocal drawn
        drawn += rows
        return pattern[np.arange(drawn - rows, drawn) % len(pattern)]

    return draw


def random_modes(
    count: int,
    dwell: int = 1,
    successors: Sequence[Sequence[int]] | None = None,
    mean_extra: float = 50.0,
) -> Source:
    """Return a source of modes, counted from 1, that last `dwell` samples and `mean_extra` more.

    The extra time is geometric. `successors[i]` lists the modes that may follow mode i + 1 at the
    next sample: by default all. A mode that is not its own successor lasts one sample, and one
    with no other lasts for ever.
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


def with_look_ahead(source: Source, extra: int) -> Source:
    """Return `source` with the first `extra` rows of the next stretch appended to each."""
    ahead: NDArray[Any] | None = None

    def draw(random: np.random.Generator, rows: int) -> NDArray[Any]:
        nonlocal ahead
        known = source(random, extra) if ahead is None else ahead
        drawn = np.concatenate([known, source(random, rows)])
        ahead = drawn[rows:]
        return drawn

    return draw
