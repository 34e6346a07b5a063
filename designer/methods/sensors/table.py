"""One sensor's table of gains, and the automaton that picks an entry of it.

A *cell* of the table is three things:

- the **bucket** of the sensor's *elapsed* time, since the last sample that was used was taken;
- its **stage**: steady, or how far it has come in its start-up or in its recovery from an outage;
- its **context**: which other sensors are *absent*, and so are no help.

A sensor is *silent* once its elapsed time has left the first `live` buckets. It is absent until its
first sample, and from when it falls silent until it reaches a stage that is settled.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from pydantic import BaseModel, ConfigDict

from swobs.designer.arrays import Array, Indices, SavedArray, SavedIndices
from swobs.designer.errors import CheckError
from swobs.designer.model.plant import Plant
from swobs.designer.model.sensors import MAX_SILENCE, Sensor, resolve_sensors
from swobs.designer.spec.schema import Spec

STEADY = 0
"""The stage of normal traffic."""
_MAX_COUNT = 64 * MAX_SILENCE


class Progress(IntEnum):
    """How much a sensor has contributed by a stage."""

    SETTLED = 0
    UNSETTLED = 1
    """Too little for its gate to judge by or, after an outage, for other sensors to rely on."""
    FRESH = 2
    """Nothing yet. It waits for each earlier sensor that is fresh too, and not silent."""


class SensorTable(BaseModel):
    """The saved tables of one sensor. Those by cell are indexed by context, stage and bucket."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    edges: SavedIndices
    """The largest elapsed time in each bucket. One more bucket holds all that is longer."""
    live: int
    contexts: SavedIndices
    """The context for each set of absent sensors, as a mask."""
    lengths: SavedIndices
    """Per stage, how many samples it lasts."""
    following: SavedIndices
    """Per stage, the next one."""
    progress: SavedIndices
    """Per stage, its `Progress`."""
    first: int
    """The stage after init."""
    cold: int
    """The stage of a full restart."""
    anchor: int
    """That of a gentle one, which takes only what the sensor measures to have jumped."""
    persistence: int
    """A restart is full once the samples rejected before restarts outnumber those used by more."""
    resumes: SavedIndices
    """Per cell of a silent bucket, the stage that follows its sample."""
    rows: SavedIndices
    """Per cell, its row of `K` and `spread`."""
    K: SavedArray
    spread: SavedArray
    """The standard deviation of each channel's innovation."""
    sigma_rows: SavedIndices | None = None
    """Per cell, its row of `sigma`."""
    sigma: SavedArray | None = None
    """The standard deviation of the error in each state and disturbance."""
    hold: int
    """A sample that is younger waits until it has this age, which keeps samples in order."""
    warm_up: int = 0
    """A first sample must be taken at least so long after init, when the inputs became known."""
    retrodiction: SavedArray
    """Per age from `hold` on, the M that takes the present z to the outputs at that age."""
    advance: SavedArray
    """Per age from `hold` on, the matrix by which the gain is multiplied. The first is I."""
    fast: SavedArray | None = None
    """The projector on the modes that are too fast to be retrodicted, if there are any."""
    follows: int = 0
    """The mask of the prompter sensors whose corrections also enter its input response."""

    @property
    def top(self) -> int:
        """The largest elapsed time at which the sensor is not silent."""
        return int(self.edges[self.live - 1])

    @property
    def ages(self) -> range:
        """The ages at which a sample can be used."""
        return range(self.hold, self.hold + len(self.retrodiction))

    def bucket_of(self, elapsed: int) -> int:
        """Return the bucket of an elapsed time."""
        return int(np.searchsorted(self.edges, elapsed))

    def gain(self, row: int, age: int) -> Array:
        """Return what multiplies the innovation of a sample of this age."""
        return np.asarray(self.advance[age - self.hold] @ self.K[row])

    def require_well_formed(
        self, all_sensors: Sequence[Sensor], index: int, size: int, estimates: int
    ) -> None:
        """Raise CheckError unless the shapes fit, each index is in range and the start-up ends."""
        sensor, sensors = all_sensors[index], len(all_sensors)
        m, (least, most), stages = len(sensor.channels), sensor.ages, self.lengths.size
        cells = (int(self.contexts.max(initial=0)) + 1, stages, self.edges.size + 1)
        count = most - self.hold + 1
        shapes: dict[str, tuple[int, ...]] = {
            "edges": (self.edges.size,),
            "contexts": (1 << sensors,),
            **dict.fromkeys(("lengths", "following", "progress"), (stages,)),
            "resumes": (*cells[:2], cells[2] - self.live),
            "rows": cells,
            "K": (self.K.size // (size * m), size, m),
            "spread": (self.K.size // (size * m), m),
            "retrodiction": (count, m, size),
            "advance": (count, size, size),
        }
        limits = {"following": stages, "progress": len(Progress), "resumes": stages}
        limits |= {
            "first": stages,
            "cold": stages,
            "anchor": stages,
            "persistence": _MAX_COUNT,
            "rows": shapes["K"][0],
            "contexts": cells[0],
        }
        limits["follows"] = 1 << sensors if most else 1
        limits |= {
            "edges": _MAX_COUNT,
            "lengths": _MAX_COUNT,
            "warm_up": self.edges.max(initial=0) + 1,
        }
        shapes |= {"sigma_rows": (), "sigma": ()}
        if estimates:
            rows = np.size(self.sigma) // estimates  # type: ignore[arg-type]
            shapes |= {"sigma_rows": cells, "sigma": (rows, estimates)}
            limits["sigma_rows"] = rows
        if self.fast is not None:
            shapes["fast"] = (size, size)
        faults = [name for name, shape in shapes.items() if np.shape(getattr(self, name)) != shape]
        faults += [name for name, shape in shapes.items() if 0 in shape]
        faults = faults or [
            name
            for name, limit in limits.items()
            if not 0 <= np.min(getattr(self, name)) <= np.max(getattr(self, name)) < limit
        ]
        if not faults:
            masks = np.arange(len(self.contexts))
            rules = {
                "hold": least <= self.hold <= most,
                "edges": (np.diff(self.edges) > 0).all() and self.edges[-1] >= self._limit(sensor),
                "live": 0 < self.live <= len(self.edges) and self.top >= most + sensor.gap_after(0),
                # The proof takes a sensor's context from the others alone.
                "contexts": (self.contexts == self.contexts[masks ^ 1 << index]).all(),
                "lengths": self.lengths.min() > 0,
                # Each stage leads to a later one, or to the steady one: no path is endless.
                "following": (
                    (self.following > np.arange(stages)) | (self.following == STEADY)
                ).all()
                and self.following[STEADY] == STEADY,
                "progress": self._progress_is_one_way(),
                "advance": np.array_equal(self.advance[0], np.eye(size)),
                "spread": (self.spread > 0).all(),
                "sigma": self.sigma is None or (self.sigma > 0).all(),
            }
            faults = [name for name, holds in rules.items() if not holds]
        if faults:
            raise CheckError(f'The table of "{sensor.name}" is not valid: see its {faults[0]}.')

    def _limit(self, sensor: Sensor) -> float:
        return 0 if np.isinf(sensor.longest_gap) else sensor.ages[1] + sensor.longest_gap

    def _progress_is_one_way(self) -> bool:
        later, resumed = self.progress[self.following], self.progress[self.resumes]
        return bool(
            self.progress[STEADY] == Progress.SETTLED
            and (self.progress[[self.first, self.cold, self.anchor]] == Progress.FRESH).all()
            and (later <= np.minimum(self.progress, Progress.UNSETTLED)).all()
            and (resumed < Progress.FRESH).all()
        )


@dataclass
class Tracker:
    """The automaton of one sensor, as the textbook and the analysis run it."""

    table: SensorTable
    stage: int
    elapsed: int = 0
    used: int = field(default=0, init=False)
    """The samples of the stage so far."""
    is_recovering: bool = field(default=False, init=False)
    """Whether it has had samples since an outage, but has not settled."""

    @property
    def is_silent(self) -> bool:
        return self.elapsed > self.table.top

    @property
    def is_absent(self) -> bool:
        return self.is_silent or self.progress == Progress.FRESH or self.is_recovering

    @property
    def is_followed(self) -> bool:
        """Whether its next correction would enter the response of a sensor that follows it."""
        return self.progress == Progress.SETTLED and not self.is_silent

    @property
    def progress(self) -> int:
        return int(self.table.progress[self.stage])

    def is_premature(self, age: int) -> bool:
        """Return whether a sample was taken before the last one, or before the warm-up's end."""
        return self.elapsed < age + (self.table.warm_up if self.progress == Progress.FRESH else 1)

    def cell(self, trackers: Sequence["Tracker"]) -> tuple[int, int, int]:
        """Return the present cell, given the trackers of all sensors."""
        absent = sum(1 << i for i, each in enumerate(trackers) if each.is_absent)
        return int(self.table.contexts[absent]), self.stage, self.table.bucket_of(self.elapsed)

    def use(self, cell: tuple[int, int, int], age: int) -> None:
        """Move on, after a sample of this age has been used in this cell."""
        table, (context, _, bucket) = self.table, cell
        was_out = (self.is_recovering or bucket >= table.live) and self.progress != Progress.FRESH
        self.elapsed, self.used = age, self.used + 1
        if bucket >= table.live:
            self.enter(int(table.resumes[context, self.stage, bucket - table.live]))
        elif self.used == table.lengths[self.stage]:
            self.enter(int(table.following[self.stage]))
        self.is_recovering = was_out and self.progress != Progress.SETTLED

    def enter(self, stage: int) -> None:
        """Begin a stage."""
        self.stage, self.used = stage, 0


def waits(trackers: Sequence[Tracker], index: int) -> bool:
    """Return whether a sensor passes over its sample, until each earlier one has had its first.

    Its first gain takes for granted that the earlier ones have removed the error that they see.
    """
    return trackers[index].progress == Progress.FRESH and any(
        each.progress == Progress.FRESH and not each.is_silent for each in trackers[:index]
    )


def take_turn(trackers: Sequence[Tracker], index: int, age: int) -> Array | None:
    """Use a sample that no gate rejects, and return its gain. None if it is passed over."""
    tracker = trackers[index]
    if tracker.is_premature(age):
        return None
    if waits(trackers, index):
        tracker.elapsed = age
        return None
    cell = tracker.cell(trackers)
    tracker.use(cell, age)
    return tracker.table.gain(tracker.table.rows[cell], age)


def table_bytes(tables: Sequence[SensorTable], sensors: Sequence[Sensor], real: int) -> int:
    """Return the most that the tables take in the C, with `real` bytes to a real."""

    def words(values: Indices | None) -> int:
        if values is None:
            return 0
        return values.size * next(size for size in (1, 2, 4) if values.max() < 256**size)

    def reals(rows: Array | None) -> int:
        return 0 if rows is None else real * len(rows) * int((rows != rows[0]).any(axis=0).sum())

    total = 0
    for table, sensor in zip(tables, sensors, strict=True):
        total += sum(map(words, (table.edges, table.contexts, table.lengths, table.following)))
        total += sum(map(words, (table.progress, table.resumes, table.rows, table.sigma_rows)))
        total += sum(map(reals, (table.K, table.sigma, table.retrodiction, table.advance)))
        total += reals(table.spread if sensor.gate else None) + len(table.ages)
    return total


def sensors_in_order(spec: Spec, plant: Plant, method: str) -> tuple[Sensor, ...]:
    """Return the sensors in the order of their corrections, from the quickest to the slowest.

    If the method decouples, one that can comes first.
    """
    decouples = method in ("uio", "hybrid")
    return tuple(
        sorted(
            resolve_sensors(spec, plant),
            key=lambda each: (
                not (decouples and can_decouple(each, plant)),
                each.period + each.ages[1],
            ),
        )
    )


def can_decouple(sensor: Sensor, plant: Plant) -> bool:
    """Return whether a sensor shows each step's disturbance at once: C Bd has full column rank."""
    if sensor.period > 1 or sensor.jitter or sensor.ages[1] or not plant.disturbances:
        return False
    C = plant.C[list(sensor.channels)]
    terms = np.abs(C) @ np.abs(plant.Bd)
    rows = terms.max(axis=1, keepdims=True).clip(min=1e-300)
    seen = C @ plant.Bd / rows / (terms / rows).max(axis=0).clip(min=1e-300)
    return bool(np.linalg.matrix_rank(seen, tol=1e-9) == len(plant.disturbances))
