"""The yardstick of accuracy: the Kalman filter that goes back to the time of each late sample.

Its estimate at sample k is the mean of z[k] given every y that has arrived by k. No observer can
have a smaller error. It is found in two passes:

1. The *settled* filter uses each y at the sample at which it was taken.
2. Whenever a late y arrives, a *replay* starts from the settled filter at the oldest y that is
   still on its way, uses only what has arrived, and goes on until the next late y arrives.

Both hold the covariance as P = U' U, with Potter's update for each channel and a QR factorisation
for each step. A first covariance far above the steady one then costs half as many digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swobs.designer.analysis.innovations import covariance_factor
from swobs.designer.arrays import Array, Flags, Indices, Matrix
from swobs.designer.model.ages import ages_of
from swobs.designer.model.disturbance import AugmentedModel
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Estimates, Samples
from swobs.designer.model.sensors import Sensor
from swobs.designer.numerics.recursion import split_into_blocks

_AGREEMENT = 1e-6
"""In sigmas: how closely one block of the settled filter must end where the next one starts."""
_LEAST_SPAN = 64
"""The samples that a replay serves, at most, if no delay is longer. It bounds the Python loop."""
_BATCH = 4096
"""The replays that run side by side."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """The filter's `x`, and `d` if it is tracked, in the spec's coordinates: a row per time."""

    times: Indices
    estimates: Estimates
    sigmas: Estimates

    def ratios(self, estimates: Estimates, truth: Estimates) -> Estimates:
        """Return an observer's error over the filter's, for each entry of `x` and `d`.

        Each is the RMS of the error in units of the filter's sigma at the same sample, as a plain
        RMS would measure the outages alone. The arguments have a row for every sample of the run.
        """
        ratios = {}
        for name in self.estimates.keys() & estimates.keys():
            own, best = (
                np.sqrt(self.normalised_squares(name, values - truth[name][self.times]))
                for values in (estimates[name][self.times], self.estimates[name])
            )
            ratios[name] = np.divide(own, best, out=np.ones_like(own), where=best != 0)
        return {name: ratios[name] for name in self.estimates if name in ratios}

    def normalised_squares(self, name: str, errors: Array) -> Array:
        """Return per entry of `x` or `d` the sum of squares of its errors at `times`, in sigmas."""
        sigma = self.sigmas[name]
        weight = np.divide(1, sigma, out=np.zeros_like(sigma), where=sigma > 0)
        return np.asarray(np.square(errors * weight).sum(axis=0))


def optimal_estimates(
    model: AugmentedModel,
    plant: Plant,
    sensor_noise: Array,
    sensors: Sequence[Sensor],
    samples: Samples,
    mean: Array,
    covariance: Matrix,
    times: Indices | None = None,
) -> Optimum:
    """Run the filter from this mean and covariance of z[0], before any y.

    `plant` gives D and the offsets, and `sensor_noise` the standard deviation of each channel.
    `times` are the samples whose estimates are wanted, in ascending order: by default all. The
    work is about the number of late arrivals, or of `times` if that is less, times the delay.
    """
    times = np.arange(len(samples)) if times is None else times
    u = samples.u - plant.u_offset
    y, arrival = _by_time_taken(samples, sensors)
    noise_factor = _triangle(model.noise_input.T)
    recursion = _Filter(
        model.Az,
        model.Cz,
        noise_factor,
        sensor_noise**2,
        u @ model.Bz.T,
        y - plant.y_offset - u @ plant.D.T,
    )
    shown = model.split(np.eye(len(mean)))
    replays = _Replays.plan(arrival, times)
    with np.errstate(all="ignore"):
        settled = recursion.settled(mean, covariance_factor(covariance).T, replays.first)
        z, sigma = replays.run(recursion, *settled, np.hstack(list(shown.values())))
    ends = np.cumsum([columns.shape[1] for columns in shown.values()])[:-1]
    return Optimum(times, model.split(z), dict(zip(shown, np.hsplit(sigma, ends), strict=True)))


def _by_time_taken(samples: Samples, sensors: Sequence[Sensor]) -> tuple[Array, Indices]:
    """Return each y in the row at which it was taken, and its arrival: NaN and -1 where none was.

    One that was taken before the run began is left out.
    """
    y, arrival = np.full(samples.y.shape, np.nan), np.full(samples.y.shape, -1)
    for sensor in sensors:
        taken = np.arange(len(samples)) - ages_of(sensor, samples)
        for channel in sensor.channels:
            (at,) = np.nonzero(np.isfinite(samples.y[:, channel]) & (taken >= 0))
            y[taken[at], channel], arrival[taken[at], channel] = samples.y[at, channel], at
    return y, arrival


def _triangle(M: Array) -> Array:
    """Return the triangular U with U' U = M' M, for one matrix or a stack."""
    return np.asarray(np.linalg.qr(M, mode="r"))


@dataclass(frozen=True, eq=False)
class _Filter:
    """The filter on a stack of means z and factors U, each at its own sample k.

    A mean has rows: the estimate, and after it any number of its derivatives.
    """

    A: Matrix
    C: Matrix
    noise_factor: Matrix
    R: Array
    drive: Array
    """B u, per sample."""
    y: Array
    """Per sample at which it was taken, less the offset and D u."""

    def correct(self, z: Array, U: Array, k: Indices, used: Flags) -> Array:
        """Update z and U in place. Return the innovations over their sigmas, and derivatives."""
        whitened = np.zeros((len(z), len(self.C), z.shape[1]))
        for channel, (c, R) in enumerate(zip(self.C, self.R, strict=True)):
            (at,) = np.nonzero(used[:, channel])
            if not len(at):
                continue
            factor = U[at]
            f = factor @ c
            S = np.einsum("bi,bi->b", f, f) + R
            S[S == 0] = np.inf  # a noiseless sensor of what is known already
            K = np.einsum("bi,bij->bj", f / S[:, None], factor)[:, None]
            innovation = -(z[at] @ c)
            innovation[:, 0] += self.y[k[at], channel]
            z[at] += innovation[:, :, None] * K
            U[at] = factor - (f / (1 + np.sqrt(R / S))[:, None])[:, :, None] * K
            whitened[at, channel] = innovation / np.sqrt(S)[:, None]
        return whitened

    def predict(self, z: Array, U: Array, k: Indices) -> tuple[Array, Array]:
        """Return z and U at the next sample."""
        z = z @ self.A.T
        z[:, 0] += self.drive[k]
        noise = np.broadcast_to(self.noise_factor, (len(U), *self.noise_factor.shape))
        return z, _triangle(np.concatenate([U @ self.A.T, noise], axis=1))

    def settled(self, mean: Array, factor: Matrix, wanted: Indices) -> tuple[Array, Array]:
        """Return z and U before the correction, at each sample in `wanted`.

        The samples are taken in blocks side by side, or one by one if the blocks then disagree.
        """
        kept, places = np.unique(wanted, return_inverse=True)
        count = int(kept.max(initial=0)) + 1
        blocks = split_into_blocks(count)
        first_z, first_U = self._block_starts(blocks, mean, factor)
        z, U, last_z, last_U = self._run(blocks, first_z.copy(), first_U.copy(), kept)
        if not _agree(first_z[1:], first_U[1:], last_z[:-1], last_U[:-1]):
            in_turn = np.arange(count)[:, None]
            z, U, _, _ = self._run(in_turn, first_z[:1], first_U[:1], kept)
        return z[places], U[places]

    def _run(
        self, blocks: Indices, z: Array, U: Array, kept: Indices
    ) -> tuple[Array, Array, Array, Array]:
        """Return z and U at the samples `kept`, and then those that follow each block."""
        slots = np.full(len(self.y), -1)
        slots[kept] = np.arange(len(kept))
        kept_z, kept_U = np.empty((len(kept), *z.shape[1:])), np.empty((len(kept), *U.shape[1:]))
        for k in blocks:
            (at,) = np.nonzero(slots[k] >= 0)
            kept_z[slots[k[at]]], kept_U[slots[k[at]]] = z[at], U[at]
            slots[k] = -1  # the last block repeats its last sample
            self.correct(z, U, k, np.isfinite(self.y[k]))
            z, U = self.predict(z, U, k)
        return kept_z, kept_U, z, U

    def _block_starts(self, blocks: Indices, mean: Array, factor: Matrix) -> tuple[Array, Array]:
        """Return the first z and U of each block.

        Each block is run as if its first state s were known: its innovations and its last estimate
        are then affine in s. Given a prior s = mean + U' e, with e white, the innovations make a
        least-squares problem for e, whose solution and covariance carry over to the block's end.
        """
        n, count = len(mean), blocks.shape[1]
        z: Array = np.tile(np.eye(n + 1, n, -1), (count, 1, 1))
        U: Array = np.zeros((count, n, n))
        innovations = []
        for k in blocks:
            innovations.append(self.correct(z, U, k, np.isfinite(self.y[k])))
            z, U = self.predict(z, U, k)
        evidence = _triangle(np.concatenate(innovations, axis=1))
        means, factors = [mean], [factor]
        for end, end_factor, rows in zip(z[:-1], U, evidence, strict=False):
            mean, factor = means[-1], factors[-1]
            problem = np.column_stack([rows[:, 1:] @ factor.T, -rows[:, 0] - rows[:, 1:] @ mean])
            triangle = _triangle(np.vstack([problem, np.eye(n, n + 1)]))
            smoothed = np.linalg.solve(triangle[:n, :n].T, factor)
            means.append(end[0] + (mean + triangle[:n, n] @ smoothed) @ end[1:])
            factors.append(_triangle(np.vstack([smoothed @ end[1:], end_factor])))
        return np.array(means)[:, None], np.array(factors)


def _agree(z: Array, U: Array, other_z: Array, other_U: Array) -> bool:
    """Return whether two stacks of means and factors are the same, but for rounding."""
    sigma = np.linalg.norm(other_U, axis=1, keepdims=True)
    P, other_P = (np.einsum("bki,bkj->bij", each, each) for each in (U, other_U))
    return bool(
        (np.abs(z - other_z) <= _AGREEMENT * (sigma + 1e-6 * np.abs(other_z))).all()
        and (np.abs(P - other_P) <= _AGREEMENT * sigma * sigma.transpose(0, 2, 1)).all()
    )


@dataclass(frozen=True, eq=False)
class _Replays:
    """Each runs from sample `first` to `last`, and gives the estimates from `anchor` on.

    No late y arrives after its anchor, up to its last sample. The longest comes first.
    """

    arrival: Indices
    times: Indices
    first: Indices
    anchor: Indices
    last: Indices

    @classmethod
    def plan(cls, arrival: Indices, times: Indices) -> "_Replays":
        """Return the replays that give the estimates at `times`."""
        age = arrival - np.arange(len(arrival))[:, None]
        span = max(int(age.max(initial=0)), _LEAST_SPAN)
        anchors = np.union1d(arrival[age > 0], np.arange(0, len(arrival), span))
        serving = np.searchsorted(anchors, times, "right") - 1
        is_last = np.diff(serving, append=len(anchors)) > 0
        anchor, last = anchors[serving[is_last]], times[is_last]
        oldest_on_its_way = np.maximum.accumulate(arrival.max(axis=1)).searchsorted(anchor, "right")
        first = np.minimum(oldest_on_its_way, anchor)
        order = np.argsort(first - last, kind="stable")
        return cls(arrival, times, first[order], anchor[order], last[order])

    def run(
        self, recursion: _Filter, first_z: Array, first_U: Array, shown: Matrix
    ) -> tuple[Array, Array]:
        """Return at each of `times` the estimate z, and the sigmas of z `shown`."""
        slots = np.full(len(self.arrival), -1)
        slots[self.times] = np.arange(len(self.times))
        estimates, sigmas = (np.empty((len(self.times), size)) for size in shown.shape)
        for start in range(0, len(self.first), _BATCH):
            batch = slice(start, start + _BATCH)
            z, U = first_z[batch], first_U[batch]
            k, anchor, last = self.first[batch], self.anchor[batch], self.last[batch]
            while len(k):
                arrival = self.arrival[k]
                has_arrived = (arrival >= 0) & (arrival <= np.maximum(anchor, k)[:, None])
                recursion.correct(z, U, k, has_arrived)
                (at,) = np.nonzero((k >= anchor) & (slots[k] >= 0))
                estimates[slots[k[at]]] = z[at, 0]
                sigmas[slots[k[at]]] = np.linalg.norm(U[at] @ shown, axis=1)
                going = slice(np.count_nonzero(k < last))
                z, U = recursion.predict(z[going], U[going], k[going])
                k, anchor, last = k[going] + 1, anchor[going], last[going]
        return estimates, sigmas
