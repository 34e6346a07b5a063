"""The error's covariance along one stretch of typical traffic, beside the Kalman filter's.

It is exact for that traffic, with no noise drawn. A late sample carries the process noise of its
delay, which is also in the error. So each sample in flight has a slot in the covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from swobs.designer.analysis.yardstick import optimal_estimates
from swobs.designer.arrays import Array, Indices, Matrix
from swobs.designer.methods.sensors.certificate import ErrorSteps
from swobs.designer.methods.sensors.table import STEADY, Tracker, take_turn
from swobs.designer.model.disturbance import AugmentedModel
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Samples
from swobs.designer.model.sensors import Sensor
from swobs.designer.simulation.traffic import Traffic

_SAMPLES = (4000, 40_000)
"""The least and the most that are followed."""
_PERIODS = 16
_JUDGED = 1500

Arrivals = dict[int, list[tuple[int, int]]]
"""By the sample at which they are used: each sensor's number, with the age."""


@dataclass(frozen=True, eq=False)
class Accuracy:
    """Per entry of z, with x in the spec's coordinates."""

    typical: Array
    """The RMS error."""
    ratios: Array
    """That over the Kalman filter's, by the yardstick: of the states alone."""


def typical_samples(sensors: Sequence[Sensor], plant: Plant, count: int | None = None) -> Samples:
    """Return typical traffic in which every signal is at its operating point."""
    longest = max(each.period + each.ages[1] for each in sensors)
    count = count or int(np.clip(_PERIODS * longest, *_SAMPLES))
    idle, lost, age = Traffic(sensors, np.random.default_rng(0)).draw(count, len(plant.outputs))
    ages = {each.age_name: age[:, each.channels[0]] for each in sensors if each.takes_age}
    y = np.where(idle | lost, np.nan, plant.y_offset)
    return Samples(np.tile(plant.u_offset, (count, 1)), y, age=ages)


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


def measure_accuracy(
    steps: ErrorSteps, model: AugmentedModel, plant: Plant, noise: Array, steady: Matrix
) -> Accuracy:
    """Return the accuracy in normal traffic. Both filters start from the covariance `steady`."""
    samples = typical_samples(steps.sensors, plant)
    times = np.unique(np.linspace(len(samples) // 4, len(samples) - 1, _JUDGED).astype(np.int64))
    P = error_covariances(steps, model, noise, arrivals_of(samples, steps), steady, times)
    shown = np.eye(len(steady))
    shown[model.state, model.state] = model.basis
    variances = np.abs((shown @ P * shown).sum(axis=-1))
    start = np.zeros(len(steady)), steady
    best = optimal_estimates(model, plant, noise, steps.sensors, samples, *start, times).sigmas["x"]
    shares = np.divide(variances[:, model.state], best**2, out=np.ones_like(best), where=best > 0)
    return Accuracy(np.sqrt(variances.mean(axis=0)), np.sqrt(shares.mean(axis=0)))


def error_covariances(
    steps: ErrorSteps,
    model: AugmentedModel,
    noise: Array,
    arrivals: Arrivals,
    first: Matrix,
    times: Indices,
    is_steady: bool = True,
) -> Array:
    """Return the covariance after the corrections at each of these times, with no gate."""
    joint, found, wanted = _JointCovariance(steps, model, first), [], set(times.tolist())
    trackers = [Tracker(each, STEADY if is_steady else each.first, each.hold) for each in steps.tables]
    taken: Arrivals = {}
    for k, samples in arrivals.items():
        for i, age in samples:
            taken.setdefault(k - age, []).append((i, age))
    for k in range(times[-1] + 1):
        for i, age in taken.get(k, ()):
            joint.take(i, k, age)
        for i, age in arrivals.get(k, ()):
            joint.use(i, k - age, age, take_turn(trackers, i, age), noise)
        if k in wanted:
            found.append(joint.of_error())
        joint.predict(k)
        for tracker in trackers:
            tracker.elapsed += 1
    return np.array(found)


class _JointCovariance:
    """That of the error, of each sensor's fast modes in open loop, and of the samples in flight."""

    def __init__(self, steps: ErrorSteps, model: AugmentedModel, first: Matrix) -> None:
        self._steps, self._model, self._size = steps, model, (n := len(first))
        fast = {i: each.fast for i, each in enumerate(steps.tables) if each.fast is not None}
        self._fast = {i: slice(n * j, n * j + n) for j, i in enumerate(fast, 1)}
        self._moving = n * (1 + len(fast))
        self._A = np.zeros((self._moving,) * 2)
        self._A[:n, :n] = model.Az
        for i, place in self._fast.items():
            self._A[place, place] = fast[i] @ model.Az
        slots = sum(
            len(each.channels) * (each.ages[1] // each.shortest_gap + 2) * bool(each.ages[1])
            for each in steps.sensors
        )
        self._P = np.pad(first, (0, self._moving - n + slots))
        self._free = list(range(self._moving, len(self._P)))
        self._flying: dict[tuple[int, int], list[int]] = {}
        self._inputs = np.vstack([np.eye(n), *fast.values(), np.zeros((slots, n))]) @ model.noise_input
        # Per slot, what the noise of each step until its use adds to it, in a ring by the step.
        longest = max(each.ages[1] for each in steps.sensors) + 1
        self._coming = np.zeros((longest, slots, self._inputs.shape[1]))
        powers = accumulate(range(longest), lambda G, _: model.Az @ G, initial=model.noise_input)
        self._spread = np.array(list(powers))

    def of_error(self) -> Matrix:
        return self._P[: self._size, : self._size].copy()

    def take(self, i: int, k: int, age: int) -> None:
        """Give a sample that is taken now a slot for each of its channels."""
        sensor, table, P = self._steps.sensors[i], self._steps.tables[i], self._P
        if not sensor.ages[1]:
            return
        self._flying[i, k] = slots = [self._free.pop() for _ in sensor.channels]
        P[slots], P[:, slots] = 0, 0
        if place := self._fast.get(i):
            C = self._model.Cz[list(sensor.channels)]
            P[slots] = C @ P[place]
            P[:, slots] = P[:, place] @ C.T
        when = np.arange(k, k + age)[:, None] % len(self._coming)
        effects = -table.retrodiction[age - table.hold] @ self._spread[:age][::-1]
        self._coming[when, np.array(slots) - self._moving] = effects

    def use(self, i: int, taken: int, age: int, K: Matrix | None, noise: Array) -> None:
        """Correct the error with a sample by this gain, if any, and free its slots."""
        table, n, P = self._steps.tables[i], self._size, self._P
        slots = self._flying.pop((i, taken), [])
        self._free += slots
        if K is None:
            return
        M, passed = table.retrodiction[age - table.hold], K * noise[list(self._steps.sensors[i].channels)]
        P[:n] -= K @ (M @ P[:n] + (P[slots] if slots else 0))
        P[:, :n] -= (P[:, :n] @ M.T + (P[:, slots] if slots else 0)) @ K.T
        P[:n, :n] += passed @ passed.T

    def predict(self, k: int) -> None:
        P, moving, now = self._P, self._moving, self._coming[k % len(self._coming)]
        P[:moving] = self._A @ P[:moving]
        P[:, :moving] = P[:, :moving] @ self._A.T
        self._inputs[moving:] = now
        P += self._inputs @ self._inputs.T
        now[:] = 0
