"""From the Kalman filter to one sensor's buckets, stages and contexts, and the gain of each cell.

Buckets and stages grow geometrically, since a gain changes with the ratio of two times and not with
their difference. A *path* is a run of stages from some covariance down to the steady one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swobs.designer.arrays import Array, Indices, Matrix
from swobs.designer.methods.sensors.filtering import (
    FilterProblem,
    SensorFilter,
    Update,
    limited,
    positive_part,
)
from swobs.designer.methods.sensors.sharing import Cells, GainMetric, cover
from swobs.designer.methods.sensors.table import STEADY, Progress
from swobs.designer.model.sensors import Sensor
from swobs.designer.numerics.riccati import RiccatiMap

_LIVE_CHANCE = 1e-4
"""A run of losses that is rarer than this makes a sensor silent."""
_RARE = 0.02
_REACH = 16
"""How far the buckets go on beyond the longest gap that is covered, as a factor."""
_MAX_STAGES = 80
_SETTLED = 4
"""The variance of an innovation, over its steady one, below which a sensor is settled."""
_CONVERGED = 0.03
_CONVERGED_VARIANCE = 1.3
"""A path ends within this distance of the steady gain, and this factor of its covariance."""
_RELEVANT = 0.05
"""The distance between gains above which a set of absent sensors gets gains of its own."""
_SWAMPED = 100
_SPARED = 9
"""A sensor can be spared until the variance of its innovation has grown so many times."""
_MEAN_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Priors:
    """The covariances that a sensor's paths begin from."""

    cold: Matrix
    """That of a full restart."""
    anchors: list[Matrix]
    """Per sensor, that of a gentle one: large only for the states that it measures."""
    start: Matrix | None
    """That of init, if it differs."""


