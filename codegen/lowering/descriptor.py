"""The Program of the descriptor observer, and what its C header says."""

import numpy as np

from swobs.codegen.formats import FORMATS
from swobs.codegen.ir import (
    NOT_FINITE,
    UNCERTIFIED,
    Assign,
    Block,
    Comment,
    If,
    Lookup,
    NonFinite,
    Program,
    Routine,
    Sum,
    Term,
    Variable,
    Vector,
    Word,
)
from swobs.codegen.lowering.frame import (
    held_input,
    hold_finite,
    init_routine,
    input_sentence,
    input_signal,
    output_signal,
    sampling_sentence,
)
from swobs.codegen.lowering.statements import copy, flag, nonzero, restart_if_not_finite, tabled
from swobs.codegen.lowering.switching import (
    LOST,
    MODE,
    accept_mode,
    active_mode,
    channel_bits,
    mode_constants,
)
from swobs.designer.methods.descriptor.design import DescriptorDesign

_STARTED = Word("started", "1 once a sample has been seen")


class _Signals:
    """The variables of a design."""

    def __init__(self, design: DescriptorDesign) -> None:
        plant, terms = design.plant, tuple(f"phi{i + 1}" for i in range(design.problem.terms))
        self.active = active_mode(len(design.modes))
        self.previous = Word("previous", "the mode of the last sample, from 0", self.active.high)
        self.u = input_signal(design)
        self.y = output_signal(design)
        self.phi = Vector("phi", terms, "phi at the last sample: of obs->x before this call")
        self.x = Vector("x", plant.states, "the estimate of the state")
        self.m = Vector("m", plant.outputs, "this sample's y - D u")
        self.last_m = Vector("last_m", plant.outputs, "the last y - D u that arrived")
        self.last_phi = Vector("last_phi", terms, "the last finite phi")
        self.applied = held_input(self.u)
        if design.D.any():  # correct then brings the held input up to date too early
            self.applied = Vector("applied", plant.inputs, "the u that acts until the next sample")


def lower_descriptor(design: DescriptorDesign) -> Program:
    """Return the recursion that `DescriptorDesign` states, with its guards."""
    s, switches = _Signals(design), design.needs_mode
    u, held = s.u.given, held_input(s.u)
    inputs: tuple[Variable, ...] = (u, s.y.given, LOST, *[MODE] * switches)
    inputs += (s.phi,) if s.phi else ()
    kept = dict.fromkeys(filter(len, (s.last_m, s.last_phi, held, s.applied)))
    reads_u = input_sentence(bool(design.D.any()))
    latch = () if s.applied == held else (copy(s.applied[:], held[:]),)
    return Program(
        name=design.spec.name,
        format=FORMATS[design.spec.type],
        description=_description(design),
        constants=(
            *channel_bits(s.m.labels),
            *(mode_constants(len(design.modes)) if switches else ()),
        ),
        inputs=inputs,
        outputs=(s.x,),
        memory=(*kept, _STARTED, *[s.active] * switches),
        init=init_routine(s.x),
        correct=Routine(
            inputs, _correct(design, s), f"Estimate the state at this sample. {reads_u}"
        ),
        predict=Routine(
            (u,),
            (*hold_finite(s.u, range(len(u))), *latch),
            "Note the input that acts until the next sample. Call it once after each correct. "
            "It leaves the estimate as it is.",
        ),
    )


def _correct(design: DescriptorDesign, s: _Signals) -> Block:
    modes = (Assign(s.previous, s.active), *accept_mode(len(design.modes)))
    return (
        *(modes if design.needs_mode else ()),
        *hold_finite(s.u, np.flatnonzero(design.D.any(axis=(0, 1))).tolist()),
        *_measure(design, s),
        Comment("The first sample has none before it, so its estimate is x0."),
        If(nonzero(_STARTED), (*_hold_phi(s), *_advance(design, s))),
        *restart_if_not_finite(s.x),
        copy(s.last_m[:], s.m[:]),
        Assign(_STARTED, 1),
    )


