"""The Kalman filter that each sensor's gains are taken from.

A sensor sees its own samples one by one. It sees the other sensors as a steady flow of information,
at their mean rates. Between two of its samples the covariance then follows one Riccati map, whose
powers come by doubling: an outage of 100,000 samples takes 17 steps.

All here is in coordinates in which the steady error's covariance is about I.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from swobs.designer.analysis.detectability import normalise_rows
from swobs.designer.analysis.kalman import measurement_gain
from swobs.designer.arrays import Array, Flags, Matrix, spectral_radius, transpose_each
from swobs.designer.model.sensors import Sensor
from swobs.designer.numerics.riccati import RiccatiMap, solve_riccati

_LARGEST_PRIOR = 1e12
"""A covariance beyond this gives the same gains, and float64 could not resolve its posterior."""
_OVERFLOW = 1e20
_MAX_DOUBLINGS = 32
_MEMORIES = 8
"""After so many of its slowest time constants, a filter has forgotten its start."""
_FAINT = 1e-4
_WORTH_FOLLOWING = 1.15
"""The factor on the variance of a late sample that following must save."""


@dataclass(frozen=True, eq=False)
class Channel:
    """A sensor's part of the filtering problem."""

    sensor: Sensor
    C: Matrix
    R: Matrix
    M: Array
    """Its retrodiction, per age from `hold` on."""
    fast: Matrix
    hold: int
    follows: int = 0
    """The mask of the prompter sensors whose corrections its retrodiction leaves out."""
    delay_noise: Matrix | float = 0.0
    """What being late adds to R, as it counts in a mean over many samples."""
    decoupled: Matrix | None = None
    """Directions of z whose change over the last sample its gain must remove at once."""
    decoupled_rows: Matrix | None = None
    """The projector on the part of z from which it must: the state."""

    @property
    def rate(self) -> float:
        """Its samples that arrive, per sample of the plant."""
        return (1 - self.sensor.loss) / self.sensor.period

    @property
    def age(self) -> float:
        """The mean age at which its samples are used."""
        least, most = self.sensor.ages
        return float(np.maximum(np.arange(least, most + 1), self.hold).mean())

    @property
    def slow_C(self) -> Matrix:
        """The part of C that its innovations show of the error."""
        return self.C - self.C @ self.fast

    def is_prompter_than(self, other: Channel) -> bool:
        """Return whether its samples come in a small part of the other's delay."""
        return self.age < other.age / 2


class RiccatiPowers:
    """The powers of one Riccati map, up to where the covariance would overflow."""

    def __init__(self, step: RiccatiMap) -> None:
        self._known = {0: RiccatiMap(np.eye(len(step.A)), 0 * step.Q, 0 * step.S), 1: step}

    def __getitem__(self, count: float) -> RiccatiMap:
        steps = int(min(count, 2**_MAX_DOUBLINGS))
        if steps not in self._known:
            half = 1 << (steps - 1).bit_length() - 1
            first = self[half]
            is_small = max(np.abs(first.A).max() ** 2, first.Q.max(), first.S.max()) < _OVERFLOW
            self._known[steps] = first.followed_by(self[steps - half]) if is_small else first
        return self._known[steps]


