"""What an observer's innovations should be, if the model fits, under one sequence of losses.

An innovation is a measurement less its prediction. Each family describes its own as the output of
a linear system that is driven by the noise alone, with matrices that follow the losses. This module
propagates that system's covariance for the actual gains, which need not be a Kalman filter's.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs.designer.arrays import Array, Flags, Indices, Matrix, transpose_each
from swobs.designer.model.plant import Plant
from swobs.designer.numerics.recursion import split_into_blocks

HISTORY = 2
"""How many earlier samples an innovation may be computed from."""


@dataclass(frozen=True, eq=False)
class ObservedRun:
    """Consecutive samples and the observer's estimates, one per row. u and y are less offsets."""

    u: Array
    y: Array
    """NaN where a channel was lost."""
    mode: Indices
    """Counted from 0."""
    x: Array
    d: Array
    """With no columns if d is not estimated."""


@dataclass(frozen=True, eq=False)
class InnovationSystem:
    """(s[k+1], r[k]) = matrices[entry[k]] (s[k], v[k], n[k]), where s has `size` entries.

    v is the sensor noise, and n is all other noise, white and of unit variance. r is the
    innovations, and then the error d - dh of each disturbance that the observer follows.
    """

    size: int
    matrices: Array
    entry: Indices


@dataclass(frozen=True, eq=False)
class Responses:
    """The outputs r of an `InnovationSystem`, indexed by sample, output and then column."""

    variance: Array
    """Under the noise, from s = 0. It has no columns."""
    to_start: Array
    """A column for each entry of the first s."""
    to_sensors: Array
    """A column for each given v."""
    to_noise: Array
    """A column for each random draw of the noise."""


class InnovationModel(ABC):
    """The innovations of one design: how to get them from its estimates, and what drives them.

    `modes` and the estimates are in the spec's coordinates. `system` is in the observer's.
    """

    def __init__(self, modes: Sequence[Plant], sensor_noise: Array) -> None:
        self.modes, self.sensor_noise = modes, sensor_noise

    @abstractmethod
    def system(self, lost: Flags, mode: Indices, first: int) -> InnovationSystem:
        """Return the system for the samples from number `first` on. Its first entry is not used."""

    def predictable(self, lost: Flags, mode: Indices) -> Flags:
        """Return per sample and output whether `system` describes an innovation there."""
        return ~lost

    def predicted_states(self, run: ObservedRun) -> Array:
        """Return the prediction of x at each sample. The first `HISTORY` rows may hold anything."""
        following = self.times("A", run.mode, run.x) + self.times("B", run.mode, run.u)
        if run.d.size:
            following += self.times("Bd", run.mode, run.d)
        return np.roll(following, 1, axis=0)

    def innovations(self, run: ObservedRun) -> Array:
        """Return y - C (predicted x) - D u, for each sample after the first `HISTORY`."""
        predicted = self.times("C", run.mode, self.predicted_states(run))
        return (run.y - predicted - self.times("D", run.mode, run.u))[HISTORY:]

    def times(self, letter: str, mode: Indices, rows: Array) -> Array:
        """Return each row multiplied by the matrix with this letter in that row's mode."""
        products = rows @ getattr(self.modes[0], letter).T
        for number, plant in enumerate(self.modes[1:], 1):
            products[mode == number] = rows[mode == number] @ getattr(plant, letter).T
        return np.asarray(products)


def selectors(*sizes: int) -> list[Matrix]:
    """Return the matrices that pick consecutive parts, of these sizes, out of one vector.

    A linear recursion that is run on them, in place of the parts, gives its own matrix.
    """
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))


def stack_rows(*blocks: Array) -> Array:
    """Return the blocks one above the other. Each is a matrix, or a stack with one per entry."""
    count = max(len(block) for block in blocks if block.ndim == 3)
    return np.hstack([np.broadcast_to(block, (count, *block.shape[-2:])) for block in blocks])


def distinct_cases(*keys: NDArray[Any]) -> tuple[Indices, Indices]:
    """Return a sample of each combination of these whole numbers, and each sample's combination."""
    entry = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        combined = entry * (int(key.max()) + 1) + key
        _, samples, entry = np.unique(combined, return_index=True, return_inverse=True)
    return samples, entry


def covariance_factor(Q: Matrix) -> Matrix:
    """Return a G with G G' = Q, for a Q that may be singular and badly scaled."""
    scale = np.sqrt(np.where(Q.diagonal() > 0, Q.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(Q / scale / scale[:, None])
    return np.asarray(scale[:, None] * vectors * np.sqrt(values.clip(0)))


def system_responses(
    system: InnovationSystem, sensor_noise: Array, v: Array, draws: int, random: np.random.Generator
) -> Responses:
    """Return the variance of r, and its responses to the start, to `v` and to `draws` of noise.

    `v` is indexed by sample, sensor and column. Blocks of samples are stepped side by side, each
    from s = 0 and from s = I, and superposition then joins them.
    """
    n, (count, m, given) = system.size, v.shape
    noise = np.append(sensor_noise, np.ones(system.matrices.shape[2] - n - m))
    F, G = system.matrices[:, :, :n].copy(), system.matrices[:, :, n:] * noise
    from_v, added = system.matrices[:, :, n : n + m], G @ transpose_each(G)
    numbers = split_into_blocks(count)
    (length, blocks), outputs, columns = numbers.shape, F.shape[1] - n, n + given + draws
    s, P = np.tile(np.eye(n, columns), (blocks, 1, 1)), np.zeros((blocks, n, n))
    r, variance = np.empty((blocks, length, outputs, columns)), np.empty((blocks, length, outputs))
    for k, samples in enumerate(numbers):
        entry = system.entry[samples]
        step = F[entry]
        moved, covariance = step @ s, step @ P @ transpose_each(step) + added[entry]
        moved[:, :, n : n + given] += from_v[entry] @ v[samples]
        moved[:, :, n + given :] += G[entry] @ random.standard_normal((blocks, len(noise), draws))
        s, r[:, k] = moved[:, :n], moved[:, n:]
        P, variance[:, k] = covariance[:, :n, :n], np.einsum("kii->ki", covariance)[:, n:]
    start, start_P = s[0], P[0]
    for block in range(1, blocks):
        to_start, transition = r[block, :, :, :n].copy(), s[block, :, :n].copy()
        variance[block] += (to_start @ start_P * to_start).sum(axis=-1)
        r[block, :, :, :n] = s[block, :, :n] = 0
        r[block] += to_start @ start
        start = transition @ start + s[block]
        start_P = transition @ start_P @ transition.T + P[block]
    parts = np.split(r.reshape(-1, outputs, columns)[:count], [n, n + given], axis=2)
    return Responses(variance.reshape(-1, outputs)[:count], *parts)
