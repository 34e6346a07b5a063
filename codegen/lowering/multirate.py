"""The Program of the multi-rate observer."""

from dataclasses import dataclass, replace

import numpy as np

from swobs.codegen.lowering.frame import PlantFrame
from swobs.codegen.lowering.loss import LOST, channel_bits
from swobs.codegen.lowering.multirate_text import description
from swobs.codegen.lowering.statements import copy, flag, itself, restart_if_not_finite
from swobs.codegen.program import (
    NOT_FINITE,
    UNCERTIFIED,
    Assign,
    Block,
    Comment,
    Constant,
    If,
    Lookup,
    NonFinite,
    Operation,
    Pick,
    Program,
    Statement,
    Sum,
    Term,
    Vector,
    Word,
)
from swobs.designer.arrays import Array, Matrix
from swobs.designer.multirate.observer import MultirateDesign

_DUE = Word("due", "bit i is set if y[i] is due at the next step; after init, at the first")
_PHASE = Word("phase", "the place of the next step in the schedule's frame")


@dataclass(frozen=True, eq=False)
class _Sensor:
    """A sensor that is sampled. It stores its column of L only for the phases when it is due."""

    index: int
    name: str
    columns: Array
    always: bool

    @property
    def bit(self) -> Constant:
        return Constant(f"DUE_{self.name}", 1 << self.index, f"y[{self.index}] is due")

    @property
    def turn(self) -> Word | None:
        """The counter that picks the column, unless the phase will do or there is only one."""
        if self.always or len(self.columns) == 1:
            return None
        return Word(f"turn_{self.index}", f"how often y[{self.index}] has been due in this frame")

    @property
    def gain(self) -> Matrix | Pick:
        if len(self.columns) == 1:
            return np.asarray(self.columns[0])
        doc = f"The column of L for y[{self.index}], each time in a frame that it is due."
        return Pick(f"gain_{self.index}", self.columns, self.turn or _PHASE, doc)

    def when_due(self, block: Block) -> Block:
        return block if self.always else (If(Operation(_DUE, "&", self.bit), block),)


def lower_multirate(design: MultirateDesign) -> Program:
    """Return the recursion that `MultirateDesign` states, with its schedule and its guards."""
    plant, due = design.plant, design.schedule.due
    x = Vector("x", plant.states, "the estimate of the state, from y up to the sample before")
    prediction = Vector("prediction", plant.states, "x at the next sample")
    correction = Vector("correction", plant.states, "L e: what this sample's y adds to the next x")
    frame = PlantFrame(design, (x,), prediction)
    sensors = [
        _Sensor(i, name, design.L[due[:, i], :, i, None], bool(due[:, i].all()))
        for i, name in enumerate(plant.outputs)
        if due[:, i].any()
    ]
    masks = due @ (1 << np.arange(due.shape[1], dtype=np.int64))
    model = [Term(design.A, x[:]), itself(correction[:])]
    program = frame.assemble(
        description=description(design),
        constants=(*channel_bits(plant.outputs), *(sensor.bit for sensor in sensors)),
        vectors=(correction,),
        words=(*([_PHASE] if len(due) > 1 else []), *(s.turn for s in sensors if s.turn)),
        correct=_correct(design, frame, sensors, correction),
        predict=(
            *frame.predict(model, design.B, "The model, one sample ahead, and the correction."),
            *_advance(sensors, Lookup("schedule", masks, _PHASE, "The sensors due, per phase.")),
        ),
    )
    init = replace(program.init, body=(*program.init.body, Assign(_DUE, int(masks[0]))))
    return replace(program, outputs=(x, _DUE), init=init)


def _correct(
    design: MultirateDesign, frame: PlantFrame, sensors: list[_Sensor], correction: Vector
) -> Block:
    (x,), lost = frame.outputs, channel_bits(design.plant.outputs)
    e = Vector("e", design.plant.outputs, "measured minus predicted")
    block: list[Statement] = [
        Comment("This sample's estimate is the last sample's prediction."),
        copy(x[:], frame.prediction[:]),
        *restart_if_not_finite(x),
        *frame.hold_feedthrough(),
        Comment("Each sensor that is due adds to the correction. One that is missing adds zero."),
        Sum(correction[:], ()),
    ]
    for sensor in sensors:
        i = sensor.index
        missing = (Sum(e[i], ()), flag(UNCERTIFIED))
        measured = Sum(e[i], frame.difference(i, design.C, x[:]))
        arrived = If(NonFinite(frame.y.given[i]), (*missing, flag(NOT_FINITE)), (measured,))
        added = Sum(correction[:], (itself(correction[:]), Term(sensor.gain, e[i])))
        block += sensor.when_due((If(Operation(LOST, "&", lost[i]), missing, (arrived,)), added))
    return tuple(block)


def _advance(sensors: list[_Sensor], schedule: Lookup) -> Block:
    if len(schedule.values) == 1:
        return ()
    block: list[Statement] = [Comment("Move on to the next phase of the schedule.")]
    for sensor in sensors:
        if sensor.turn:
            block += sensor.when_due((_counted(sensor.turn, len(sensor.columns)),))
    return (*block, _counted(_PHASE, len(schedule.values)), Assign(_DUE, schedule))


def _counted(counter: Word, length: int) -> If:
    """Return the statement that counts on, from 0 to `length` - 1 and round again."""
    following = Operation(counter, "+", 1)
    return If(
        Operation(counter, "<", length - 1), (Assign(counter, following),), (Assign(counter, 0),)
    )
