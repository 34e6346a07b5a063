"""The Program of the multi-rate observer, and what its C header says."""

from dataclasses import dataclass, replace

import numpy as np

from swobs.codegen.ir import (
    NOT_FINITE,
    UNCERTIFIED,
    Assign,
    Block,
    Comment,
    Constant,
    If,
    Lookup,
    NonFinite,
    Pick,
    Program,
    Statement,
    Sum,
    Term,
    Vector,
    Word,
)
from swobs.codegen.lowering.arithmetic import Compensation
from swobs.codegen.lowering.frame import PlantFrame, sampling_sentence
from swobs.codegen.lowering.statements import copy, flag, nonzero, restart_if_not_finite, unscaled
from swobs.codegen.lowering.switching import LOST, channel_bits
from swobs.designer.arrays import Array, Matrix
from swobs.designer.methods.multirate.design import MultirateDesign

_DUE = Word("due", "bit i is set if y[i] is due at the next step; after init, at the first")
_STATUS = (
    "A sensor that is not due is ignored, whatever its entry of y and its bit of `lost` hold. "
    "UNCERTIFIED is raised if one that is due is lost or not finite. The step then goes on "
    "without it, and the schedule keeps its phase."
)


@dataclass(frozen=True, eq=False)
class _Sensor:
    """A sensor that is sampled. It stores its column of L only for the phases when it is due."""

    index: int
    name: str
    columns: Array
    always: bool
    phase: Word

    @property
    def bit(self) -> Constant:
        return Constant(f"DUE_{self.name}", 1 << self.index, f"y[{self.index}] is due")

    @property
    def turn(self) -> Word | None:
        """The counter that picks the column, unless the phase will do or there is only one."""
        if self.always or len(self.columns) == 1:
            return None
        doc = f"how often y[{self.index}] has been due in this frame"
        return Word(f"turn_{self.index}", doc, len(self.columns) - 1)

    @property
    def gain(self) -> Matrix | Pick:
        if len(self.columns) == 1:
            return np.asarray(self.columns[0])
        doc = f"The column of L for y[{self.index}], each time in a frame that it is due."
        return Pick(f"gain_{self.name}", self.columns, self.turn or self.phase, doc)

    def when_due(self, block: Block) -> Block:
        return block if self.always else (If(nonzero(_DUE & self.bit), block),)


def lower_multirate(design: MultirateDesign) -> Program:
    """Return the recursion that `MultirateDesign` states, with its schedule and its guards."""
    plant, due = design.working_plant, design.schedule.due
    x = Vector("x", plant.states, "the estimate of the state, from y up to the sample before")
    prediction = Vector("prediction", plant.states, "x at the next sample")
    correction = Vector("correction", plant.states, "L e: what this sample's y adds to the next x")
    frame = PlantFrame(design, (x,), prediction)
    phase = Word("phase", "the place of the next step in the schedule's frame", len(due) - 1)
    sensors = [
        _Sensor(i, name, design.L[due[:, i], :, i, None], bool(due[:, i].all()), phase)
        for i, name in enumerate(plant.outputs)
        if due[:, i].any()
    ]
    masks = due @ (1 << np.arange(due.shape[1], dtype=np.int64))
    slow = Compensation(plant.states, design.compensated)
    stored = design.A - design.arithmetic.split_off(len(x))
    model = [Term(stored, x[:]), unscaled(correction[:]), *slow.carried()]
    program = frame.assemble(
        description=_description(design),
        constants=(*channel_bits(plant.outputs), *(sensor.bit for sensor in sensors)),
        vectors=(correction, *slow.memory),
        words=(*([phase] if len(due) > 1 else []), *(s.turn for s in sensors if s.turn)),
        correct=_correct(design, frame, sensors, correction, slow),
        predict=(
            *frame.predict(model, design.B, "The model, one sample ahead, and the correction."),
            *slow.add(x[:], prediction[:], slow.remainder[:]),
            *_advance(
                sensors, phase, Lookup("schedule", masks, phase, "The sensors due, per phase.")
            ),
        ),
    )
    init = replace(program.init, body=(*program.init.body, Assign(_DUE, int(masks[0]))))
    return replace(program, outputs=(x, _DUE), init=init)


def _correct(
    design: MultirateDesign,
    frame: PlantFrame,
    sensors: list[_Sensor],
    correction: Vector,
    slow: Compensation,
) -> Block:
    (x,), lost = frame.outputs, channel_bits(design.plant.outputs)
    e = Vector("e", design.plant.outputs, "measured minus predicted")
    block: list[Statement] = [
        Comment("This sample's estimate is the last sample's prediction."),
        copy(x[:], frame.prediction[:]),
        *restart_if_not_finite(x, *slow.memory),
        *frame.hold_feedthrough(),
        Comment("Each sensor that is due adds to the correction. One that is missing adds zero."),
        Sum(correction[:], ()),
    ]
    for sensor in sensors:
        i = sensor.index
        missing = (Sum(e[i], ()), flag(UNCERTIFIED))
        measured = Sum(e[i], frame.difference(i, design.C, x[:]))
        arrived = If(NonFinite(frame.y.given[i]), (*missing, flag(NOT_FINITE)), (measured,))
        added = Sum(correction[:], (unscaled(correction[:]), Term(sensor.gain, e[i])))
        block += sensor.when_due((If(nonzero(LOST & lost[i]), missing, (arrived,)), added))
    return tuple(block)


def _advance(sensors: list[_Sensor], phase: Word, schedule: Lookup) -> Block:
    if len(schedule.values) == 1:
        return ()
    block: list[Statement] = [Comment("Move on to the next phase of the schedule.")]
    for sensor in sensors:
        if sensor.turn:
            block += sensor.when_due((_count_round(sensor.turn),))
    return (*block, _count_round(phase), Assign(_DUE, schedule))


def _count_round(counter: Word) -> If:
    """Return the statement that counts from 0 to the counter's highest value, and round again."""
    return If(counter < counter.high, (Assign(counter, counter + 1),), (Assign(counter, 0),))


def _description(design: MultirateDesign) -> tuple[str, ...]:
    """Return the paragraphs: the equations, the guarantee, and when the flag is raised."""
    return (*_equations(design), *design.guarantee_paragraphs(), _STATUS)


def _equations(design: MultirateDesign) -> tuple[str, ...]:
    feedthrough = " - D u[k]" if design.D.any() else ""
    drive = " + B u[k]" if design.plant.inputs else ""
    return (
        'An observer of the state x, by the method "multirate" (Okajima, Hosoe and Hagiwara), '
        f"{sampling_sentence(design)}",
        f"correct: e[k] = y[k] - C x[k]{feedthrough}, for the sensors that are due",
        f"predict: x[k+1] = A x[k]{drive} + L[k mod {design.schedule.frame}] e[k]",
        "After step or correct, the estimate is x[k]. It is a prediction: it has seen y up to "
        "sample k - 1, and not this sample's. The first step after init is sample 0. Step at "
        "every sample, also when no sensor is due. After init, step or predict, `due` has the "
        "bits of the sensors to read for the next step. Do not write to it.",
    )