@dataclass(frozen=True, eq=False)
class FilterProblem:
    """z[k+1] = A z + w, with w of covariance Q, and the sensors. `basis` takes z to the model's."""

    A: Matrix
    Q: Matrix
    channels: tuple[Channel, ...]
    basis: Matrix
    is_fading: bool = False
    """Whether Q is more than the spec's, so that the filter forgets sooner."""
    _powers: dict[int, RiccatiPowers] = field(default_factory=dict, init=False)

    @property
    def everyone(self) -> int:
        """The mask of all sensors."""
        return (1 << len(self.channels)) - 1

    def flow(self, present: int) -> RiccatiPowers:
        """Return the maps under the sensors of a mask."""
        if present not in self._powers:
            S = sum(
                (each for i, each in enumerate(self._information) if present >> i & 1), 0 * self.A
            )
            self._powers[present] = RiccatiPowers(RiccatiMap(self.A, self.Q, S))
        return self._powers[present]

    def growth_rate(self, present: int, P: Matrix) -> float:
        """Return the log growth per sample of the error, under these sensors' gains for P."""
        step = self.flow(present)[1]
        transition = np.linalg.solve((np.eye(len(P)) + P @ step.S).T, step.A.T)
        return math.log(max(spectral_radius(transition), 1e-3))

    def observable(self, mask: int) -> Matrix:
        """Return orthonormal rows that span what these sensors show within the filter's memory."""
        own = [each.slow_C for i, each in enumerate(self.channels) if mask >> i & 1]
        A, rows = self.A, [normalise_rows(np.vstack(own))]
        for _ in range(math.ceil(math.log2(self.memory + 2 * len(A)))):
            stack = np.vstack([rows[-1], rows[-1] @ A])
            rows.append(np.asarray(np.linalg.qr(stack / max(abs(stack).max(), 1e-300), mode="r")))
            A = A @ A / max(np.abs(A @ A).max() / 1e3, 1)
        _, values, directions = np.linalg.svd(np.vstack(rows))
        return np.asarray(directions[: max(np.count_nonzero(values > _FAINT * values[0]), 1)])

    @property
    def memory(self) -> float:
        """The samples after which the filter with all sensors has forgotten its start."""
        return _MEMORIES / self.slowest_rate

    def steady_covariance(self, decay: float = 1.0) -> Matrix | None:
        """Return that of the filter with all sensors, which forgets at least by `decay`."""
        step = self.flow(self.everyone)[1]
        stack = RiccatiMap(step.A[None] / decay, step.Q[None], step.S[None])
        P = solve_riccati(stack, np.zeros((1, len(self.A))))
        return None if P is None else P[0]

    @cached_property
    def slowest_rate(self) -> float:
        """Per sample, the rate at which the slowest mode of that filter's error dies out."""
        P = self.steady_covariance()
        return 0.0 if P is None else -self.growth_rate(self.everyone, P)

    def whitened(self, covariance: Matrix) -> FilterProblem:
        """Return the problem in coordinates in which this covariance is I."""
        L = np.linalg.cholesky(covariance + 1e-12 * np.diag(covariance.diagonal()))
        inverse = scipy.linalg.solve_triangular(L, np.eye(len(L)), lower=True)
        channels = tuple(
            replace(
                each,
                C=each.C @ L,
                M=each.M @ L,
                fast=inverse @ each.fast @ L,
                decoupled=None if each.decoupled is None else inverse @ each.decoupled,
                decoupled_rows=None
                if each.decoupled_rows is None
                else inverse @ each.decoupled_rows @ L,
            )
            for each in self.channels
        )
        A, Q = inverse @ self.A @ L, inverse @ self.Q @ inverse.T
        return replace(self, A=A, Q=Q, channels=channels, basis=self.basis @ L)

    def with_delays(self, may_follow: bool) -> FilterProblem | None:
        """Return the whitened problem with the noise that being late adds to each sensor.

        If it `may_follow`, a late sensor follows prompter ones wherever that saves enough of it.
        """
        channels, identity = list(self.channels), np.eye(len(self.A))

        def with_noise(i: int, follows: int) -> Channel:
            trial = [*channels[:i], replace(channels[i], follows=follows), *channels[i + 1 :]]
            own = SensorFilter(replace(self, channels=tuple(trial)), i, 0)
            return replace(trial[i], delay_noise=own.overlap * own.retrodiction_noise(identity))

        for i in sorted(range(len(channels)), key=lambda i: channels[i].age):
            channels[i] = own = with_noise(i, 0)
            mask = _mask(
                j for j, c in enumerate(channels) if c.is_prompter_than(own) and not c.follows
            )
            if may_follow and mask and len(self.observable(mask)) < len(identity):
                options = channels[i], with_noise(i, mask)
                before, after = ((each.R + each.delay_noise).diagonal() for each in options)
                channels[i] = options[bool((before > _WORTH_FOLLOWING * after).any())]
        problem = replace(self, channels=tuple(channels))
        return None if (P := problem.steady_covariance()) is None else problem.whitened(P)

    def thinned(self, factor: float) -> FilterProblem:
        """Return the problem with so many times fewer samples of each sensor that can lose any."""
        channels = tuple(
            replace(each, sensor=replace(sensor, loss=1 - (1 - sensor.loss) / factor))
            if (sensor := each.sensor).longest_gap > sensor.gap_after(0)
            else each
            for each in self.channels
        )
        return replace(self, channels=channels)

    def fast_noise(self, channel: Channel) -> tuple[Matrix, Matrix]:
        """Return the covariance that fast modes add to an innovation, and its weight in a mean."""
        if not channel.fast.any():
            return 0 * channel.R, 0 * channel.R
        A, C = self.A @ channel.fast, channel.C
        open_loop = RiccatiPowers(RiccatiMap(A, channel.fast @ self.Q @ channel.fast.T, 0 * A))
        P = open_loop[32 * channel.sensor.ages[1]].Q
        lag = np.linalg.matrix_power(A, round(channel.sensor.period))
        later = C @ np.linalg.solve(np.eye(len(A)) - lag, lag @ P) @ C.T
        return C @ P @ C.T, C @ P @ C.T + np.diag(2 * later.diagonal().clip(min=0))

    def information(self, channel: Channel) -> Matrix:
        """Return what one of a sensor's samples adds to the inverse of the covariance."""
        R = channel.R + self.fast_noise(channel)[1] + channel.delay_noise
        return np.asarray(channel.slow_C.T @ np.linalg.solve(R, channel.slow_C))

    @cached_property
    def _information(self) -> list[Matrix]:
        """What each sensor adds per sample of the plant."""
        return [each.rate * self.information(each) for each in self.channels]


