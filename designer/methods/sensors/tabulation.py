"""From the Kalman filter to a sensor's table: its buckets, stages and contexts, and shared rows.

Buckets and stages grow geometrically, since a gain changes with the ratio of two times and not with
their difference. Cells whose gains are nearly as good in each other's place then share a row.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices, Matrix, transpose_each
from swobs.designer.methods.sensors.filtering import (
    FilterProblem,
    SensorFilter,
    Update,
    limited,
    positive_part,
)
from swobs.designer.methods.sensors.table import STEADY, Progress
from swobs.designer.model.sensors import Sensor
from swobs.designer.numerics.riccati import RiccatiMap

_LIVE_CHANCE = 1e-4
"""A run of losses that is rarer than this makes a sensor silent."""
_REACH = 16
"""How far the buckets go on beyond the longest gap that is covered, as a factor."""
_MAX_STAGES = 60
_SETTLED = 4
"""The variance of an innovation, over its steady one, below which a sensor is settled."""
_CONVERGED = 0.03
"""The `gain_distance` from the steady gain at which a path ends."""
_CONVERGED_VARIANCE = 1.3
_RELEVANT = 0.05
"""The `gain_distance` above which another sensor's absence gets gains of its own."""
_MEAN_ROUNDS = 8
_MAX_SENSITIVITY = 100
_RARE_TOLERANCE = 1.5


@dataclass(frozen=True)
class Resolution:
    """How fine a table is."""

    growth: float
    """From one bucket or stage to the next."""
    tolerance: float
    """The `gain_distance` up to which two cells share a row."""
    sigma_ratio: float
    """The same for sigmas, as a factor."""


@dataclass(frozen=True, eq=False)
class Priors:
    """The covariances that a sensor's paths begin from."""

    cold: Matrix
    """That of a restart."""
    start: Matrix | None
    """That of init, if it differs."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Every cell's gain and covariances, indexed by context, stage and bucket."""

    K: Array
    S: Array
    """The innovation's covariance at the bucket's upper edge."""
    posterior: Array
    now: Array
    """The covariance of the present error, as a mean over the bucket."""
    resumes: Indices


