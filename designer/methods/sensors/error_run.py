"""The error of an observer with gains by age, as a linear system along given traffic, with no gate.

A late sample carries the process noise of its delay, and the corrections that its sensor follows.
Both are in the error too. So the system's state is the error, then each late sensor's fast modes
in open loop, and then a slot for each channel of each sample in flight.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, count

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.methods.sensors.steps import ErrorSteps
from swobs.designer.methods.sensors.table import STEADY, Tracker, take_turn
from swobs.designer.model.disturbance import AugmentedModel
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Samples
from swobs.designer.model.sensors import Sensor
from swobs.designer.simulation.traffic import Traffic

_USUAL_SAMPLES, _MOST_SAMPLES = 4000, 40_000
"""In a stretch of typical traffic. Slow sensors need more, and many in flight allow fewer."""
_PERIODS = 16

Arrivals = dict[int, list[tuple[int, int]]]
"""By the sample at which they are used: each sensor's number, with the age."""
_Step = tuple[Callable[[Array], None], Matrix | None]
"""What a step does to a matrix with a row per state, and the factor of the noise that it adds."""


def typical_samples(sensors: Sequence[Sensor], plant: Plant, seed: int = 0) -> Samples:
    """Return a stretch of typical traffic, in which every signal is at its operating point."""
    longest = max(_PERIODS * each.period + 6 * each.ages[1] for each in sensors)
    in_flight = sum(len(each.channels) * each.ages[1] / each.period for each in sensors)
    rows = int(min(max(longest, _USUAL_SAMPLES / max(in_flight / 50, 1) ** 2), _MOST_SAMPLES))
    idle, lost, age = Traffic(sensors, np.random.default_rng(seed)).draw(rows, len(plant.outputs))
    ages = {each.age_name: age[:, each.channels[0]] for each in sensors if each.takes_age}
    y = np.where(idle | lost, np.nan, plant.y_offset)
    return Samples(np.tile(plant.u_offset, (rows, 1)), y, age=ages)


def arrivals_of(samples: Samples, steps: ErrorSteps) -> Arrivals:
    """Return when each sample is used."""
    arrivals: Arrivals = {}
    for i, (sensor, table) in enumerate(zip(steps.sensors, steps.tables, strict=True)):
        at = np.flatnonzero(np.isfinite(samples.y[:, sensor.channels[0]]))
        ages = (samples.age or {})[sensor.age_name][at] if sensor.takes_age else 0 * at + table.hold
        for k, age in zip(at.tolist(), ages.tolist(), strict=True):
            used = max(age, table.hold)
            arrivals.setdefault(k - age + used, []).append((i, used))
    return arrivals


