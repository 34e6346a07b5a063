"""All that an observer with gains by age can do to its error, listed for the certificate.

A step is a prediction, a correction, or a sensor's falling silent. Each goes from one set of
elapsed times to another. Only the corners between given knots are listed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from swobs.designer.analysis.rounding import Arithmetic, most_terms
from swobs.designer.arrays import Array, Indices, Matrix, spectral_radius
from swobs.designer.errors import CheckError
from swobs.designer.methods.sensors.retrodiction import reachable
from swobs.designer.methods.sensors.table import STEADY, Progress, SensorTable
from swobs.designer.model.sensors import Sensor

_MAX_CORNERS = 20_000


Knots = Mapping[int, Indices]
"""For each sensor that is present, by its number."""


Use = tuple[int, int, int, int]
"""Corrections alike: a row of gains, an age, and the least and the most elapsed time."""


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps of the error, each between two rows of the sensors' elapsed times."""

    before: Indices
    after: Indices
    label: Indices
    """Its entry in the stacks that follow."""
    F: Array
    magnitude: Array
    rounding: Array
    sensor: int | None = None
    """The one that corrects, with `gains` on its innovation."""
    gains: Array | None = None
    gain_rounding: Array | None = None
    """What `rounding` is to the error, this is to the innovation."""