@dataclass(frozen=True, eq=False)
class Update:
    """The use of one sample, for a stack of prior covariances."""

    K: Array
    """The gain on the present estimate, for a sample of the age `hold`."""
    S: Array
    """The covariance of the innovation."""
    posterior: Array
    """At the time when the sample was taken."""


class SensorFilter:
    """The filter as one sensor sees it, while the sensors of the mask `absent` are no help."""

    def __init__(self, problem: FilterProblem, index: int, absent: int) -> None:
        self.problem, channels = problem, problem.channels
        self.channel = own = channels[index]
        others = {j: c for j, c in enumerate(channels) if j != index and not absent >> j & 1}
        later = [j for j, each in others.items() if own.is_prompter_than(each)]
        beside = [
            j for j, each in others.items() if each.sensor.period == 1 and each.age == own.age
        ]
        self.lead = round(min((others[j].age - own.age for j in later), default=0))
        """For so many samples before one of its own, it has no help yet from the later sensors."""
        self.between = problem.flow(_mask(others))
        self._near = problem.flow(_mask(others.keys() - later))
        self._window = problem.flow(_mask(j for j in others if others[j].is_prompter_than(own)))
        self._with_all = problem.flow(problem.everyone & ~(1 << index))
        self._beside = problem.flow(_mask(beside))[1]
        self._before = problem.flow(_mask(j for j in beside if j < index))[1]
        """Of the sensors that correct in the same step as this one, those that go first."""
        self._followed = own.follows & _mask(others)
        gaps = (each.sensor.longest_gap for j, each in enumerate(channels) if absent >> j & 1)
        self.dark = min(gaps, default=0)
        """For how long all the absent sensors can be silent together."""
        self._fast, self._fast_weight = problem.fast_noise(self.channel)
        self.overlap = max(self.channel.age * self.channel.rate / 2, 1)
        """How many samples share the noise of one delay."""

    def after(self, P: Array, gap: float, shortest_dark: float = math.inf) -> Array:
        """Return the covariance `gap` samples on.

        The absent sensors were silent for as long as they can be, or else for `shortest_dark`.
        """
        dark = min(gap, max(self.dark, shortest_dark)) if self.dark else gap
        near = min(dark, self.lead)
        for maps, count in (
            (self._with_all, gap - dark),
            (self.between, dark - near),
            (self._near, near),
        ):
            P = maps[count].apply(limited(P)) if count else P
        return P

    def after_samples(self, P: Array, count: float) -> Array:
        """Return the posterior so many samples on, at the mean rate."""
        near = min(count, int(self.lead * self.channel.rate))
        for maps, samples in zip(self._cycles, (count - near, near), strict=True):
            P = maps[samples].apply(limited(P)) if samples else P
        return limited(P)

    def after_repeated(self, P: Array, gap: int) -> Array:
        """Return the posterior once all gaps have long had this length."""
        return self._cycle(self.between, gap, 1)[self.problem.memory / gap + 4].apply(P)

    def now(self, P: Array) -> Array:
        """Return the present covariance, from that at the time when a sample is taken."""
        if age := round(self.channel.age):
            return self._window[age].apply(limited(P))
        return self._beside.posterior(limited(P)) if self._beside.S.any() else P

    def update(self, prior: Array, is_prompt: Flags | bool = False) -> Update:
        """Return the use of a sample. `is_prompt` says that the last came a step before."""
        channel, P = self.channel, limited(prior)
        C, window, extra = channel.slow_C, self._window[channel.hold], self.retrodiction_noise(P)
        R = channel.R + self._fast_weight + self.overlap * extra
        K, smoothed = measurement_gain(P, C, C @ P @ C.T + R), window.posterior(P)
        met = self._before.posterior(smoothed) if self._before.S.any() else smoothed
        seen = C @ smoothed @ C.T
        present = window.A @ measurement_gain(met, C, C @ met @ C.T + R)
        if channel.decoupled is not None and channel.decoupled_rows is not None:
            exact = decoupling_gain(K, seen + R, C, channel.decoupled)
            present = K = K + is_prompt * channel.decoupled_rows @ (exact - K)
        if self._followed:  # a gain on what they see would feed their echo back to them
            present = present - self._seen.T @ self._seen @ present
        kept = np.eye(len(C.T)) - K @ C
        posterior = kept @ P @ transpose_each(kept) + K @ R @ transpose_each(K)
        if not window.S.any():  # then S needs no solve, and can take a prior of any size
            seen = C @ prior @ C.T
        S = seen + channel.R + self._fast + extra
        return Update(present, S, (posterior + transpose_each(posterior)) / 2)

    @cached_property
    def _seen(self) -> Matrix:
        return self.problem.observable(self._followed)

    @cached_property
    def _cycles(self) -> list[RiccatiPowers]:
        """The maps from one posterior to the next: with the later sensors, and without."""
        gap = round(1 / self.channel.rate)
        return [
            self._cycle(each, gap, gap * self.channel.rate) for each in (self.between, self._near)
        ]

    def _cycle(self, flow: RiccatiPowers, gap: int, weight: float) -> RiccatiPowers:
        S = weight * self.problem.information(self.channel)
        return RiccatiPowers(flow[gap].followed_by(RiccatiMap(np.eye(len(S)), 0 * S, S)))

    def overtaken(self, P: Array) -> Array:
        """Return the covariance of its outputs that prompter sensors explain within its delay."""
        smoothed = self._window[round(self.channel.age)].posterior(P)
        return np.asarray(self.channel.slow_C @ (P - smoothed) @ self.channel.slow_C.T)

    def retrodiction_noise(self, P: Array) -> Array:
        """Return what the corrections by prompter sensors add to the innovation's covariance.

        Retrodiction takes them back in time whole or, if it follows them, not at all. A smoother
        would take back a part.
        """
        age = round(self.channel.age)
        window, free = self._window[age], self.problem.flow(0)[age]
        C, M = self.channel.slow_C, self.channel.M[age - self.channel.hold]
        if not window.S.any():
            return 0 * self.channel.R
        smoothed = window.posterior(P)
        if self.channel.follows:
            return positive_part(self.overtaken(P))
        corrections = free.apply(P) - window.apply(P)
        cross = C @ (P @ free.A.T - smoothed @ window.A.T) @ M.T
        extra = self.overtaken(P) - cross - transpose_each(cross) + M @ corrections @ M.T
        return positive_part(extra)


def decoupling_gain(K: Array, S: Array, C: Matrix, directions: Matrix) -> Array:
    """Return the gain of least error with K C D = D, from the Kalman gain (Kitanidis, 1987)."""
    seen = C @ directions
    weighted = transpose_each(np.linalg.solve(S, seen))
    return np.asarray(K + (directions - K @ seen) @ np.linalg.pinv(weighted @ seen) @ weighted)


def limited(P: Array) -> Array:
    """Return the covariances, each scaled down if it is too large to compute with."""
    excess = np.maximum(np.trace(P, axis1=-2, axis2=-1) / _LARGEST_PRIOR, 1.0)[..., None, None]
    return np.asarray(P / excess + (1 - 1 / excess) * np.eye(P.shape[-1]))


def _mask(sensors: Iterable[int]) -> int:
    return sum(1 << each for each in sensors)


def positive_part(matrices: Array) -> Array:
    """Return the symmetric matrices with their negative eigenvalues set to 0."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * values.clip(min=0)[..., None, :] @ transpose_each(vectors))