class ErrorRun:
    """One run from sample 0: steady and just after a sample of each sensor, or from init."""

    def __init__(
        self,
        steps: ErrorSteps,
        model: AugmentedModel,
        noise: Array,
        arrivals: Arrivals,
        is_steady: bool = True,
    ) -> None:
        self._steps, self._model, self._noise, self._arrivals = steps, model, noise, arrivals
        self._trackers = [
            Tracker(each, STEADY, each.ages[-1]) if is_steady else Tracker(each, each.first)
            for each in steps.tables
        ]
        self._taken: Arrivals = {}
        for k, samples in arrivals.items():
            for i, age in samples:
                self._taken.setdefault(max(k - age, 0), []).append((i, k))
        n = len(steps.A)
        fast = {i: t.fast for i, t in enumerate(steps.tables) if t.fast is not None}
        self._fast = {i: slice(n * j, n * j + n) for j, i in enumerate(fast, 1)}
        self._moving = n * (1 + len(fast))
        self._A = np.zeros((self._moving, self._moving))
        for place, part in zip(
            (slice(n), *self._fast.values()), (np.eye(n), *fast.values()), strict=True
        ):
            self._A[place, place] = part @ steps.A
        late = [each for each in steps.sensors if each.ages[1]]
        slots = sum(len(s.channels) * (s.ages[1] // s.shortest_gap + 2) for s in late)
        self._free = list(range(self._moving, self._moving + slots))
        self._flying: dict[tuple[int, int], list[int]] = {}
        parts = np.vstack([np.eye(n), *fast.values(), np.zeros((slots, n))])
        self._inputs = parts @ model.noise_input
        longest = max(each.ages[1] for each in steps.sensors) + 1
        powers = accumulate(range(longest), lambda M, _: steps.A @ M, initial=np.eye(n))
        self._powers = np.array(list(powers))
        self._effects = np.zeros((longest + 1, slots, n))
        """In a ring by the sample: what a change in z at that sample makes of each slot's M z."""
        self._follows = np.zeros(slots, np.int64)

    def covariances(self, first: Matrix, times: Sequence[int]) -> Array:
        """Return the error's covariance after the corrections at each of these samples."""
        n, found, wanted = len(first), [], set(times)
        P = np.pad(first, (0, len(self._inputs) - n))

        def propagate(apply: Callable[[Array], None], noise: Matrix | None) -> None:
            apply(P)
            apply(P.T)
            if noise is not None:
                P[: len(noise), : len(noise)] += noise @ noise.T

        for k in range(max(times) + 1):
            for step in self._corrections(k):
                propagate(*step)
            if k in wanted:
                found.append(P[:n, :n].copy())
            propagate(*self._prediction(k))
        return np.array(found)

    def responses(self, first: Matrix) -> Iterator[Matrix]:
        """Yield without end the errors, a column each, that follow from these with no noise."""
        X = np.pad(first, ((0, len(self._inputs) - len(first)), (0, 0)))
        for k in count():
            for apply, _ in self._corrections(k):
                apply(X)
            yield X[: len(first)].copy()
            self._prediction(k)[0](X)

    def _corrections(self, k: int) -> Iterator[_Step]:
        for i, when in self._taken.get(k, ()):
            if self._steps.sensors[i].ages[1]:
                yield self._take(i, k, when)
        for i, age in self._arrivals.get(k, ()):
            slots, is_followed = self._flying.pop((i, k), []), self._trackers[i].is_followed
            self._free += slots
            if (K := take_turn(self._trackers, i, age)) is not None:
                yield self._use(i, k, age, K, slots, is_followed)

    def _take(self, i: int, k: int, when: int) -> _Step:
        """Give a sample that is taken now its slots."""
        sensor, table = self._steps.sensors[i], self._steps.tables[i]
        self._flying[i, when] = slots = [self._free.pop() for _ in sensor.channels]
        age = next(a for j, a in self._arrivals[when] if j == i)
        own = np.array(slots) - self._moving
        ring = np.arange(k, when + 1)[:, None] % len(self._effects)
        M = table.retrodiction[age - table.hold]
        self._effects[ring, own] = M @ self._powers[when - k :: -1]
        self._follows[own] = table.follows
        C, place = self._model.Cz[list(sensor.channels)], self._fast.get(i)

        def apply(X: Array) -> None:
            X[slots] = C @ X[place] if place else 0

        return apply, None

    def _use(
        self, i: int, k: int, age: int, K: Matrix, slots: list[int], is_followed: bool
    ) -> _Step:
        table, n = self._steps.tables[i], len(K)
        M, gain = table.retrodiction[age - table.hold], -K
        if is_followed and (followers := self._follows >> i & 1).any():
            echoes = followers[:, None] * self._effects[k % len(self._effects)] @ K
            gain = np.vstack([gain, np.zeros((self._moving - n, K.shape[1])), echoes])

        def apply(X: Array) -> None:
            X[: len(gain)] += gain @ (M @ X[:n] + X[slots] if slots else M @ X[:n])

        return apply, gain * self._noise[list(self._steps.sensors[i].channels)]

    def _prediction(self, k: int) -> _Step:
        ring, moving = self._effects, self._moving
        ring[k % len(ring)] = 0
        self._inputs[moving:] = -ring[(k + 1) % len(ring)] @ self._model.noise_input
        for tracker in self._trackers:
            tracker.elapsed += 1
        return self._advance, self._inputs

    def _advance(self, X: Array) -> None:
        X[: self._moving] = self._A @ X[: self._moving]