@dataclass(frozen=True, eq=False)
class ErrorSteps:
    """All that an observer does to its error: predictions, and each sensor's corrections."""

    A: Matrix
    B: Matrix
    C: Matrix
    arithmetic: Arithmetic
    sensors: Sequence[Sensor]
    tables: Sequence[SensorTable]

    @cached_property
    def regimes(self) -> list[int]:
        """The sets of sensors that covered traffic can make absent, in ascending order."""
        possible = sum(1 << i for i in range(len(self.sensors)) if self.silent_buckets(i))
        return [mask for mask in range(possible + 1) if not mask & ~possible]

    def present(self, absent: int) -> list[int]:
        """Return the sensors that are not in a mask."""
        return [i for i in range(len(self.sensors)) if not absent >> i & 1]

    def silent_buckets(self, i: int) -> range:
        """Return the buckets in which a covered outage of a sensor can end."""
        table, limit = self.tables[i], self.sensors[i].ages[1] + self.sensors[i].longest_gap
        return range(table.live, int(np.searchsorted(table.edges, limit)) + 1)

    def is_absent_in(self, i: int, stage: int) -> bool:
        """Return whether a stage keeps a sensor absent. That matters only if there is another."""
        return len(self.sensors) > 1 and self.tables[i].progress[stage] != Progress.SETTLED

    def covered_stages(self, i: int) -> list[int]:
        """Return the stages that covered traffic can lead to from the steady one, ascending."""
        table, stages = self.tables[i], [STEADY]
        contexts = np.unique(table.contexts[self.regimes])
        for stage in stages:
            resumed = table.resumes[contexts, stage, : len(self.silent_buckets(i))]
            stages += {int(table.following[stage]), *resumed.ravel().tolist()} - set(stages)
        return sorted(stages)

    def uses(self, i: int, absent: int, stage: int) -> list[Use]:
        """Return the corrections of a sensor that is not silent."""
        table, shortest = self.tables[i], self.sensors[i].shortest_gap
        rows, found = table.rows[table.contexts[absent], stage].tolist(), list[Use]()
        for age in table.ages:
            low = age + shortest
            for row, edge in zip(rows, table.edges[: table.live].tolist(), strict=False):
                if low <= edge:
                    joins = bool(found) and found[-1][:2] == (row, age)
                    found.append((row, age, found.pop()[2] if joins else low, edge))
                    low = edge + 1
        return found

    def predictions(self, knots: Knots) -> Steps:
        """Return the predictions from both ends of every piece."""
        ends = {i: np.union1d(each[:-1], each[1:] - 1) for i, each in knots.items()}
        before, magnitude = self.corners(ends), self.arithmetic.magnitude(self.A)[None]
        rounding = self.arithmetic.error_bound(magnitude, most_terms(self.A, self.B) + 3)
        return Steps(before, before + 1, 0 * before[:, 0], self.A[None], magnitude, rounding)

    def corrections(self, i: int, uses: Sequence[Use], knots: Knots) -> Steps:
        """Return these corrections, at the corners of their own range and of the others' knots."""
        table, own = self.tables[i], knots.get(i, np.zeros(0, np.int64)).tolist()
        points = [
            (label, elapsed, age)
            for label, (_, age, low, high) in enumerate(uses)
            for elapsed in {low, high, *(knot for knot in own if low < knot < high)}
        ]
        others = self.corners({j: each for j, each in knots.items() if j != i})
        label, elapsed, age = np.repeat(np.array(points).T, len(others), axis=1)
        before, after = (np.tile(others, (len(points), 1)) for _ in range(2))
        before[:, i], after[:, i] = elapsed, age
        rows, ages = np.array(uses).T[:2]
        G, K, M = (
            table.advance[ages - table.hold],
            table.K[rows],
            table.retrodiction[ages - table.hold],
        )
        identity = np.eye(len(self.A))
        magnitude = identity + np.abs(G) @ np.abs(K) @ np.abs(M)
        rounding = self.arithmetic.error_bound(magnitude, self._roundings(i), adds_last=True)
        gains = G @ K, self.relative_rounding(i) * np.abs(G) @ np.abs(K)
        return Steps(before, after, label, identity - G @ K @ M, magnitude, rounding, i, *gains)

    def relative_rounding(self, i: int) -> float:
        """Return how far rounding can move a term of a sensor's correction, as a share of it."""
        plain = np.ones((len(self.A),) * 2) + self.arithmetic.split_off(len(self.A))
        return float(self.arithmetic.error_bound(plain, self._roundings(i)).max())

    def _roundings(self, i: int) -> int:
        """Count z - o, the innovation with y, its offset and its fold, K, G, and the last sum."""
        G, M = self.tables[i].advance, self.tables[i].retrodiction
        return most_terms(M) + len(self.B.T) + 5 + len(M[0]) + most_terms(G) + 1

    @cached_property
    def open_loop_decay(self) -> float:
        """The decay per sample of the slowest mode that a late sensor takes from the inputs alone.

        What the response has wrong of it dies out no faster, and enters that sensor's innovation.
        """
        decays = [0.0]
        for sensor, table in zip(self.sensors, self.tables, strict=True):
            is_seen = ((self.C[list(sensor.channels)] != 0) @ reachable(self.A)).any(axis=0)
            if table.fast is not None:
                decays.append(spectral_radius(table.fast @ self.A * is_seen * is_seen[:, None]))
        return max(decays)

    def normal_corrections(self, absent: int, knots: Knots) -> Iterator[Steps]:
        """Yield the steady corrections of each sensor that is present."""
        return (self.corrections(i, self.uses(i, absent, STEADY), knots) for i in knots)

    @cached_property
    def echoes(self) -> dict[int, dict[int, Matrix]]:
        """Per late sensor and per sensor that it follows, a bound on the echo.

        Entry (c, j) is the most that the late channel c moves by, while each innovation of the
        other's channel j is within 1.
        """
        return {
            i: {j: self._echo(i, j) for j in range(len(self.tables)) if table.follows >> j & 1}
            for i, table in enumerate(self.tables)
            if table.follows
        }

    def _echo(self, late: int, prompt: int) -> Matrix:
        """Return one entry of `echoes`.

        A correction stays in the response for two rounds of the ring. Within the delay it counts
        in full. If it is older, M undoes it, but for the rounding of M and of the response.
        """
        table, other, length = self.tables[late], self.tables[prompt], self.tables[late].ages.stop
        stages = [s for s in self.covered_stages(prompt) if other.progress[s] == Progress.SETTLED]
        rows = np.unique(
            other.rows[np.unique(other.contexts[self.regimes])][:, stages, : other.live]
        )
        slow = np.eye(len(self.A)) - (0 if table.fast is None else table.fast)
        changes = slow @ (other.advance[:, None] @ other.K[rows]).reshape(-1, *other.K.shape[1:])
        powers = np.array(
            list(accumulate(range(2 * length), lambda M, _: self.A @ M, initial=np.eye(len(slow))))
        )
        C, spacing = (
            self.C[list(self.sensors[late].channels)],
            max(self.sensors[prompt].shortest_gap - len(other.ages) + 1, 1),
        )

        def total(left: Array) -> Matrix:
            """Return the most that a stack by age makes of the corrections that fit in it."""
            each = np.array([np.abs(matrix @ changes).max(axis=0) for matrix in left])
            return np.asarray(
                np.maximum.reduceat(each, np.arange(0, len(each), spacing)).sum(axis=0)
            )

        gamma = 4 * (most_terms(self.A, self.B) + len(slow) + 8) * self.arithmetic.roundoff
        size = total(powers) + np.abs(np.eye(len(slow)) - slow) @ total(powers[:1])
        bounds = []
        for M, age in zip(table.retrodiction, table.ages, strict=True):
            within, before = M @ powers[: age + 1], (M @ powers[age] - C) @ powers[1:]
            passed = np.abs(within).sum(axis=0) + np.abs(before).sum(axis=0) + np.abs(C)
            rounding = gamma * passed @ (np.abs(self.A) + np.eye(len(slow))) @ size
            bounds.append(total(within) + total(before) + rounding)
        return np.asarray(np.max(bounds, axis=0))

    def silences(self, i: int, knots: Knots) -> Steps:
        """Return the changes of norm as a sensor falls silent, which leave the error as it is."""
        points, same = self.corners({**knots, i: knots[i][-1:]}), np.eye(len(self.A))[None]
        return Steps(points, points, 0 * points[:, 0], same, same, 0 * same)

    def corners(self, knots: Knots) -> Indices:
        """Return every combination of knots, with 0 for a sensor that has none."""
        axes = [knots.get(i, np.zeros(1, np.int64)) for i in range(len(self.sensors))]
        if math.prod(map(len, axes)) > _MAX_CORNERS:
            raise CheckError("The certificate has too many knots.")
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
