"""The observer with gains by age in float64, written apart from its lowering.

It keeps the whole history of the inputs and of the samples in flight, where the C keeps rings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices, Matrix
from swobs.designer.methods.sensors.table import Progress, SensorTable, Tracker, waits
from swobs.designer.model.sensors import Sensor
from swobs.designer.model.wrap import Wrapping, fold

AGREEING = 4
"""What a rejection counts for if it agrees with the one before. Any other counts for 1."""


@dataclass(frozen=True, eq=False)
class Innovations:
    """What the gates saw, by the sample of its use and by channel. All are 0 where nothing was."""

    r: Array
    spread: Array
    """The tabulated standard deviation of r."""
    rejected: Flags
    """Whether it was beyond the gate, even if it then restarted the observer."""


@dataclass
class _Gate:
    """The rejections of one sensor since it was last used."""

    count: int = 0
    trouble: int = 0
    """The samples that led to restarts, less those that have been used since."""
    last: Array = field(default_factory=lambda: np.zeros(0))

    def restart(self, table: SensorTable, patience: int) -> int:
        """Return the stage of a restart: a gentle one, unless those have not helped."""
        self.trouble += patience + 1
        if self.trouble <= table.persistence:
            return table.anchor
        self.trouble = 0
        return table.cold

    def reject(self, r: Array, limit: Array) -> None:
        """Count a rejection. It agrees if it differs by less than half its size and the limit."""
        agrees = not self.count or (np.abs(r - self.last) <= limit + np.abs(r) / 2).all()
        self.count, self.last = self.count + (AGREEING if agrees else 1), r


class _Echo:
    """The corrections that a late sensor follows, and the part of its input response from them."""

    def __init__(self, A: Matrix, C: Matrix, table: SensorTable, samples: int) -> None:
        self._A, self._C, self._table = A, C, table
        self._fast = np.zeros_like(A) if table.fast is None else table.fast
        self._changes, self._response = np.zeros((2, samples + 1, len(A)))
        self._powers = np.array([np.linalg.matrix_power(A, j) for j in range(table.ages.stop)])

    def follow(self, k: int, sensor: int, change: Array) -> None:
        """Note a correction at sample k, if its sensor is followed."""
        if self._table.follows >> sensor & 1:
            self._changes[k] += change - self._fast @ change

    def advance(self, k: int) -> None:
        """Move on from sample k. Each round of the C's ring begins with the fast modes alone."""
        moved = self._A @ (self._response[k] + self._changes[k])
        self._response[k + 1] = moved if (k + 1) % len(self._powers) else self._fast @ moved

    def in_innovation(self, k: int, age: int) -> Array:
        """Return what they add to the innovation of a sample of this age, at sample k."""
        latest, then = self._changes[max(k - age, 0) : k + 1][::-1], self._response[max(k - age, 0)]
        now = np.einsum("jab,jb->a", self._powers[: len(latest)], latest) + self._powers[age] @ then
        return np.asarray(self._table.retrodiction[age - self._table.hold] @ now - self._C @ then)