class SensorPlan:
    """The layout of one sensor's table, and the Kalman filter's gain in each cell.

    More than `most_lost` losses in a row are an outage. The gain after a rare run of fewer, or
    after any if it `is_cautious`, takes such runs to be the rule, and so stays stable if they are.
    """

    def __init__(
        self,
        problem: FilterProblem,
        index: int,
        priors: Priors,
        growth: float,
        most_lost: float,
        is_cautious: bool,
    ) -> None:
        self.problem, self.index, self._priors = problem, index, priors
        self._growth, self._is_cautious = growth, is_cautious
        self.channel = problem.channels[index]
        self.sensor = self.channel.sensor
        self._floor = min(problem.slowest_rate / self.channel.rate, 1.0)
        self.edges, self.live = self._buckets(live_gap(self.sensor, most_lost))
        self._filters: dict[int, SensorFilter] = {}
        self._steady: dict[int, Array] = {}
        self.warm_up = self._warm_up()
        self._masks, self.contexts = self._find_contexts()
        self.lengths, self.following, self.progress = [1], [STEADY], [Progress.SETTLED]
        self._entering = [[self._steady_posterior(mask) for mask in self._masks]]
        """Per stage and context, the posterior of the sample before."""
        self.first = self.cold = self._add_path(lambda _: priors.cold, is_fresh=True)
        self.anchor = len(self.lengths) if self.sensor.gate else self.cold
        if self.sensor.gate:
            self._add_stage(1, Progress.FRESH, self._entering[STEADY])
            self.following[-1] = STEADY
        self._add_path(self._after_outage, is_fresh=False)
        self._resumable = len(self.lengths)
        if (start := priors.start) is not None:
            self.first = self._add_path(lambda _: start, is_fresh=True)

    @cached_property
    def cells(self) -> Cells:
        """The gain and the covariances of every cell."""
        parts = zip(*map(self._cells_in, range(len(self._masks))), strict=True)
        K, S, posterior, now = (np.stack(each, axis=1) for each in parts)
        progress = np.broadcast_to(np.array(self.progress)[:, None, None], K.shape[:3])
        return Cells(Update(K, S, posterior), now, progress, self._slack(), self._floor)

    @cached_property
    def resumes(self) -> Indices:
        """Per cell of a silent bucket, the stage whose covariance is nearest to its posterior.

        That is by Kullback and Leibler's divergence, in the directions that this sensor can see.
        """
        seen = self.problem.observable(1 << self.index)
        stages, found = (
            seen @ P @ seen.T + 1e-3 * np.eye(len(seen))
            for P in (np.array(self._entering), self.cells.update.posterior[:, :, self.live :])
        )
        cost = np.einsum("tcij,scbji->csbt", np.linalg.pinv(stages, 1e-15, hermitian=True), found)
        cost += np.linalg.slogdet(stages)[1].T[:, None, None]
        cost[..., np.array(self.progress) == Progress.FRESH] = np.inf
        cost[:, : self._resumable, :, self._resumable :] = np.inf
        if self.anchor != self.cold:  # a gentle restart must not doubt what is not measured
            doubts = np.linalg.eigvals(np.linalg.solve(found[self.anchor, :, -1], stages)).real
            is_too_doubtful = (
                _SETTLED * doubts[STEADY].max(axis=-1)[:, None].clip(min=1) < doubts.max(axis=-1).T
            )
            cost[:, self.anchor] += np.where(is_too_doubtful, np.inf, 0)[:, None]
        return np.asarray(cost.argmin(axis=-1))

    def persistence(self, longest: float) -> int:
        """Return for how many samples the sensor can be spared, in a time up to the longest."""
        own, P, period = self._filter(0), self._steady_posterior(0), self.sensor.period
        usual, count = self._on_time(0, P).S.diagonal(), self.sensor.patience + 1
        while (count := math.ceil(count * self._growth)) * period < longest:
            if (own.update(own.after(P, count * period)).S.diagonal() > _SPARED * usual).any():
                break
        return max(min(count, int(longest / period)), self.sensor.patience + 1)

    def _buckets(self, live: int) -> tuple[Indices, int]:
        """Return the edges, and how many buckets are live. Those part runs of losses by length."""
        (_, most), period, age = self.sensor.ages, self.sensor.period, self.channel.age
        edges = {round(age + period / 2 * (period >= 4)), most + live}
        gap = 1.5 * period if period > 1 else 1.0
        while age + gap * math.sqrt(self._growth) < most + live:
            edges.add(math.floor(age + gap))
            gap = max(gap + period, math.floor(gap * self._growth / period) * period)
        count, covered = len(edges), self.sensor.longest_gap
        if math.isinf(covered):
            covered = max(self.problem.memory, 2 * live)
        for low, high, power in ((live, covered, 1), (covered, _REACH * covered, 2)):
            steps = math.ceil(math.log(high / low) / math.log(self._growth**power) - 1e-9)
            edges |= {most + round(each) for each in np.geomspace(low, high, steps + 1)}
        return np.array(sorted(edges)), count

    def _warm_up(self) -> int:
        """Return a delay, if what prompter sensors first correct would swamp a late sample."""
        first = self._priors.cold if self._priors.start is None else self._priors.start
        noise = self._filter(0).overtaken(self._after_earlier(0, first))
        if (noise.diagonal() < _SWAMPED * self.channel.R.diagonal()).all():
            return 0
        room = self.edges[self.live - 1] - self.sensor.ages[1] - self.sensor.gap_after(0)
        return int(min(self.channel.age, room // 2))

    def _find_contexts(self) -> tuple[list[int], Indices]:
        """Return the sets of absent sensors that get gains of their own, and each mask's number.

        A set shares the gains of a smaller one if they suit it, when steady and when cold.
        """
        everyone, bit = self.problem.everyone, 1 << self.index
        masks = sorted((mask for mask in range(everyone + 1) if not mask & bit), key=int.bit_count)
        updates = [
            [self._on_time(mask, P) for P in (self._steady_posterior(mask), self._priors.cold)]
            for mask in masks
        ]
        K, S, posterior = (
            np.array([[getattr(each, name) for each in pair] for pair in updates])
            for name in ("K", "S", "posterior")
        )
        metric = GainMetric(Update(K, S, posterior), self._floor)
        groups, leaders = cover(
            len(masks), lambda k, others: metric.distance(K[k], others).max(axis=1) < _RELEVANT
        )
        contexts = groups[[masks.index(mask & ~bit) for mask in range(everyone + 1)]]
        return [masks[k] for k in leaders], contexts

    def _add_path(self, begin: Callable[[int], Array], is_fresh: bool) -> int:
        """Add the stages from each context's covariance to the steady one, and return the first."""
        masks, first, size = self._masks, len(self.lengths), len(self.problem.A)
        bases = [begin(mask) for mask in masks]
        steady = [self._on_time(mask, self._steady_posterior(mask)) for mask in masks]
        if is_fresh:
            bases = list(map(self._after_earlier, masks, bases))
            self._add_stage(1, Progress.FRESH, bases)
            bases = list(map(self._after_first, masks, bases))
        done, since, is_unsettled = int(is_fresh), 0, True
        while len(self.lengths) < first + _MAX_STAGES:
            length = 1 if is_unsettled else max(round(done * (self._growth - 1)), 1)
            pairs = zip(map(self._filter, masks), bases, strict=True)
            entering = [own.after_samples(P, since + length // 2) for own, P in pairs]
            updates = list(map(self._on_time, masks, entering))
            excess = max(
                (new.S.diagonal() / old.S.diagonal()).max()
                for new, old in zip(updates, steady, strict=True)
            )
            is_unsettled &= excess > _SETTLED and done <= 4 * size
            if self._have_converged(updates, steady) or done > self._memory_samples:
                break
            self._add_stage(length, Progress(is_unsettled), entering)
            done += length
            if is_unsettled:  # then the jitter of each sample matters
                bases = [each.posterior for each in updates]
            else:
                since += length
        if done:
            self.following[-1] = STEADY
        return first

    def _add_stage(self, length: int, progress: Progress, entering: list[Array]) -> None:
        self.lengths.append(length)
        self.following.append(len(self.lengths))
        self.progress.append(progress)
        self._entering.append(entering)

    def _have_converged(self, updates: list[Update], steady: list[Update]) -> bool:
        ratios = np.linalg.eigvals(np.linalg.solve(steady[0].posterior, updates[0].posterior))
        return np.abs(np.log(np.abs(ratios))).max() < math.log(_CONVERGED_VARIANCE) and all(
            GainMetric(new, self._floor).distance(old.K) < _CONVERGED
            for new, old in zip(updates, steady, strict=True)
        )

    def _cells_in(self, context: int) -> tuple[Array, ...]:
        """Return K, S, the posterior and the present covariance, by stage and bucket."""
        absent, age, shortest = self._masks[context], self.channel.age, self.sensor.shortest_gap
        own, top, stages = self._filter(absent), self.edges[self.live - 1], np.array(self._entering)
        # What the silence of the others has cost depends on its length, which their tables show.
        entering, shown = stages[:, context], stages[:, 0]
        is_fresh = (np.array(self.progress) == Progress.FRESH)[:, None, None]
        lows, highs = [self.channel.hold, *self.edges + 1], [*self.edges, 2 * self.edges[-1]]
        priors, widest, present = [], [], []
        for low, high in zip(lows, highs, strict=True):
            gap = self._typical_gap(max(low - age, shortest), max(high - age, shortest))
            prior = self._prior(own, entering, gap, top)
            if self.sensor.gap_after(0) < gap <= top and self._takes_as_the_rule(gap):
                prior = prior + self._if_repeated(absent, gap)
            times = np.linspace(low - age, high - age, 7)[1::2].round().clip(min=0)
            both = np.mean([own.after(np.array([entering, shown]), t, top) for t in times], axis=0)
            priors.append((np.where(is_fresh, both[0], prior), gap == 1))
            widest.append(own.after(entering, max(high - self.channel.hold, 1), top))
            present.append(both[1])
        prior, is_prompt = map(np.array, zip(*priors, strict=True))
        # A restart: the plant may have jumped just before the rejections began.
        rejected = min(self.sensor.patience, 3) * self.sensor.period * bool(own.between[1].S.any())
        if self.sensor.gate:
            prior[:, self.anchor] = own.after(self._priors.anchors[self.index], round(rejected))
        prior[-1, self.cold] = own.after(self._priors.cold, round(rejected))
        update = own.update(prior, is_prompt[:, None, None, None])
        update = replace(update, S=np.maximum(update.S, own.update(np.array(widest)).S))
        return tuple(
            each.swapaxes(0, 1) for each in (*vars(update).values(), own.now(np.array(present)))
        )

    def _slack(self) -> Array:
        """Return how much coarser a cell may be: more for each unusual thing that must coincide."""
        lows, sensor = np.append(0, self.edges) - self.sensor.ages[1], self.sensor
        stages, contexts = np.arange(len(self.lengths)) > 0, np.array(self._masks) > 0
        # In a start-up, the slower sensors are always absent at first.
        states = np.add.outer(1.0 * stages, contexts) - 0.5 * np.outer(stages, contexts)
        buckets = 0.5 * (lows >= sensor.gap_after(0)) + 0.5 * (np.arange(len(lows)) >= self.live)
        unusual = states[..., None] + buckets + (lows >= sensor.longest_gap)
        return np.asarray(np.maximum(unusual, 1.0) ** 1.5)

    @property
    def _memory_samples(self) -> float:
        return self.problem.memory * self.channel.rate + 8

    def _filter(self, absent: int) -> SensorFilter:
        if absent not in self._filters:
            self._filters[absent] = SensorFilter(self.problem, self.index, absent)
        return self._filters[absent]

    def _steady_posterior(self, absent: int) -> Array:
        """Return the mean posterior in typical traffic, once the absent have long been silent."""
        if absent in self._steady:
            return self._steady[absent]
        own, sensor = self._filter(absent), self.sensor
        first = self._steady_posterior(0) if absent else np.eye(len(self.problem.A))
        P = own.after_samples(first, self._memory_samples)
        lost = np.unique(np.geomspace(1, sensor.likely_run(_LIVE_CHANCE) + 1, 8).round()) - 1
        tails = np.where(lost > 0, sensor.loss * sensor.repeat_chance ** (lost - 1).clip(0), 1.0)
        chances, gaps = -np.diff(tails, append=0), np.round((lost + 1) * sensor.period)
        # The mean rate leaves out what losses cost, and the price of decoupling.
        for _ in range(_MEAN_ROUNDS):
            priors = np.array([own.after(P, gap) for gap in gaps])
            P = np.tensordot(chances, own.update(priors, gaps[:, None, None] == 1).posterior, 1)
        return self._steady.setdefault(absent, P)

    def _on_time(self, absent: int, P: Array) -> Update:
        """Return the use of a sample that comes one period after this posterior."""
        own, gap = self._filter(absent), round(self.sensor.period)
        return own.update(self._prior(own, P, gap), gap == 1)

    def _prior(self, own: SensorFilter, P: Array, gap: int, dark: float = math.inf) -> Array:
        """Return the mean covariance after a gap that jitter varies, which one gain must serve."""
        sensor, on_time = self.sensor, own.after(P, gap, dark)
        variance = 2 * sensor.jitter**2 / 3 + (sensor.ages[1] - self.channel.hold + 1) ** 2 / 12
        reach = min(math.ceil(math.sqrt(variance)), gap - 1)
        if not reach or (sensor.shortest_gap == sensor.gap_after(0) and not sensor.takes_age):
            return on_time
        off = (own.after(P, gap - reach, dark) + own.after(P, gap + reach, dark)) / 2
        return np.asarray(on_time + min(variance / reach**2, 1) * (off - on_time))

    def _after_earlier(self, absent: int, P: Array) -> Array:
        """Return the covariance after a sample of each earlier sensor, which this one waits for."""
        earlier = enumerate(self.problem.channels[: self.index])
        S = sum(
            (self.problem.information(each) for i, each in earlier if not absent >> i & 1), 0 * P
        )
        return RiccatiMap(np.eye(len(P)), 0 * P, S).apply(limited(P))

    def _after_first(self, absent: int, P: Array) -> Array:
        """Return the mean posterior of a first sample, which is taken at any time in a period."""
        own, times = (
            self._filter(absent),
            self.warm_up + np.linspace(0, self.sensor.period - 1, 3).round(),
        )
        return np.asarray(own.update(np.array([own.after(P, t) for t in times])).posterior.mean(0))

    def _after_outage(self, absent: int) -> Array:
        own, gap = self._filter(absent), min(self.sensor.longest_gap, self.edges[-1])
        return own.update(own.after(self._steady_posterior(absent), gap)).posterior

    def _takes_as_the_rule(self, gap: int) -> bool:
        lost = self.sensor.losses_within(gap - 1)
        return self._is_cautious or self.sensor.loss * self.sensor.repeat_chance**lost < _RARE

    def _if_repeated(self, absent: int, gap: int) -> Array:
        """Return what a prior would gain if this gap came again and again, for all sensors."""
        lossy = SensorFilter(self.problem.thinned(gap * self.channel.rate), self.index, absent)
        P = self._steady_posterior(absent)
        repeated = lossy.after(lossy.after_repeated(P, gap), gap)
        return positive_part(repeated - self._filter(absent).after(P, gap))

    def _typical_gap(self, low: float, high: float) -> int:
        """Return the gap that a bucket's gain is for: one that a run of losses leaves, if any."""
        period, middle = self.sensor.period, math.sqrt(low * high)
        whole = max(round(middle / period), 1) * period
        return round(whole if low <= whole <= high else middle)


def live_gap(sensor: Sensor, most_lost: float = math.inf) -> int:
    """Return the longest gap that leaves a sensor live, with at most so many samples lost."""
    lost = max(sensor.likely_run(_LIVE_CHANCE), 2 if sensor.gate else 1)
    gap = sensor.gap_after(lost)
    if sensor.longest_gap <= sensor.gap_after(3 * lost + 3):  # too short to be worth an outage
        gap = int(sensor.longest_gap)
    return gap if math.isinf(most_lost) else min(gap, sensor.gap_after(int(most_lost)))
