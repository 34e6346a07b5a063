"""The statements for one sensor: the arrival of its sample, its gate, and its correction."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import or_

from swobs.codegen.formats import FORMATS
from swobs.codegen.ir import (
    NOT_FINITE,
    REJECTED,
    RESTARTED,
    UNCERTIFIED,
    Assign,
    Block,
    Comment,
    Expression,
    If,
    NonFinite,
    Sum,
    Term,
    Vector,
    Word,
    equal,
    select,
    unequal,
)
from swobs.codegen.lowering.arithmetic import Compensation
from swobs.codegen.lowering.delay_line import DelayLine, Kept
from swobs.codegen.lowering.frame import (
    PlantFrame,
    held_input,
    innovation_output,
)
from swobs.codegen.lowering.sensor_clock import SensorClock, any_awaited
from swobs.codegen.lowering.statements import (
    copy,
    flag,
    nonzero,
    set_bits,
    unscaled,
)
from swobs.codegen.lowering.switching import LOST, channel_bits
from swobs.codegen.lowering.wrapping import fold_innovation
from swobs.designer.arrays import round_to_type
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.methods.sensors.recursion import AGREEING

REJECTED_CHANNELS = Word("rejected", "bit i is set if y[i] was rejected at this step")
_TAKE = Word("take", "1 while there is a sample to use", 1)
HAS_RESTARTED = Word("restarted", "1 once a gate has restarted its sensor", 1)


class SensorStep:
    """The statements for one sensor."""

    def __init__(
        self,
        design: SensorDesign,
        frame: PlantFrame,
        slow: Compensation,
        z: Vector,
        clocks: list[SensorClock],
        index: int,
    ) -> None:
        self._design, self._frame, self._slow, self._z = design, frame, slow, z
        self.clock, self._earlier = clocks[index], clocks[:index]
        self.sensor, self._table = sensor, table = self.clock.sensor, self.clock.table
        self.format = FORMATS[design.spec.type]
        self.line = DelayLine(design, index, held_input(frame.u))
        name, (least, most) = sensor.name, sensor.ages
        bits = channel_bits(design.plant.outputs)
        self._bits = reduce(or_, (bits[i] for i in sensor.channels))
        self.given_age = Word(
            sensor.age_name,
            f"the steps since the sample of {name} was taken, {least} to {most}; read if it "
            "arrived",
            usual=most,
        )
        self._lateness = self.clock.word("lateness", "its age, less the least", most - table.hold)
        self._row = self.clock.word("row", "its row of gains", len(table.K) - 1)
        labels = tuple(design.plant.outputs[i] for i in sensor.channels)
        self._sample = Vector(f"{name}_sample", labels)
        self._e = Vector(f"{name}_residual", labels)
        doc = f"rejections in a row, times {AGREEING} for those that agree"
        self.doubt = self.clock.word("doubt", doc, AGREEING * sensor.patience)
        doc = "the samples that led to restarts, less those used since"
        self._trouble = self.clock.word("trouble", doc, table.persistence)
        self._last = Vector(f"{name}_outlier", labels, f"{name}: the last innovation rejected")

    @property
    def can_reject(self) -> bool:
        """Whether it has a gate, or its samples an age that can be wrong."""
        return bool(self.sensor.gate) or self.sensor.takes_age

    @property
    def memory(self) -> tuple[Kept, ...]:
        """All that the sensor keeps."""
        gate = (self.doubt, self._trouble, self._last) if self.sensor.gate else ()
        return (*self.clock.memory, *gate, *self.line.memory)

    def correct(self, followers: Sequence[DelayLine], has_joint_restart: bool) -> Block:
        """Return the statements that correct z with this sensor's sample, if there is one."""
        sensor, clock = self.sensor, self.clock
        block: Block = (Comment(f"The sensor {sensor.name}."),)
        if math.isfinite(sensor.longest_gap):
            limit = sensor.ages[1] + int(sensor.longest_gap)
            block += (If(clock.elapsed > limit, (flag(UNCERTIFIED),), rare=True),)
        use = (
            *self._correction(followers),
            *clock.use(self._dating),
            *[Assign(self.doubt, 0)] * bool(sensor.gate),
        )
        if sensor.gate:
            use = (*self._gate(has_joint_restart), If(nonzero(_TAKE), use))
        return (
            *block,
            *self._arrival(),
            If(nonzero(_TAKE), self._turn()),
            If(nonzero(_TAKE), (*self._innovation(), self._choose_row(), *use)),
        )

    def advance(self) -> Block:
        """Return the statements that let one step pass."""
        name = self.sensor.name
        return (
            *self.line.advance(),
            Comment(f"One more step has elapsed for {name}."),
            *self.clock.tick(),
        )

    @property
    def _dating(self) -> int | Word:
        """The age of the sample in use, as the clock takes it."""
        return self._lateness if len(self._table.ages) > 1 else self._table.hold

    @property
    def _age(self) -> Expression:
        hold, dating = self._table.hold, self._dating
        return dating if isinstance(dating, int) or not hold else dating + hold

    def _reject(self, *flags: Assign) -> Block:
        if not self.can_reject:
            return Assign(_TAKE, 0), flag(UNCERTIFIED)
        return Assign(_TAKE, 0), flag(REJECTED), *flags, set_bits(REJECTED_CHANNELS, self._bits)

    def _arrival(self) -> Block:
        """Return the statements that set `_TAKE`, and with it the sample and its lateness."""
        sensor, y, missing = self.sensor, self._frame.y, LOST & self._bits
        loads = (Sum(self._sample[j], y.deviation(i)) for j, i in enumerate(sensor.channels))
        taken: Block = (Assign(_TAKE, 1),)
        if sensor.takes_age:
            (least, most), hold, given = sensor.ages, self._table.hold, self.given_age
            taken += (Assign(self._lateness, given - hold if hold else given),)
            if self.line.holds:
                taken = (If(given < hold, self.line.keep(given, self._sample), taken),)
            wrong = self._reject(flag(UNCERTIFIED))
            taken = (If(given < least, wrong, taken),) if least else taken
            taken = (If(given > most, wrong, taken),)
        whole: Block = (*loads, If(NonFinite(self._sample[:]), (flag(NOT_FINITE),), taken))
        partial = If(unequal(missing, self._bits), (flag(UNCERTIFIED),))
        block: Block = (
            Comment("It counts as lost if an output is not finite, or only some have arrived."),
            Assign(_TAKE, 0),
            If(equal(missing, 0), whole, (partial,) if len(sensor.channels) > 1 else ()),
        )
        if not self.line.holds:
            return block
        look, is_due, loads_due = self.line.release(self._sample)
        release = (*loads_due, Assign(self._lateness, 0), Assign(_TAKE, 1))
        clash = (flag(REJECTED), flag(UNCERTIFIED))
        return (
            *block,
            Comment("A sample that has waited long enough takes its turn."),
            *look,
            If(nonzero(is_due), (If(nonzero(_TAKE), clash, release),)),
        )

    def _turn(self) -> Block:
        """Return the statements that pass over a sample that is out of its turn."""
        clock, age, shortest = self.clock, self._age, self.sensor.shortest_gap
        early = (If(clock.elapsed < age + shortest, (flag(UNCERTIFIED),)),) * (shortest > 1)
        later = (
            Comment("A sample must be newer than the last, and no sooner than its period allows."),
            If(clock.elapsed > age, early, self._reject()),
        )
        first: Block = ()
        if self._earlier:
            first = (
                Comment("A first sample waits for those of the quicker sensors."),
                If(
                    any_awaited(self._earlier),
                    (Assign(_TAKE, 0), *clock.set_elapsed(self._dating)),
                ),
            )
        if self.sensor.ages[1]:
            first = (
                Comment("One that was taken before init, or just after, is passed over."),
                If(clock.elapsed < age + self._table.warm_up, (Assign(_TAKE, 0),), first),
            )
        return (If(clock.is_fresh, first, later),)

    def _innovation(self) -> Block:
        design, sensor, e = self._design, self.sensor, self._e
        block, z, past = self.line.retrodict(self._z, self._age)
        doc = "what takes the present to its outputs at each age, negated."
        M = self.clock.pick("retrodiction", 0.0 - self._table.retrodiction, self._lateness, doc)
        known = [unscaled(self._sample[:]), *past, Term(M, z)]
        if (D := design.D[list(sensor.channels)]).any() and not sensor.ages[1]:
            known.append(Term(-D, held_input(self._frame.u)[:]))
        block += (Comment("The innovation: measured minus predicted."), Sum(e[:], tuple(known)))
        shown = innovation_output(design.plant)
        for j, i in enumerate(sensor.channels):
            block += fold_innovation(e[j], design.wrapping.outputs[i], self.format)
            block += (copy(shown[i], e[j]),) * bool(design.spec.observer.sigma)
        return block

    def _correction(self, followers: Sequence[DelayLine]) -> Block:
        """Return the statements that add the gain times the innovation to z, and to followers."""
        table, clock, labels = self._table, self.clock, self._z.labels
        block: Block = ()
        change = Term(clock.pick("gain", table.K, self._row, "its gains."), self._e[:])
        if len(table.ages) > 1:
            doc = "the model, over the steps by which a sample is later than the earliest."
            early = Vector("early_change", labels)
            block += (Sum(early[:], (change,)),)
            change = Term(clock.pick("advance", table.advance, self._lateness, doc), early[:])
        shared = Vector("change", labels)
        if echoes := tuple(step for line in followers for step in line.follow(shared)):
            is_followed = equal(clock.progress, 0) & (clock.bucket < table.live)
            block += (Sum(shared[:], (change,)), If(is_followed, echoes))
            change = unscaled(shared[:])
        return *block, *self._slow.increase(self._z, (change,))

    def _choose_row(self) -> Assign:
        doc = "the row of gains, per context, stage and bucket."
        return Assign(self._row, self.clock.by_cell("row", self._table.rows, doc))

    def _gate(self, has_joint_restart: bool) -> Block:
        """Return the statements that reject an outlier, or restart after too many."""
        sensor, e, last, doubt = self.sensor, self._e, self._last, self.doubt
        limits = round_to_type((sensor.gate or 0) * self._table.spread, self.format.name)
        limit = Vector(f"{sensor.name}_limit", e.labels)
        tabled = self.clock.pick("gate", limits[..., None], self._row, "the widths of its gate.")
        entries = range(len(e))
        is_wild = reduce(or_, (abs(e[j]) > limit[j] for j in entries))
        differs = reduce(or_, (abs(e[j] - last[j]) > limit[j] + abs(e[j]) * 0.5 for j in entries))
        more, trouble = Word("more_doubt"), self._trouble
        more_trouble = trouble + (sensor.patience + 1)
        calm = (If(trouble > 0, (Assign(trouble, trouble - 1),), rare=True),)
        restart: Block = (
            Comment("Too many in a row: take the sensor as right, and start again from it."),
            Comment("Only what it measures has jumped, unless such restarts have not helped."),
            If(
                more_trouble > trouble.high,
                (*self.clock.restart(self._table.cold), Assign(trouble, 0)),
                (*self.clock.restart(self._table.anchor), Assign(trouble, more_trouble)),
            ),
            self._choose_row(),
            flag(RESTARTED),
            *[Assign(HAS_RESTARTED, 1)] * has_joint_restart,
        )
        outlier = (
            Assign(more, doubt + select(nonzero(doubt) & differs, 1, AGREEING)),
            copy(last[:], e[:]),
            If(more > doubt.high, restart, (Assign(doubt, more), *self._reject())),
        )
        return (
            Comment("The gate, which is open until the sensor has settled."),
            Sum(limit[:], (Term(tabled, None),)),
            If(is_wild & equal(self.clock.progress, 0), outlier, calm, rare=True),
        )
