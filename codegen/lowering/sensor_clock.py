"""The words by which a Program follows one sensor, and the cell of its tables that they pick.

This is the automaton of `designer.methods.sensors.table`. The bucket moves on as the elapsed time
passes an edge, so no step searches a table.
"""

from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from swobs.codegen.ir import (
    Assign,
    Block,
    Expression,
    If,
    Lookup,
    Operation,
    Pick,
    Word,
    equal,
    unequal,
)
from swobs.codegen.lowering.statements import set_bits
from swobs.designer.arrays import Array, Indices, Matrix
from swobs.designer.methods.sensors.table import STEADY, Progress, SensorTable
from swobs.designer.model.sensors import Sensor


class SensorClock:
    """The elapsed time, bucket and stage of sensor number `index` of `count`."""

    def __init__(self, sensor: Sensor, table: SensorTable, index: int, count: int) -> None:
        self.sensor, self.table, self._bit, self._is_alone = sensor, table, 1 << index, count == 1
        doc = "one bit for each sensor that is silent, or has not settled since"
        self.absent = Word("absent", doc, (1 << count) - 1)
        self.elapsed = self.word(
            "elapsed", "the steps since its last sample was taken", int(table.edges[-1]) + 1
        )
        self.bucket = self.word("bucket", "the bucket of that time", len(table.edges))
        doc = "0 if steady, else its place in a start-up or a recovery"
        self.stage = self.word("stage", doc, len(table.lengths) - 1)
        self._used = self.word("used", "its samples in this stage", int(table.lengths.max()) - 1)

    def word(self, role: str, doc: str, high: int) -> Word:
        """Return a word of this sensor's own."""
        return Word(f"{self.sensor.name}_{role}", f"{self.sensor.name}: {doc}", high)

    def lookup(self, role: str, values: Indices, index: Expression, doc: str) -> Expression:
        """Return `values[index]`, with no table if they are all the same."""
        if values.min() == values.max():
            return int(values.flat[0])
        name = self.sensor.name
        return Lookup(f"{role}_of_{name}", values.ravel(), index, f"{name}: {doc}")

    def pick(self, role: str, matrices: Array, index: Word, doc: str) -> Matrix | Pick:
        """Return `matrices[index]`, likewise."""
        if (matrices == matrices[0]).all():
            return np.asarray(matrices[0])
        return Pick(f"{role}_{self.sensor.name}", matrices, index, f"{self.sensor.name}: {doc}")

    @property
    def memory(self) -> tuple[Word, ...]:
        """The words to keep. The sensors share `absent`."""
        own = (self.elapsed, self.bucket, self.stage, self._used)
        return own if self._is_alone else (self.absent, *own)

    @property
    def progress(self) -> Expression:
        """The `Progress` of the present stage."""
        doc = "per stage, 0 if it has settled, 2 if it has had no sample, else 1."
        return self.lookup("progress", self.table.progress, self.stage, doc)

    @property
    def is_fresh(self) -> Operation:
        """The condition that it has had no sample since init or a restart."""
        stages = np.flatnonzero(self.table.progress == Progress.FRESH).tolist()
        return reduce(or_, (equal(self.stage, each) for each in stages))

    def by_cell(self, role: str, values: Indices, doc: str) -> Expression:
        """Return the present cell's entry of a table by context, stage and bucket."""
        return self._entry(role, values, self.bucket, doc)

    def begin(self, stage: int) -> Block:
        """Return the statements that start the sensor afresh, in this stage."""
        is_absent = not self._is_alone and self.table.progress[stage] != Progress.SETTLED
        return (
            *self._enter(stage),
            *self.set_elapsed(0),
            *[set_bits(self.absent, self._bit)] * bool(is_absent),
        )

    def restart(self, stage: int) -> Block:
        """Return the statements that move to the cell of a restart in this stage."""
        return Assign(self.stage, stage), Assign(self.bucket, self.bucket.high)

    def tick(self) -> Block:
        """Return the statements that let one step pass."""
        table, bucket = self.table, self.bucket
        doc = "the longest elapsed time in each bucket but the last."
        edge = self.lookup("edge", table.edges, bucket, doc)
        crossing: Block = (Assign(self.elapsed, edge + 1), Assign(bucket, bucket + 1))
        if not self._is_alone:
            crossing += (If(equal(bucket, table.live), (set_bits(self.absent, self._bit),)),)
        count = If(self.elapsed < edge, (Assign(self.elapsed, self.elapsed + 1),), crossing)
        return (If(bucket < bucket.high, (count,)),)

    def set_elapsed(self, age: int | Word) -> Block:
        """Return the statements that date the last sample: by its age, or a word less `hold`."""
        table = self.table
        if isinstance(age, int):
            return Assign(self.elapsed, age), Assign(self.bucket, table.bucket_of(age))
        buckets = np.searchsorted(table.edges, table.ages)
        bucket = self.lookup("bucket", buckets, age, "the bucket of each age.")
        return Assign(self.elapsed, age + table.hold if table.hold else age), Assign(
            self.bucket, bucket
        )

    def use(self, age: int | Word) -> Block:
        """Return the statements that follow the use of a sample."""
        table, stage, used = self.table, self.stage, self._used
        doc = "the samples in each stage from 1, as the steady one has no end."
        length = self.lookup("length", table.lengths[1:], stage - 1, doc)
        following = self.lookup("next", table.following[1:], stage - 1, "the stage after each.")
        count = If(used + 1 < length, (Assign(used, used + 1),), self._enter(following))
        doc = "the stage after an outage, per cell of a silent bucket."
        resumed = self._entry("resumption", table.resumes, self.bucket - table.live, doc)
        block: Block = (
            If(
                self.bucket < table.live,
                (If(unequal(stage, STEADY), (count,)),),
                self._enter(resumed),
            ),
            *self.set_elapsed(age),
        )
        if self._is_alone:
            return block
        present = (Assign(self.absent, self.absent & self.absent.high - self._bit),)
        if Progress.UNSETTLED not in table.progress:
            return *block, *present
        return If(self.is_fresh, present), *block, If(equal(self.progress, 0), present)

    def _enter(self, stage: Expression) -> Block:
        return Assign(self.stage, stage), Assign(self._used, 0)

    def _entry(self, role: str, values: Indices, bucket: Expression, doc: str) -> Expression:
        contexts, stages, buckets = values.shape
        line: Expression = self.stage
        if contexts > 1:
            about = "the first line of its tables for each set of absent sensors."
            line = self.stage + self.lookup(
                "line", stages * self.table.contexts, self.absent, about
            )
        return self.lookup(role, values, line * buckets + bucket, doc)


def any_awaited(clocks: Sequence[SensorClock]) -> Expression:
    """Return the condition that one of these sensors is fresh, and not silent."""
    return reduce(or_, (c.is_fresh & (c.bucket < c.table.live) for c in clocks))
