"""Cells whose gains or sigmas are nearly as good in each other's place share a row of the table."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs.designer.arrays import Array, Flags, Indices, transpose_each
from swobs.designer.methods.sensors.filtering import Update
from swobs.designer.methods.sensors.table import Progress

_MAX_SENSITIVITY = 100
"""Of a gain that removes a far larger error than it leaves. Later samples mend its inexactness."""


@dataclass(frozen=True)
class Resolution:
    """How fine a table is."""

    growth: float
    """From one bucket or stage to the next."""
    tolerance: float
    """The `GainMetric` distance up to which two cells share a row."""
    sigma_ratio: float
    """The same for sigmas, as a factor."""


@dataclass(frozen=True, eq=False)
class Cells:
    """One sensor's cells. The arrays are indexed by stage, context and bucket."""

    update: Update
    """Its S is that at the bucket's upper edge, so that a gate is never too narrow."""
    now: Array
    """The covariance of the present error, as a mean over the bucket."""
    progress: Indices
    slack: Array
    """How much coarser than usual a cell may be, since it is rare."""
    floor: float
    """See `GainMetric`."""


class GainMetric:
    """The squared relative error of a gain, in place of that of each of some cells.

    It is the variance that the difference adds, over the lesser of the posterior's and of what the
    cell's own gain takes away: in the worst direction, or for the worst state. A gain that takes
    away less than the share `floor` does not matter. A first sample may meet an error of any size.
    """

    def __init__(self, cells: Update, floor: float, is_first: Flags | bool = False) -> None:
        values, vectors = np.linalg.eigh(cells.posterior)
        values = np.maximum(values, 1e-14 * values.max(axis=-1, keepdims=True))
        whitening = transpose_each(vectors / np.sqrt(values)[..., None, :])
        deviations = np.sqrt(np.abs(np.linalg.diagonal(cells.posterior)))
        scaling = np.eye(values.shape[-1]) / deviations[..., None]
        variances = np.linalg.diagonal(cells.S)[..., None, :]
        self._K, self._weights = cells.K, []
        for T, axis in ((whitening, -2), (scaling, -1)):
            taken = ((T @ cells.K) ** 2 * variances).sum(axis=axis, keepdims=True)
            least = np.where(np.asarray(is_first)[..., None, None], 0, taken / _MAX_SENSITIVITY)
            self._weights.append((T, variances / np.maximum(taken.clip(floor, 1), least), axis))

    def distance(self, K: Array, chosen: Indices | slice = slice(None)) -> Array:
        """Return the distance of K from each cell, or from the chosen ones."""
        first, second = (
            ((T[chosen] @ (K - self._K[chosen])) ** 2 * weight[chosen]).sum(axis=axis).max(axis=-1)
            for T, weight, axis in self._weights
        )
        return np.asarray(np.maximum(first, second))


def shared_gains(cells: Cells, resolution: Resolution, exact: int) -> tuple[Indices, Array, Array]:
    """Return each cell's row, and each row's gain and spread. The first `exact` keep their own."""
    K, S, posterior = (_flat(each) for each in vars(cells.update).values())
    progress, slack = _flat(cells.progress), _flat(cells.slack)
    metric = GainMetric(Update(K, S, posterior), cells.floor, progress == Progress.FRESH)
    spread, is_gated = np.sqrt(np.linalg.diagonal(S)), progress == Progress.SETTLED
    width = 2 * math.log(resolution.sigma_ratio) * slack[:, None]
    tolerance = resolution.tolerance * slack**1.5

    def alike(leader: int, others: Indices) -> Flags:
        apart = np.log(spread[leader] / spread[others]) / width[others]
        is_near = ((apart > -0.25) & (apart < 1)).all(axis=1) | ~is_gated[others]
        return np.asarray(is_near & (metric.distance(K[leader], others) < tolerance[others]))

    rows, leaders = cover(len(K), alike, exact)
    widest = spread[leaders]
    np.maximum.at(widest, rows[is_gated], spread[is_gated])
    return _by_context(rows, cells), K[leaders], widest


def shared_sigmas(cells: Cells, resolution: Resolution, shown: Array) -> tuple[Indices, Array]:
    """Return each cell's row of sigmas, and the rows, for the estimates `shown` z."""
    logs = np.log(np.abs((shown @ _flat(cells.now) * shown).sum(axis=-1))) / 2
    width = math.log(resolution.sigma_ratio) * _flat(cells.slack)
    rows, leaders = cover(
        len(logs), lambda k, others: np.abs(logs[others] - logs[k]).max(axis=1) < width[others]
    )
    return _by_context(rows, cells), np.exp(logs[leaders])


def cover(
    count: int, alike: Callable[[int, Indices], Flags], exact: int = 0
) -> tuple[Indices, list[int]]:
    """Return each item's group and each group's leader, which is the first item left over."""
    groups, leaders = np.full(count, -1), list[int]()
    for item in range(count):
        if groups[item] < 0 or item < exact:
            left = np.flatnonzero(groups < 0)
            groups[left[alike(item, left)]] = groups[item] = len(leaders)
            leaders.append(item)
    return groups, leaders


def _flat(by_cell: NDArray[Any]) -> NDArray[Any]:
    return by_cell.reshape(-1, *by_cell.shape[3:])


def _by_context(rows: Indices, cells: Cells) -> Indices:
    """Return the rows as a table has them: by context, stage and bucket."""
    return rows.reshape(cells.slack.shape).swapaxes(0, 1).copy()
