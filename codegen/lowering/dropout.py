"""The Program of an observer with one gain per loss set.

A channel that can be lost arrives in exactly one of a loss set and its complement. So the two
share a row of the gain table, which holds each channel's column of K from the set in which that
channel arrives.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from swobs.codegen.formats import FORMATS
from swobs.codegen.ir import (
    Assign,
    Block,
    Comment,
    If,
    Lookup,
    Pick,
    Program,
    Span,
    Sum,
    Term,
    Vector,
    Word,
)
from swobs.codegen.lowering.arithmetic import Compensation
from swobs.codegen.lowering.dropout_sigma import SigmaLookup
from swobs.codegen.lowering.dropout_startup import StartUpStages
from swobs.codegen.lowering.frame import LossFrame, innovation_output
from swobs.codegen.lowering.statements import copy, restart_if_not_finite, tabled, unscaled
from swobs.codegen.lowering.switching import (
    burst_memory,
    loss_set_and_stray_bits,
    loss_set_word,
    monitor_bursts,
    received,
)
from swobs.codegen.lowering.wrapping import fold_innovation, fold_state
from swobs.designer.arrays import Matrix
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.wording import join_words

_MOST_HELD_TWICE = 16
"""Half the registers of a typical floating-point unit."""


class _GainTable:
    """The words that index a design's gains, and each channel's column of them."""

    def __init__(self, design: DropoutDesign) -> None:
        self._design, states, sets = design, len(design.memory), design.losses.count
        self.remembers = states > 1
        self.history = Word("history", "what the gains remember of earlier losses", states - 1)
        self._entry = Word("entry", "the history and the loss set", states * sets - 1)
        pairs = states * max(sets // 2, 1)
        self._pair = Word("pair", "the history, and the loss set or its complement", pairs - 1)

    def choose(self) -> Block:
        """Return the statements that `column` needs first. They also move the history on."""
        losses, history = self._design.losses, self.history
        block: Block = ()
        if losses.count > 2:
            bits, pairs = loss_set_and_stray_bits(losses), losses.count // 2
            pair = (bits ^ (bits >> 1)) & (pairs - 1)  # a set's Gray code is its complement's
            block = (
                Comment("A loss set and its complement share a row of gains."),
                Assign(self._pair, history * pairs + pair if self.remembers else pair),
            )
        elif losses.count == 2 and self.remembers:
            block = (Assign(self._pair, history),)
        if not self.remembers:
            return block
        entry = history * losses.count + loss_set_word(losses) if losses.count > 1 else history
        doc = "The next history, per history and loss set."
        return (
            *block,
            Comment("The gains depend on earlier losses too."),
            Assign(self._entry, entry),
            Assign(history, Lookup("next_history", self._design.memory.ravel(), self._entry, doc)),
        )

    def column(self, channel: int) -> Matrix | Pick:
        """Return the column of K for a channel that has arrived."""
        design, losses = self._design, self._design.losses
        name, sets = losses.channels[channel], np.flatnonzero(losses.received[:, channel])
        index = self._entry if self.remembers else loss_set_word(losses)
        if len(sets) < losses.count:
            sets, index = sets[np.argsort((sets ^ sets >> 1) % len(sets))], self._pair
        columns = design.K[..., channel][:, sets].reshape(-1, len(design.Az), 1)
        return tabled(f"gain_{name}", columns, index, f"The gain for {name}.")


def lower_dropout(design: DropoutDesign) -> Program:
    """Return the recursion that `DropoutDesign` states, with its guards."""
    model, gains = design.model, _GainTable(design)
    x = Vector("x", model.names[model.state], "the estimate of the state")
    d = Vector("d", model.names[model.disturbance], "the estimate of the disturbance")
    rest = Vector("d_model", model.names[model.auxiliary], "the rest of the disturbance's model")
    places = {x: model.state, d: model.disturbance, rest: model.auxiliary}
    blocks = {vector: place for vector, place in places.items() if len(vector)}
    slow, size = Compensation(model.names, design.compensated), len(model.names)
    # The prediction of a slow state is in two parts: its last estimate, and the change since.
    labels = model.names + tuple(f"{name} change" for name in slow.remainder.labels)
    prediction = Vector("prediction", labels, "z, before the next measurement")
    labels = model.names + tuple(f"{name} remainder" for name in slow.remainder.labels)
    z = Vector("z", labels, "the estimate, as it is corrected")
    estimates = (x, d) if len(d) else (x,)
    start_up = StartUpStages(design.start_up, design.losses) if design.start_up else None
    named = (replace(x, labels=design.plant.states), *estimates[1:])
    sigma = SigmaLookup(design.sigma, design.losses, named, start_up) if design.sigma else None
    e = Vector("e", design.losses.channels, "the innovation, measured minus predicted")
    reported = (*sigma.outputs, e := innovation_output(design.plant)) if sigma else ()
    frame = LossFrame(design, (*estimates, *reported), prediction, tuple(design.first_estimate))
    identity = np.eye(size) - slow.others
    A = np.vstack([slow.others @ design.Az + identity, slow.selection @ (design.Az - identity)])
    dynamics = [Term(A[:, place], vector[:]) for vector, place in blocks.items()]
    dynamics += [Term(np.eye(len(A))[:, size:], remainder[:]) for remainder in slow.memory]
    B = np.vstack([slow.others, slow.selection]) @ design.Bz
    folds = (
        fold_state(z[i], period, FORMATS[design.spec.type])
        for i, period in enumerate(design.wrapping.states.tolist())
    )
    program = frame.program(
        description=(*_equations(design), *design.guarantee_paragraphs()),
        vectors=(*[rest] * bool(len(rest)), *slow.memory, *(sigma.vectors if sigma else ())),
        words=(
            *[gains.history] * gains.remembers,
            *burst_memory(design.losses),
            *(start_up.memory if start_up else ()),
            *(sigma.words if sigma else ()),
        ),
        correct=(
            *(start_up.classify() if start_up else ()),
            *monitor_bursts(design.losses),
            *gains.choose(),
            *frame.hold_feedthrough(),
            *_corrections(design, frame, gains, start_up, slow, e, z[:size]),
            *slow.add(prediction[:size], z[:size], z[size:]),
            *chain.from_iterable(folds),
            *restart_if_not_finite(z),
            *(copy(vector[:], z[place]) for vector, place in blocks.items()),
            *(copy(remainder[:], z[size:]) for remainder in slow.memory),
            *(sigma.read() if sigma else ()),
            *(start_up.move_on() if start_up else ()),
        ),
        predict=frame.predict(dynamics, B, "The model, one sample ahead."),
    )
    if sigma is None:
        return program
    return replace(program, init=replace(program.init, body=(*program.init.body, *sigma.init())))


def _corrections(
    design: DropoutDesign,
    frame: LossFrame,
    gains: _GainTable,
    start_up: StartUpStages | None,
    slow: Compensation,
    e: Vector,
    z: Span,
) -> Block:
    """Return z = prediction + K e or, for a slow state, its change + K e.

    A long z waits for all of e, so as not to need both at once. So does a start-up.
    """
    apart = bool(start_up) or np.count_nonzero(design.Cz.any(axis=0)) > _MOST_HELD_TWICE
    C = np.hstack([design.Cz, design.Cz @ slow.selection.T])
    number_format, is_reported = FORMATS[design.spec.type], design.sigma is not None
    innovations, updates, added = [], [], []
    for i, period in enumerate(design.wrapping.outputs.tolist()):
        is_steady = bool(design.K[..., i].any())
        starts = start_up is not None and bool(start_up.table.gains[..., i].any())
        if not (is_steady or starts or is_reported):
            continue
        arrived, if_lost = received(design.losses, i), (Sum(e[i], ()),) * is_reported
        innovation = (
            Sum(e[i], frame.difference(i, C, frame.prediction[:])),
            *fold_innovation(e[i], period, number_format),
        )
        update = (Sum(z, (unscaled(z), Term(gains.column(i), e[i]))),) * is_steady
        innovations.append(If(arrived, innovation, if_lost))
        if not apart:
            updates.append(If(arrived, (*innovation, *update), if_lost))
        elif update:
            updates.append(If(arrived, update))
        if start_up and starts:
            added.append(If(arrived, (Sum(z, (unscaled(z), Term(start_up.column(i), e[i]))),)))
    if start_up:
        updates = [
            If(start_up.stage > start_up.table.early - 1, tuple(updates)),
            If(start_up.is_starting, tuple(added), rare=True),
        ]
    first: Block = (Comment(f"{e.name}: {e.doc}."), *innovations) if apart else ()
    return (
        *first,
        Comment(
            "Each channel that arrived adds its gain times its innovation, y less its prediction."
        ),
        Sum(z, (Term(np.hstack([slow.others, slow.selection.T]), frame.prediction[:]),)),
        *updates,
    )


def _equations(design: DropoutDesign) -> tuple[str, ...]:
    u = "(u[k] - u_offset)" if design.u_offset.any() else "u[k]"
    y = "y[k] - y_offset" if design.y_offset.any() else "y[k]"
    feedthrough = f" - D {u}" if design.D.any() else ""
    drive = f" + B {u}" if design.plant.inputs else ""
    state = (
        "the state x with its disturbance d" if design.model.tracks_disturbance else "the state x"
    )
    if design.model.names[design.model.auxiliary]:
        state += " and the rest of d's model"
    earlier = " and earlier ones" if len(design.memory) > 1 else ""
    return (
        f'An observer of z, {state}, designed by the method "{design.method}" for one sample '
        f"every {design.plant.dt:g} s.",
        f"correct: z[k|k] = z[k|k-1] + K ({y} - C z[k|k-1]{feedthrough})",
        f"predict: z[k+1|k] = A z[k|k]{drive}",
        f"K is picked by the channels lost at this sample{earlier}, and uses only those that "
        "arrived. After step or correct, the estimates are z[k|k]: they have seen every y up to "
        "and including this sample's.",
        *_additions(design),
    )


def _additions(design: DropoutDesign) -> Iterator[str]:
    if design.start_up:
        yield (
            "After init, start-up gains for the uncertainty under [start] first replace K, and "
            "then add to it until they have faded."
        )
    if design.wrapping:
        periods = (
            f"{name} by {period:.9g}" for name, period in (design.spec.plant.wrap or {}).items()
        )
        yield (
            f"These wrap: {join_words(list(periods))}. Such a measurement may be given in any "
            "turn. Such a state is estimated from minus to plus half its period."
        )
