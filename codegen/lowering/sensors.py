"""The Program of an observer with gains by age: each sensor's arrival, gate and correction."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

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
    Pick,
    Program,
    Statement,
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
    add_matched_input,
    held_input,
    hold_finite,
    innovation_output,
    sampling_sentence,
    sigma_outputs,
)
from swobs.codegen.lowering.sensor_clock import SensorClock, any_awaited
from swobs.codegen.lowering.statements import (
    copy,
    flag,
    nonzero,
    restart_if_not_finite,
    set_bits,
    unscaled,
)
from swobs.codegen.lowering.switching import LOST, channel_bits
from swobs.codegen.lowering.wrapping import fold_innovation, fold_state
from swobs.designer.arrays import Array, Matrix, round_to_type
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.methods.sensors.recursion import AGREEING

_REJECTED_CHANNELS = Word("rejected", "bit i is set if y[i] was rejected at this step")
_TAKE = Word("take", "1 while there is a sample to use", 1)
_HAS_RESTARTED = Word("restarted", "1 once a gate has restarted its sensor", 1)


def lower_sensors(design: SensorDesign) -> Program:
    """Return the recursion that `SensorDesign` states, with its guards."""
    model, count = design.model, len(design.sensors)
    x = Vector("x", model.names[model.state], "the estimate of the state")
    d = Vector("d", model.names[model.disturbance], "the estimate of the disturbance")
    estimates = (x, d) if len(d) else (x,)
    kept = Vector("prediction", model.names, "z, as last corrected or predicted")
    frame = PlantFrame(design, estimates, kept, start=tuple(design.start))
    z = Vector("z", model.names, "the estimate, as it is corrected")
    slow = Compensation(model.names, design.compensated)
    clocks = [
        SensorClock(*pair, i, count)
        for i, pair in enumerate(zip(design.sensors, design.tables, strict=True))
    ]
    sensors = [_SensorStep(design, frame, slow, z, clocks, i) for i in range(count)]
    sigmas = sigma_outputs(replace(x, labels=design.plant.states), *estimates[1:])
    extras: list[Vector | Word] = []
    if design.spec.observer.sigma:
        extras += [*sigmas, innovation_output(design.plant)]
    if any(each.can_reject for each in sensors):
        extras.append(_REJECTED_CHANNELS)
    ages = tuple(each.given_age for each in sensors if each.sensor.takes_age)
    periods = enumerate(design.wrapping.states)
    correct = (
        *frame.hold_feedthrough(),
        *(
            Sum(each[:], ()) if isinstance(each, Vector) else Assign(each, 0)
            for each in extras
            if each not in sigmas
        ),
        copy(z[:], kept[:]),
        *_with_joint_restart(sensors),
        *(step for i, period in periods for step in fold_state(z[i], period, sensors[0].format)),
        *restart_if_not_finite(z, *slow.memory),
        copy(kept[:], z[:]),
        *(
            copy(each[:], z[place])
            for each, place in zip(estimates, (model.state, model.disturbance), strict=False)
        ),
        *(_sigmas(clocks, sigmas) if design.spec.observer.sigma else ()),
    )
    predict = (
        *_prediction(design, frame, slow),
        *(step for each in sensors for step in each.advance()),
    )
    program = frame.assemble(
        (*_equations(design), *design.guarantee_paragraphs()),
        channel_bits(design.plant.outputs),
        slow.memory,
        (),
        correct,
        predict,
    )
    begin = [step for clock in clocks for step in clock.begin(clock.table.first)]
    begin += _sigmas(clocks, sigmas) if design.spec.observer.sigma else ()
    raised = {
        REJECTED: _REJECTED_CHANNELS in extras,
        RESTARTED: any(s.gate for s in design.sensors),
    }
    return replace(
        program,
        inputs=(*program.inputs, *ages),
        outputs=(*estimates, *extras),
        memory=(*program.memory, *dict.fromkeys(part for each in sensors for part in each.memory)),
        init=replace(program.init, body=(*program.init.body, *begin)),
        correct=replace(program.correct, parameters=(*program.inputs, *ages)),
        periods=tuple(
            (program.constants[channel], round(sensor.period))
            for sensor in design.sensors
            for channel in sensor.channels
            if round(sensor.period) > 1
        ),
        flags=(*program.flags, *(each for each, can_be in raised.items() if can_be)),
    )


class _SensorStep:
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
        self.format, self.line = (
            FORMATS[design.spec.type],
            DelayLine(design, index, held_input(frame.u)),
        )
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
        self._sample, self._e = (
            Vector(f"{name}_sample", labels),
            Vector(f"{name}_innovation_now", labels),
        )
        doc = f"rejections in a row, times {AGREEING} for those that agree"
        self.doubt = self.clock.word("doubt", doc, AGREEING * sensor.patience)
        self._last = Vector(f"{name}_outlier", labels, f"{name}: the last innovation rejected")

    @property
    def can_reject(self) -> bool:
        """Whether it has a gate, or its samples an age that can be wrong."""
        return bool(self.sensor.gate) or self.sensor.takes_age

    @property
    def memory(self) -> tuple[Kept, ...]:
        """All that the sensor keeps."""
        gate = (self.doubt, self._last) if self.sensor.gate else ()
        return (*self.clock.memory, *gate, *self.line.memory)

    def correct(self, followers: Sequence[DelayLine], has_joint_restart: bool) -> Block:
        """Return the statements that correct z with this sensor's sample, if there is one."""
        sensor, table, clock = self.sensor, self._table, self.clock
        block: Block = (Comment(f"The sensor {sensor.name}."),)
        if math.isfinite(sensor.longest_gap):
            limit = sensor.ages[1] + int(sensor.longest_gap)
            block += (If(clock.elapsed > limit, (flag(UNCERTIFIED),), rare=True),)
        gain = _tabled(f"gain_{sensor.name}", table.K, self._row, f"The gains for {sensor.name}.")
        change, terms, update = (
            Vector("change", self._z.labels),
            (Term(gain, self._e[:]),),
            list[Statement](),
        )
        if len(table.ages) > 1:
            doc = (
                f"The model, over the steps by which a sample of {sensor.name} is later than most."
            )
            advance = _tabled(f"advance_{sensor.name}", table.advance, self._lateness, doc)
            early = Vector("early_change", self._z.labels)
            update, terms = [Sum(early[:], terms)], (Term(advance, early[:]),)
        if echoes := tuple(step for line in followers for step in line.follow(change)):
            is_followed = equal(clock.progress, 0) & (clock.bucket < table.live)
            update, terms = (
                [*update, Sum(change[:], terms), If(is_followed, echoes)],
                (unscaled(change[:]),),
            )
        update += self._slow.increase(self._z, terms)
        use = (*update, *clock.use(self._dating), *[Assign(self.doubt, 0)] * bool(sensor.gate))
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
        return Assign(_TAKE, 0), flag(REJECTED), *flags, set_bits(_REJECTED_CHANNELS, self._bits)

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
        part = (If(unequal(missing, self._bits), (flag(UNCERTIFIED),)),) * (
            len(sensor.channels) > 1
        )
        block: Block = (
            Comment("It counts as lost if an output is not finite, or only some have arrived."),
            Assign(_TAKE, 0),
            If(equal(missing, 0), whole, part),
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
        return (If(clock.is_fresh, first, later),)

    def _innovation(self) -> Block:
        design, sensor, e = self._design, self.sensor, self._e
        block, z, past = self.line.retrodict(self._z, self._age)
        doc = f"What takes the present to the outputs of {sensor.name}, per age, negated."
        M = _tabled(
            f"retrodiction_{sensor.name}", 0.0 - self._table.retrodiction, self._lateness, doc
        )
        known = [unscaled(self._sample[:]), *past, Term(M, z)]
        if (D := design.D[list(sensor.channels)]).any() and not sensor.ages[1]:
            known.append(Term(-D, held_input(self._frame.u)[:]))
        block += (Comment("The innovation: measured minus predicted."), Sum(e[:], tuple(known)))
        shown = innovation_output(design.plant)
        for j, i in enumerate(sensor.channels):
            block += fold_innovation(e[j], design.wrapping.outputs[i], self.format)
            block += (copy(shown[i], e[j]),) * bool(design.spec.observer.sigma)
        return block

    def _choose_row(self) -> Assign:
        doc = "the row of gains, per context, stage and bucket."
        return Assign(self._row, self.clock.by_cell("row", self._table.rows, doc))

    def _gate(self, has_joint_restart: bool) -> Block:
        """Return the statements that reject an outlier, or restart after too many."""
        sensor, e, last, doubt = self.sensor, self._e, self._last, self.doubt
        limits = round_to_type((sensor.gate or 0) * self._table.spread, self.format.name)
        limit, doc = Vector(f"{sensor.name}_limit", e.labels), f"The gate of {sensor.name}."
        entries = range(len(e))
        is_wild = reduce(or_, (abs(e[j]) > limit[j] for j in entries))
        differs = reduce(or_, (abs(e[j] - last[j]) > limit[j] + abs(e[j]) * 0.5 for j in entries))
        more = Word("more_doubt")
        restart = (
            Comment("Too many in a row: take the sensor as right, and start again from it."),
            *self.clock.restart(),
            self._choose_row(),
            flag(RESTARTED),
            *[Assign(_HAS_RESTARTED, 1)] * has_joint_restart,
        )
        outlier = (
            Assign(more, doubt + select(nonzero(doubt) & differs, 1, AGREEING)),
            copy(last[:], e[:]),
            If(more > doubt.high, restart, (Assign(doubt, more), *self._reject())),
        )
        return (
            Comment("The gate, which is open until the sensor has settled."),
            Sum(
                limit[:],
                (Term(_tabled(f"gate_{sensor.name}", limits[..., None], self._row, doc), None),),
            ),
            If(is_wild & equal(self.clock.progress, 0), outlier, rare=True),
        )


def _with_joint_restart(sensors: list[_SensorStep]) -> Block:
    """Return all corrections. A restart while another gate rejects too starts all sensors anew."""
    gated = [each for each in sensors if each.sensor.gate]
    block = tuple(step for each in sensors for step in each.line.record())
    for i, each in enumerate(sensors):
        followers = [late.line for late in sensors if late.clock.table.follows >> i & 1]
        block += each.correct(followers, len(gated) > 1)
    if len(gated) < 2:
        return block
    anew = [step for each in sensors for step in each.clock.begin(each.clock.table.cold)]
    doubts = reduce(or_, (each.doubt for each in gated))
    return (
        Assign(_HAS_RESTARTED, 0),
        *block,
        Comment("If a second sensor disagrees too, it is the estimate that is wrong."),
        If(
            nonzero(_HAS_RESTARTED) & nonzero(doubts),
            (*anew, *(Assign(each.doubt, 0) for each in gated)),
            rare=True,
        ),
    )


def _sigmas(clocks: list[SensorClock], outputs: tuple[Vector, ...]) -> Block:
    """Return the statements that set each sigma to the largest that any sensor's table gives."""
    labels = tuple(label for each in outputs for label in each.labels)
    largest, other = Vector("sigma", labels), Vector("other_sigma", labels)
    block: Block = (Comment("Each sigma is the largest in any sensor's present cell."),)
    for clock in clocks:
        table, name = clock.table, clock.sensor.name
        assert table.sigma is not None
        assert table.sigma_rows is not None
        row = clock.word("sigma_row", "its row of sigmas", len(table.sigma) - 1)
        doc = "the row of sigmas, per context, stage and bucket."
        values = _tabled(f"sigma_{name}", table.sigma[..., None], row, f"The sigmas by {name}.")
        target = largest if clock is clocks[0] else other
        block += (
            Assign(row, clock.by_cell("sigma_row", table.sigma_rows, doc)),
            Sum(target[:], (Term(values, None),)),
        )
        if target is other:
            pairs = zip(largest[:].entries, other[:].entries, strict=True)
            block += tuple(Assign(one, select(two > one, two, one)) for one, two in pairs)
    starts = np.cumsum([0, *map(len, outputs)]).tolist()
    return (
        *block,
        *(
            copy(each[:], largest[at : at + len(each)])
            for each, at in zip(outputs, starts, strict=False)
        ),
    )


def _prediction(design: SensorDesign, frame: PlantFrame, slow: Compensation) -> Block:
    kept, following = frame.prediction, Vector("following", frame.prediction.labels)
    change = design.Az - design.arithmetic.split_off(len(kept))
    joined, terms = add_matched_input([Term(change, kept[:])], design.Bz, held_input(frame.u))
    return (
        *hold_finite(frame.u, range(len(frame.u.given))),
        *joined,
        Comment("The model, one sample ahead."),
        Sum(following[:], (*terms, *slow.carried())),
        *slow.add(kept[:], following[:], slow.remainder[:]),
        copy(kept[:], following[:]),
    )


def _tabled(name: str, matrices: Array, index: Word, doc: str) -> Matrix | Pick:
    return Pick(name, matrices, index, doc) if (matrices != matrices[0]).any() else matrices[0]


def _equations(design: SensorDesign) -> tuple[str, ...]:
    state = (
        "the state x with its disturbance d" if design.model.tracks_disturbance else "the state x"
    )
    return (
        f'An observer of z, {state}, designed by the method "{design.method}" '
        + sampling_sentence(design),
        "correct: z = z + K (y - the prediction for the time when y was taken), sensor by sensor",
        f"predict: z = A z{' + B u' * bool(design.plant.inputs)}",
        "K is picked by the time since each sensor's last sample, and by its start-up or recovery. "
        "Pass each sample once, at the step at which it arrives, and mark it as lost at every "
        "other step. After step or correct, the estimates are those of the present sample.",
    )