@dataclass(frozen=True, eq=False)
class Recursion:
    """The model of z, and each sensor with its table."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    sensors: Sequence[Sensor]
    tables: Sequence[SensorTable]
    wrapping: Wrapping

    def run(
        self, z: Array, u: Array, y: Array, ages: Mapping[str, Indices] | None
    ) -> tuple[Array, Innovations]:
        """Return z after each sample's corrections, and what the gates saw.

        u and y are less their offsets.
        """
        seen = Innovations(np.zeros(y.shape), np.zeros(y.shape), np.zeros(y.shape, dtype=bool))
        trackers = [Tracker(table, table.first) for table in self.tables]
        gates, estimates = [_Gate() for _ in self.sensors], np.empty((len(y), len(z)))
        pairs = list(zip(self.sensors, self.tables, strict=True))
        measured = [self._less_inputs(*pair, u, y, ages) for pair in pairs]
        echoes = {
            i: _Echo(self.A, self.C[list(sensor.channels)], table, len(y))
            for i, (sensor, table) in enumerate(pairs)
            if table.follows
        }
        for k in range(len(y)):
            has_restarted = False
            for i, (sensor, table) in enumerate(pairs):
                if k not in measured[i]:
                    continue
                (age, value), tracker = measured[i][k], trackers[i]
                if tracker.is_premature(age):
                    continue
                if waits(trackers, i):
                    tracker.elapsed = age
                    continue
                r = value - table.retrodiction[age - table.hold] @ z
                r += echoes[i].in_innovation(k, age) if i in echoes else 0.0
                r = fold(r, self.wrapping.outputs[list(sensor.channels)])
                cell = tracker.cell(trackers)
                limit = (sensor.gate or np.inf) * table.spread[table.rows[cell]]
                at = k, sensor.channels
                seen.r[at], seen.spread[at] = r, table.spread[table.rows[cell]]
                if tracker.progress == Progress.SETTLED and (np.abs(r) > limit).any():
                    seen.rejected[at] = True
                    gates[i].reject(r, limit)
                    if gates[i].count <= AGREEING * sensor.patience:
                        continue
                    tracker.enter(gates[i].restart(table, sensor.patience))
                    cell, has_restarted = (cell[0], tracker.stage, len(table.edges)), True
                else:
                    gates[i].trouble = max(gates[i].trouble - 1, 0)
                change, gates[i].count = table.gain(table.rows[cell], age) @ r, 0
                z = z + change
                for echo in echoes.values() if tracker.is_followed else ():
                    echo.follow(k, i, change)
                tracker.use(cell, age)
            if has_restarted and any(gate.count for gate in gates):
                for tracker, gate in zip(trackers, gates, strict=True):
                    tracker.enter(tracker.table.cold)
                    tracker.elapsed, gate.count = 0, 0
            estimates[k] = z = self.wrapping.fold_state(z)
            z = self.A @ z + self.B @ u[k]
            for tracker in trackers:
                tracker.elapsed += 1
            for echo in echoes.values():
                echo.advance(k)
        return estimates, seen

    def _less_inputs(
        self,
        sensor: Sensor,
        table: SensorTable,
        u: Array,
        y: Array,
        ages: Mapping[str, Indices] | None,
    ) -> dict[int, tuple[int, Array]]:
        """Return by the sample of its use each measurement's age, and what M z should equal."""
        own, (least, most) = list(sensor.channels), sensor.ages
        given = (ages or {})[sensor.age_name] if sensor.takes_age else np.full(len(y), least)
        drive, through = (np.pad(u @ each.T, ((most, 0), (0, 0))) for each in (self.B, self.D[own]))
        fast = np.zeros_like(self.A) if table.fast is None else table.fast
        open_loop = np.zeros_like(drive)
        # Any trajectory would serve if M were exact. As it is rounded, take that of the C.
        for k in range(1, len(drive) * bool(most)):
            open_loop[k] = self.A @ open_loop[k - 1] + drive[k - 1]
            if (k - most) % (most + 1) == 0:
                open_loop[k] = fast @ open_loop[k]
        powers = np.array([np.linalg.matrix_power(self.A, j) for j in range(most + 1)])
        found = {}
        for k in np.flatnonzero(np.isfinite(y[:, own]).all(axis=1)).tolist():
            if least <= given[k] <= most:
                age, taken = max(int(given[k]), table.hold), most + k - int(given[k])
                since = np.einsum("jab,jb->a", powers[:age][::-1], _rows(drive, taken, age))
                since += powers[age] @ open_loop[taken]
                known = through[taken] + self.C[own] @ open_loop[taken]
                value = y[k, own] - known + table.retrodiction[age - table.hold] @ since
                found[taken - most + age] = age, value
        return found


def _rows(signal: Array, first: int, count: int) -> Array:
    """Return so many rows, with zeros for any beyond the end."""
    rows = signal[first : first + count]
    return np.pad(rows, ((0, count - len(rows)), (0, 0)))