class SensorPlan:
    """The layout of one sensor's table, and the Kalman filter's gain in each cell.

    More than `most_lost` losses in a row are an outage. `caution` is the share by which the gain after a long gap assumes that such gaps are the rule.
    """

    def __init__(
        self,
        problem: FilterProblem,
        index: int,
        priors: Priors,
        growth: float,
        most_lost: float,
        caution: float,
    ) -> None:
        self.problem, self.index, self._priors = problem, index, priors
        self._growth, self._caution = growth, caution
        self.channel = problem.channels[index]
        self.sensor = self.channel.sensor
        self._memory = problem.memory
        self.edges, self.live = _buckets(
            self.sensor, self.channel.age, live_gap(self.sensor, most_lost), growth, self._memory
        )
        self._seen = problem.observable(1 << index)
        self._filters: dict[int, SensorFilter] = {}
        self._steady: dict[int, Array] = {}
        self.masks, self.contexts = self._find_contexts()
        self.lengths, self.following, self.progress = [1], [STEADY], [Progress.SETTLED]
        self._entering = [[self._steady_posterior(mask)] for mask in self.masks]
        """Per context and stage, the posterior of the sample before."""
        self.first = self.cold = self._add_path(lambda _: priors.cold, is_fresh=True)
        self._cold_stages = len(self.lengths)
        self._add_path(self._after_outage, is_fresh=False)
        self._resumable = len(self.lengths)
        if (start := priors.start) is not None:
            self.first = self._add_path(lambda _: start, is_fresh=True)

    @cached_property
    def cells(self) -> Cells:
        """The gain and the covariances of every cell."""
        each = [self._cells_in(context) for context in range(len(self.masks))]
        return Cells(*(np.array([getattr(c, name) for c in each]) for name in vars(each[0])))

    def gain_distance(self, K: Array, cells: Update, is_fresh: Flags | bool = False) -> Array:
        """Return the squared relative error of K in place of each cell's own gain.

        It is the variance that the difference adds, over the lesser of the posterior's and of what
        the cell's own gain takes away: in the worst direction, or for the worst state.
        """
        return _Metric(cells, self._floor, is_fresh).distance(K)

    @property
    def _floor(self) -> float:
        """The share of a variance, taken away per sample, below which a gain does not matter."""
        return min(self.problem.slowest_rate / self.channel.rate, 1.0)

    def shared_rows(self, resolution: Resolution, cells: Cells) -> tuple[Indices, Array, Array]:
        """Return each cell's row, and each row's gain and spread. Steady cells choose first."""
        shape, flat = cells.resumes.shape[:2] + cells.K.shape[2:3], self._flat
        progress = flat(np.broadcast_to(np.array(self.progress)[:, None], shape))
        update = Update(flat(cells.K), flat(cells.S), flat(cells.posterior))
        metric, slack = _Metric(update, self._floor, progress == Progress.FRESH), flat(self._slack)
        spread, is_gated = np.sqrt(_diagonals(update.S)), progress == Progress.SETTLED
        width = 2 * math.log(resolution.sigma_ratio) * slack[:, None]
        tolerance = resolution.tolerance * slack**_RARE_TOLERANCE

        def alike(leader: int) -> Flags:
            apart = np.log(spread[leader] / spread)
            is_near = ((apart > -width / 4) & (apart < width)).all(axis=1) | ~is_gated
            return np.asarray(is_near & (metric.distance(update.K[leader]) < tolerance))

        rows, leaders = _cover(len(spread), alike, exact=self.live)
        widest = spread[leaders]
        np.maximum.at(widest, rows[is_gated], spread[is_gated])
        return self._unflat(rows, shape), update.K[leaders], widest

    def shared_sigmas(self, resolution: Resolution, sigma: Array) -> tuple[Indices, Array]:
        """Return each cell's row of sigmas, and the rows."""
        logs = np.log(self._flat(sigma))
        width = math.log(resolution.sigma_ratio) * self._flat(self._slack)
        rows, leaders = _cover(len(logs), lambda k: np.abs(logs - logs[k]).max(axis=1) < width)
        return self._unflat(rows, sigma.shape[:3]), np.exp(logs[leaders])

    @cached_property
    def _slack(self) -> Array:
        """Per cell, how much coarser it may be: more with each unusual thing that must coincide."""
        lows, sensor = np.append(0, self.edges), self.sensor
        unusual = (
            np.add.outer(np.array(self.masks) > 0, 1.0 * (np.arange(len(self.lengths)) > 0))[
                ..., None
            ]
            + 0.5 * (lows >= sensor.ages[1] + sensor.gap_after(0))
            + 0.5 * (np.arange(len(lows)) >= self.live)
            + (lows >= sensor.ages[1] + sensor.longest_gap)
        )
        if len(self.problem.channels) > 1:  # in a start-up, the later sensors are always absent
            unusual[1:, 1:] -= 0.5
        return np.asarray(np.maximum(unusual, 1.0) ** 1.5)

    @staticmethod
    def _flat(by_cell: Array) -> Array:
        """Return the cells in one row, stage by stage."""
        return by_cell.swapaxes(0, 1).reshape(-1, *by_cell.shape[3:])

    @staticmethod
    def _unflat(rows: Indices, shape: tuple[int, ...]) -> Indices:
        return rows.reshape(shape[1], shape[0], shape[2]).swapaxes(0, 1).copy()

    def _filter(self, absent: int) -> SensorFilter:
        if absent not in self._filters:
            self._filters[absent] = SensorFilter(self.problem, self.index, absent)
        return self._filters[absent]

    def _nominal(self, absent: int, P: Array) -> Update:
        """Return the use of a sample that comes on time."""
        own, gap = self._filter(absent), round(self.sensor.period)
        return own.update(self._prior(own, P, gap), gap == 1)

    def _prior(
        self, own: SensorFilter, P: Array, gap: int, shortest_dark: float = math.inf
    ) -> Array:
        """Return the mean covariance after a gap that jitter varies, which one gain must serve."""
        sensor = self.sensor
        variance = 2 * sensor.jitter**2 / 3 + (sensor.ages[1] - self.channel.hold + 1) ** 2 / 12
        reach = min(math.ceil(math.sqrt(variance)), gap - 1)
        P_on_time = own.after(P, gap, shortest_dark)
        if (sensor.shortest_gap == sensor.gap_after(0) and not sensor.takes_age) or not reach:
            return P_on_time
        off = sum(own.after(P, gap + side, shortest_dark) for side in (-reach, reach)) / 2
        return np.asarray(P_on_time + min(variance / reach**2, 1) * (off - P_on_time))

    def _steady_posterior(self, absent: int) -> Array:
        """Return the mean posterior in typical traffic, once the absent have long been silent."""
        if absent in self._steady:
            return self._steady[absent]
        own, sensor = self._filter(absent), self.sensor
        first = self._steady_posterior(0) if absent else np.eye(len(self.problem.A))
        P = own.after_samples(first, self._memory * self.channel.rate + 4)
        lost = np.unique(np.geomspace(1, sensor.likely_run(_LIVE_CHANCE) + 1, 8).round()) - 1
        tails = np.where(lost > 0, sensor.loss * sensor.repeat_chance ** (lost - 1).clip(0), 1.0)
        chances, gaps = -np.diff(tails, append=0), np.round((lost + 1) * sensor.period)
        # The mean rate leaves out what losses cost, and the price of decoupling.
        for _ in range(_MEAN_ROUNDS):
            priors = np.array([own.after(P, gap) for gap in gaps])
            P = np.tensordot(chances, own.update(priors, gaps[:, None, None] == 1).posterior, 1)
        return self._steady.setdefault(absent, P)

    def _find_contexts(self) -> tuple[list[int], Indices]:
        """Return the sets of absent sensors that get gains of their own, and each mask's number.

        Another sensor counts if it changes the gain by its absence, or by its presence alone.
        """
        others, relevant = self.problem.everyone & ~(1 << self.index), 0
        for bit in (1 << j for j in range(len(self.problem.channels)) if others >> j & 1):
            for one, other in ((0, bit), (others & ~bit, others)):
                for posterior in (self._steady_posterior, lambda _: self._priors.cold):
                    own, rival = (self._nominal(mask, posterior(mask)) for mask in (one, other))
                    if self.gain_distance(rival.K, own) > _RELEVANT:
                        relevant |= bit
        every = np.arange(self.problem.everyone + 1) & relevant
        masks, contexts = np.unique(every, return_inverse=True)
        return masks.tolist(), contexts

    def _after_outage(self, absent: int) -> Array:
        own = self._filter(absent)
        gap = min(self.sensor.longest_gap, self.edges[-1])
        return own.update(own.after(self._steady_posterior(absent), gap)).posterior

    def _add_path(self, begin: Callable[[int], Array], is_fresh: bool) -> int:
        """Add the stages from a covariance to the steady one, and return the first of them."""
        first, done, since, is_unsettled = len(self.lengths), 0, 0, True
        filters = [self._filter(mask) for mask in self.masks]
        P = [begin(mask) for mask in self.masks]
        steady = [self._nominal(mask, self._steady_posterior(mask)) for mask in self.masks]
        if is_fresh:
            P = [self._after_earlier(mask, each) for mask, each in zip(self.masks, P, strict=True)]
        for _ in range(_MAX_STAGES):
            length = max(round(done * (self._growth - 1)), 1)
            length = 1 if is_unsettled else length
            middle = [
                own.after_samples(p, since + length // 2) for own, p in zip(filters, P, strict=True)
            ]
            updates = [self._nominal(*pair) for pair in zip(self.masks, middle, strict=True)]
            pairs = list(zip(updates, steady, strict=True))
            excess = max((_diagonals(new.S) / _diagonals(old.S)).max() for new, old in pairs)
            is_unsettled &= excess > _SETTLED and done <= 4 * len(self.problem.A)
            apart = max(self.gain_distance(old.K, new) for new, old in pairs)
            variance = np.linalg.eigvals(np.linalg.solve(steady[0].posterior, updates[0].posterior))
            is_fresh &= not done
            has_converged = apart < _CONVERGED and abs(np.log(abs(variance))).max() < math.log(
                _CONVERGED_VARIANCE
            )
            if not is_fresh and (has_converged or done > self._memory * self.channel.rate + 8):
                break
            self.lengths.append(length)
            self.following.append(len(self.lengths))
            self.progress.append(Progress.FRESH if is_fresh else Progress(is_unsettled))
            for entering, each in zip(self._entering, middle, strict=True):
                entering.append(each)
            done += length
            if is_fresh:
                P = [self._after_first(*pair) for pair in zip(self.masks, P, strict=True)]
            elif is_unsettled:
                P = [each.posterior for each in updates]
            else:
                since += length
        if done:
            self.following[-1] = STEADY
        return first

    def _after_first(self, absent: int, P: Array) -> Array:
        """Return the posterior of a first sample, which is taken at any time within a period."""
        own, times = self._filter(absent), np.linspace(0, self.sensor.period - 1, 3).round()
        return np.asarray(own.update(np.array([own.after(P, t) for t in times])).posterior.mean(0))

    def _after_earlier(self, absent: int, P: Array) -> Array:
        """Return the covariance after a sample of each earlier sensor, which this one waits for."""
        earlier = [
            c for i, c in enumerate(self.problem.channels[: self.index]) if not absent >> i & 1
        ]
        S = sum(map(self.problem.information, earlier), 0 * P)
        return RiccatiMap(np.eye(len(P)), 0 * P, S).apply(limited(P))

    def _cells_in(self, context: int) -> Cells:
        absent, age = self.masks[context], self.channel.age
        own, entering = self._filter(absent), np.array(self._entering[context])
        # What the silence of the others has cost depends on its length, which their tables show.
        shown = np.array(self._entering[0])
        highs = np.append(self.edges, 2 * self.edges[-1])
        lows = np.append(self.channel.hold, self.edges + 1)
        shortest, top = self.sensor.shortest_gap, self.edges[self.live - 1]
        is_fresh = (np.array(self.progress) == Progress.FRESH)[:, None, None]
        updates, present = [], []
        for low, high in zip(lows, highs, strict=True):
            gap = self._typical_gap(max(low - age, shortest), max(high - age, shortest))
            prior = self._prior(own, entering, gap, top)
            if self._caution and self.sensor.gap_after(0) < gap <= top:
                prior = prior + self._if_repeated(absent, gap)
            times = np.linspace(low - age, high - age, 7)[1::2].round().clip(min=0)
            first = np.mean([own.after(entering, time, top) for time in times], axis=0)
            prior = np.where(is_fresh, first, prior)
            widest = own.after(entering, max(round(high - self.channel.hold), 1), top)
            update = own.update(prior, gap == 1)
            updates.append(replace(update, S=np.maximum(update.S, own.update(widest).S)))
            present.append(np.mean([own.now(own.after(shown, time, top)) for time in times], 0))
        K, S, posterior = (
            np.stack([getattr(each, name) for each in updates], axis=1) for name in vars(update)
        )
        # A restart: the plant may have jumped just before the rejections began.
        rejected = min(self.sensor.patience, 3) * self.sensor.period
        restart = own.update(
            own.after(self._priors.cold, rejected if own.between[1].S.any() else 0)
        )
        K[self.cold, -1], posterior[self.cold, -1] = restart.K, restart.posterior
        resumes = self._nearest_stages(entering, posterior[:, self.live :])
        return Cells(K, S, posterior, np.stack(present, axis=1), resumes)

    def _typical_gap(self, low: float, high: float) -> int:
        """Return the gap that a bucket's gain is for: one that a run of losses leaves, if any."""
        period, middle = self.sensor.period, math.sqrt(low * high)
        whole = max(round(middle / period), 1) * period
        return round(whole if low <= whole <= high else middle)

    def _if_repeated(self, absent: int, gap: int) -> Array:
        """Return what a prior would gain if this gap came again and again, for all sensors."""
        own = self._filter(absent)
        lossy = SensorFilter(self.problem.thinned(gap * self.channel.rate), self.index, absent)
        P = self._steady_posterior(absent)
        repeated = lossy.after_repeated(P, gap)
        return self._caution * positive_part(lossy.after(repeated, gap) - own.after(P, gap))

    def _nearest_stages(self, entering: Array, posteriors: Array) -> Indices:
        """Return for each posterior the stage whose own is nearest, in Kullback-Leibler's sense.

        They are compared in the directions that this sensor can see, as its gains depend on those.
        """
        seen, size = self._seen, len(self._seen)
        stages, found = (seen @ P @ seen.T + 1e-3 * np.eye(size) for P in (entering, posteriors))
        cost = np.einsum("tij,sbji->sbt", np.linalg.pinv(stages, 1e-15, hermitian=True), found)
        cost += np.linalg.slogdet(stages)[1]
        cost[..., np.array(self.progress) == Progress.FRESH] = np.inf
        cost[: self._resumable, :, self._resumable :] = np.inf
        return np.asarray(cost.argmin(axis=-1))


class _Metric:
    """`gain_distance` for a stack of cells, with all that does not depend on K worked out once."""

    def __init__(self, cells: Update, floor: float, is_fresh: Flags | bool) -> None:
        values, vectors = np.linalg.eigh(cells.posterior)
        values = np.maximum(values, 1e-14 * values.max(axis=-1, keepdims=True))
        whitening = transpose_each(vectors / np.sqrt(values)[..., None, :])
        scaling = np.eye(values.shape[-1]) / np.sqrt(np.abs(_diagonals(cells.posterior)))[..., None]
        self._K, self._weights = cells.K, []
        for T, axis in ((whitening, -2), (scaling, -1)):
            taken = (T @ cells.K) ** 2 * _diagonals(cells.S)[..., None, :]
            taken = taken.sum(axis=axis, keepdims=True)
            # Only a first sample must be exact: it may meet an error of any size.
            least = np.where(np.asarray(is_fresh)[..., None, None], 0, taken / _MAX_SENSITIVITY)
            weight = _diagonals(cells.S)[..., None, :] / np.maximum(taken.clip(floor, 1), least)
            self._weights.append((T, weight, axis))

    def distance(self, K: Array) -> Array:
        parts = [
            ((T @ (K - self._K)) ** 2 * weight).sum(axis=axis).max(axis=-1)
            for T, weight, axis in self._weights
        ]
        return np.asarray(np.maximum(*parts))


def live_gap(sensor: Sensor, most_lost: float = math.inf) -> int:
    """Return the longest gap after which the sensor is not yet silent, with at most so many lost."""
    lost = max(sensor.likely_run(_LIVE_CHANCE), 2 if sensor.gate else 1)
    gap = sensor.gap_after(lost)
    if sensor.longest_gap <= sensor.gap_after(3 * lost + 3):  # too short to be worth an outage
        gap = int(sensor.longest_gap)
    return gap if math.isinf(most_lost) else min(gap, sensor.gap_after(int(most_lost)))


def _buckets(
    sensor: Sensor, age: float, live: int, growth: float, memory: float
) -> tuple[Indices, int]:
    """Return the edges, and how many buckets are live."""
    most = sensor.ages[1]
    covered = max(memory, 2 * live) if math.isinf(sensor.longest_gap) else sensor.longest_gap
    edges = [round(age + sensor.period / 2)] if sensor.period >= 4 else []
    edges += [round(age)] * (sensor.period < 4)
    gap = 1.5 * sensor.period if sensor.period > 1 else 1.0
    while age + gap * math.sqrt(growth) < most + live:
        edges.append(math.floor(age + gap))
        gap = max(gap + sensor.period, (math.floor(gap * growth / sensor.period)) * sensor.period)
    edges = sorted({*edges, most + live})
    count = len(edges)
    for low, high, factor in ((live, covered, growth), (covered, _REACH * covered, growth**2)):
        steps = math.ceil(math.log(high / low) / math.log(factor) - 1e-9)
        edges += (most + np.geomspace(low, high, steps + 1)[1:].round().astype(int)).tolist()
    return np.unique(edges), count


def _cover(count: int, alike: Callable[[int], Flags], exact: int = 0) -> tuple[Indices, list[int]]:
    """Return each item's group and each group's leader, which is the first item left over.

    The first `exact` items lead groups whatever else would serve them.
    """
    groups, leaders = np.full(count, -1), list[int]()
    for item in range(count):
        if groups[item] < 0 or item < exact:
            groups[(groups < 0) & alike(item)] = groups[item] = len(leaders)
            leaders.append(item)
    return groups, leaders


def _diagonals(matrices: Array) -> Array:
    return np.asarray(np.linalg.diagonal(matrices))