def _measure(design: DescriptorDesign, s: _Signals) -> Block:
    block = []
    for i, bit in enumerate(channel_bits(s.m.labels)):
        terms = s.y.deviation(i)
        if design.D[:, i].any():
            D = tabled(f"feedthrough_{i}", -design.D[:, [i]], s.active, f"-D of y[{i}], per mode.")
            terms = (*terms, Term(D, held_input(s.u)[:]))
        missing = (copy(s.m[i], s.last_m[i]), flag(UNCERTIFIED))
        arrived = (Sum(s.m[i], terms), If(NonFinite(s.m[i]), (*missing, flag(NOT_FINITE))))
        block.append(If(nonzero(LOST & bit), missing, arrived))
    return (Comment("A lost or non-finite measurement keeps its last value."), *block)


def _hold_phi(s: _Signals) -> Block:
    updates = tuple(
        If(NonFinite(s.phi[i]), (flag(NOT_FINITE),), (copy(s.last_phi[i], s.phi[i]),))
        for i in range(len(s.phi))
    )
    return (Comment("A non-finite phi keeps its last finite value."), *updates) if updates else ()


def _advance(design: DescriptorDesign, s: _Signals) -> Block:
    count, pairs = len(design.modes), design.problem.pairs
    all_allowed = len(pairs) == count**2
    pair = Word("pair", "the row of the gains for the last two modes", len(pairs) - all_allowed)
    sources = {"Pi": s.x, "K": s.last_m, "TB": s.applied, "TH": s.last_phi, "N": s.m}
    terms = tuple(
        Term(tabled(f"gain_{name.lower()}", gains, pair, f"{name}, per pair of modes."), source[:])
        for name, source in sources.items()
        if (gains := getattr(design, name)).any()
    )
    z = Vector("z", s.x.labels, "the new estimate")
    step = (
        Comment("Pi x + K m[k-1] + TB u + TH phi + N m[k]."),
        Sum(z[:], terms),
        copy(s.x[:], z[:]),
    )
    place = s.previous * count + s.active
    if all_allowed:
        return (Assign(pair, place), *step) if count > 1 else step
    rows = np.full((count, count), len(pairs))
    rows[tuple(np.transpose(pairs))] = range(len(pairs))
    doc = f"Per last mode and this one, the row of the gains, or {len(pairs)} if there is none."
    return (
        Comment("A switch that the spec forbids has no gains: the estimate stands."),
        Assign(pair, Lookup("pair_of", rows.ravel(), place, doc)),
        If(pair < len(pairs), step, (flag(UNCERTIFIED),)),
    )


def _description(design: DescriptorDesign) -> tuple[str, ...]:
    """Return the paragraphs: the equations, the guarantee, and when the flag is raised."""
    return (*_equations(design), *design.guarantee_paragraphs(), _status(design))


def _equations(design: DescriptorDesign) -> tuple[str, ...]:
    plant, nonlinear = design.plant, design.problem.terms > 0
    drive = (" + TB u[k-1]" if plant.inputs else "") + (" + TH phi" if nonlinear else "")
    paragraphs = [
        'An observer of the state x, by the method "descriptor" (Koenig, Marx and Jacquet), '
        f"{sampling_sentence(design)}",
        f"correct: x[k] = Pi x[k-1] + K m[k-1]{drive} + N m[k], where m[k] = y[k]"
        + (" - D u[k]" if design.D.any() else ""),
        ("The matrices are picked by the modes of samples k-1 and k. " * design.needs_mode)
        + "After step or correct, the estimate is x[k], and has seen this sample's y. Only at "
        "the first sample after init is it still x0.",
    ]
    if nonlinear:
        formulas = design.spec.nonlinearity and design.spec.nonlinearity.phi
        paragraphs.append(
            "The caller computes phi = phi(x[k-1], u[k-1], k-1), from the estimate that the last "
            "call left, and from the u given to that step or predict, with its offset in. The "
            "first call after init ignores phi."
        )
        paragraphs += [f"phi[{i}] = {text}" for i, text in enumerate(formulas or ())]
    return tuple(paragraphs)


def _status(design: DescriptorDesign) -> str:
    modes = ", a mode out of range, or a switch that the spec forbids" if design.needs_mode else ""
    return (
        f"UNCERTIFIED is raised at a sample with a channel lost{modes}. That disturbs this "
        "estimate and the next, and the error decays as certified from there."
    )
