"""The Program of an observer with gains by age: its sensors in turn, its sigmas and its model."""

from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from swobs.codegen.ir import (
    REJECTED,
    RESTARTED,
    Assign,
    Block,
    Comment,
    If,
    Program,
    Sum,
    Term,
    Vector,
    Word,
    select,
)
from swobs.codegen.lowering.arithmetic import Compensation
from swobs.codegen.lowering.frame import (
    PlantFrame,
    add_matched_input,
    held_input,
    hold_finite,
    innovation_output,
    sampling_sentence,
    sigma_outputs,
)
from swobs.codegen.lowering.sensor_clock import SensorClock
from swobs.codegen.lowering.sensor_step import HAS_RESTARTED, REJECTED_CHANNELS, SensorStep
from swobs.codegen.lowering.statements import (
    copy,
    nonzero,
    restart_if_not_finite,
)
from swobs.codegen.lowering.switching import channel_bits
from swobs.codegen.lowering.wrapping import fold_state
from swobs.designer.methods.sensors.design import SensorDesign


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
    sensors = [SensorStep(design, frame, slow, z, clocks, i) for i in range(count)]
    sigmas = sigma_outputs(replace(x, labels=design.plant.states), *estimates[1:])
    extras: list[Vector | Word] = []
    if design.spec.observer.sigma:
        extras += [*sigmas, innovation_output(design.plant)]
    if any(each.can_reject for each in sensors):
        extras.append(REJECTED_CHANNELS)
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
        REJECTED: REJECTED_CHANNELS in extras,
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


def _with_joint_restart(sensors: list[SensorStep]) -> Block:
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
        Assign(HAS_RESTARTED, 0),
        *block,
        Comment("If a second sensor disagrees too, it is the estimate that is wrong."),
        If(
            nonzero(HAS_RESTARTED) & nonzero(doubts),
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
        table = clock.table
        assert table.sigma is not None
        assert table.sigma_rows is not None
        row = clock.word("sigma_row", "its row of sigmas", len(table.sigma) - 1)
        doc = "the row of sigmas, per context, stage and bucket."
        values = clock.pick("sigma", table.sigma[..., None], row, "the sigmas in its cells.")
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
