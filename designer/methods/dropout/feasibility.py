"""When no dropout observer exists, what would mend the spec, and which sets can be decoupled.

A sustainable loss set may last for ever. So the plant must be detectable from the channels that
each one leaves, whatever the observer does in a burst. To decouple the disturbance there, C Bd must
also have full column rank, and no invariant zero may be slower than the decay.

A refusal says "exists" only where exact arithmetic proves it. It suggests a change to the spec only
if the same tests pass once that change is made.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import floor, log10
from typing import Literal

import numpy as np

from swobs.designer.analysis import zeros
from swobs.designer.analysis.detectability import (
    AutonomousSystem,
    HiddenMode,
    aliased_mode,
    hidden_mode,
    nearly_hidden_mode,
    normalise_rows,
)
from swobs.designer.analysis.least_error import least_error_gains
from swobs.designer.arrays import Array, Flags, Matrix
from swobs.designer.errors import DesignError
from swobs.designer.methods.task import LossTask
from swobs.designer.model.disturbance import (
    TRACKS_DISTURBANCE,
    AugmentedModel,
    augmented_model,
    disturbance_frequencies,
)
from swobs.designer.model.noise import state_weights
from swobs.designer.model.plant import Plant, hold_time
from swobs.designer.numerics import exact
from swobs.designer.spec.schema import PlantSpec
from swobs.designer.wording import decay_qualifier, describe_mode, quote_names

_MAX_CHANGES = 4
"""How many sensors to add, or how often to slow the decay, before giving that way up."""
_MAX_NAMED = 3
"""How many loss sets the notes name."""
_NOISE_WARNING_RATIO = 3
"""The factor by which decoupling must raise the RMS state error to earn a warning."""


@dataclass(frozen=True, eq=False)
class _Obstruction:
    """An unobservable mode, an aliased mode, an invariant zero, or too low a rank of C Bd."""

    kind: Literal["hidden", "aliased", "zero", "rank"]
    proved: bool
    mode: HiddenMode | None = None
    rank: int = 0


@dataclass(frozen=True, eq=False)
class _ExistenceQuestion:
    """All that existence depends on. `sets` holds the received channels of each sustainable set."""

    given: PlantSpec
    plant: Plant
    model: AugmentedModel
    C: Matrix
    sets: Flags
    method: str
    decay: float
    scales: Array
    frequencies: Array

    @cached_property
    def unsampled(self) -> tuple[Matrix, Matrix]:
        """A and Bd as the spec gives them, before any sampling."""
        Bd = np.array(self.given.Bd) if self.plant.disturbances else self.plant.Bd
        return np.array(self.given.A), Bd

    @property
    def dt(self) -> float | None:
        """The sampling interval, if the spec's matrices are continuous."""
        return hold_time(self.given)

    @cached_property
    def precision(self) -> float:
        """The relative rounding of the spec's numbers."""
        return exact.typed_precision(*self.unsampled, self.C, np.array([self.given.dt]))

    @cached_property
    def system(self) -> AutonomousSystem:
        """The unsampled plant, with each d that the method tracks as a constant state.

        A ramp hides no more than the constant that it contains. A sinusoid contains none, and has
        no rational model: here it only stands as an entry that is measured.
        """
        A, Bd = self.unsampled
        if self.method not in TRACKS_DISTURBANCE:
            return AutonomousSystem(A, self.C, self.dt)
        n, q = Bd.shape
        held = np.eye(q, n + q, n) * (self.dt is None)
        C = np.vstack([np.pad(self.C, ((0, 0), (0, q))), np.eye(q, n + q, n)[self.frequencies > 0]])
        return AutonomousSystem(np.vstack([np.hstack([A, Bd]), held]), C, self.dt)


def require_detectable(task: LossTask) -> None:
    """Raise DesignError if a sustainable loss set rules out the method, with the ways out.

    It does so by hiding a mode that is too slow or, for "uio", by preventing decoupling.
    """
    task = task.in_own_coordinates
    question = _existence_question(task)
    _require_independent_disturbances(question)
    if not _any_obstruction(question):
        return
    for loss_set in _sustainable_sets(task):
        if found := _find_obstruction(question, task.losses.received[loss_set]):
            lost = task.losses.describe(loss_set)
            lost = f"with {lost} for ever" if loss_set else f"even with {lost}"
            raise DesignError(
                f"{_verdict(question, found)}: {lost}, {_cause(question, found)}.{_caveat(found)} "
                + _suggest_remedies(task, question, loss_set, found)
            )


def decoupled_sets(task: LossTask) -> Flags:
    """Return per loss set whether the method decouples it, once `require_detectable` has passed."""
    decoupled = task.losses.sustainable & (task.method in ("uio", "hybrid"))
    if task.method == "hybrid":
        question = replace(_existence_question(task), decay=task.target_decay)
        for loss_set in _sustainable_sets(task):
            decoupled[loss_set] = not _decoupling_obstruction(
                question, task.losses.received[loss_set]
            )
    return decoupled


def decoupling_notes(task: LossTask, decoupled: Flags) -> list[str]:
    """Return which sustainable sets a hybrid leaves coupled and why, and if the rest are noisy."""
    if task.method != "hybrid":
        return []
    question = replace(_existence_question(task), decay=task.target_decay)
    coupled, notes = [s for s in _sustainable_sets(task) if not decoupled[s]], []
    for loss_set in coupled[:_MAX_NAMED]:
        found = _decoupling_obstruction(question, task.losses.received[loss_set])
        cause = _cause(question, found) if found else "no certificate was found otherwise"
        notes.append(
            f"With {task.losses.describe(loss_set)}, the disturbance is not decoupled, and the "
            f"observer relies on its estimate: {cause}."
        )
    if len(coupled) > _MAX_NAMED:
        notes.append(f"In all, {len(coupled)} sustainable loss sets are not decoupled.")
    return notes + _noise_warning(task, decoupled)


def _existence_question(task: LossTask) -> _ExistenceQuestion:
    task = task.in_own_coordinates
    plant, losses = task.plant, task.losses
    return _ExistenceQuestion(
        given=task.spec.plant,
        plant=plant,
        model=task.model,
        C=plant.C,
        sets=losses.received[losses.sustainable],
        method=task.method,
        decay=task.required_decay,
        scales=task.scales,
        frequencies=disturbance_frequencies(task.spec.observer, plant),
    )


def _sustainable_sets(task: LossTask) -> list[int]:
    """Return the sustainable loss sets, the smallest first."""
    return sorted(np.flatnonzero(task.losses.sustainable).tolist(), key=int.bit_count)


def _require_independent_disturbances(question: _ExistenceQuestion) -> None:
    """Refuse columns of Bd that cancel, unless their frequencies tell them apart."""
    if question.method not in (*TRACKS_DISTURBANCE, "uio"):
        return
    tracked = question.method in TRACKS_DISTURBANCE
    kinds = question.frequencies * tracked
    for kind in np.unique(kinds):
        columns = np.flatnonzero(kinds == kind)
        dependent = exact.null_space(exact.decimal_matrix(question.unsampled[1][:, columns]))
        if dependent.ncols():
            names = [
                question.plant.disturbances[i]
                for i in columns[exact.nearest_floats(dependent)[:, 0] != 0]
            ]
            verdict = (
                "No observer of the disturbance exists" if tracked else "No observer was found"
            )
            subject = f"the columns of plant.Bd for {quote_names(names)}"
            cause = f"{subject} are dependent, so they can cancel"
            if len(names) == 1:
                cause = f"the column of plant.Bd for {quote_names(names)} is zero"
            raise DesignError(f'{verdict}: {cause}. Remove the column for "{names[-1]}".')


def _any_obstruction(question: _ExistenceQuestion) -> _Obstruction | None:
    """Return an obstruction of some set. Only maximal losses need a look: sensors never harm."""
    lost = (~question.sets).astype(np.float32)
    largest = (lost @ question.sets.T == 0).sum(axis=1) == 1
    return next(
        filter(None, (_find_obstruction(question, row) for row in question.sets[largest])), None
    )


def _find_obstruction(question: _ExistenceQuestion, received: Flags) -> _Obstruction | None:
    """Return what rules out the method while only these channels arrive."""
    found = _undetectable_mode(question, received)
    if found is None and question.method == "uio":
        found = _decoupling_obstruction(question, received)
        return found and _try_to_prove(question, received, found)
    return found


def _undetectable_mode(question: _ExistenceQuestion, received: Flags) -> _Obstruction | None:
    system, model = question.system, question.model
    decay, precision = question.decay, question.precision
    rows = np.pad(received, (0, len(system.C) - len(received)), constant_values=True)
    scales = question.scales[: len(system.A)]
    if mode := hidden_mode(system, rows, decay):
        return _Obstruction("hidden", True, mode)
    if mode := aliased_mode(system, rows, decay, scales, precision):
        return _Obstruction("aliased", False, mode)
    mode = nearly_hidden_mode(system, rows, decay, scales, precision)
    if not mode and len(system.C) > len(received):
        sampled = AutonomousSystem(
            model.Az, np.pad(question.C, ((0, 0), (0, len(model.Az) - len(question.C.T))))
        )
        mode = nearly_hidden_mode(sampled, received, decay, question.scales, precision)
    return _Obstruction("hidden", False, mode) if mode else None


def _decoupling_obstruction(question: _ExistenceQuestion, received: Flags) -> _Obstruction | None:
    """Return what stops the decoupling of d, in floating point."""
    A, Bd, C = question.plant.A, question.plant.Bd, question.C[received]
    scales = question.scales[question.model.state]
    if (rank := zeros.input_rank(Bd, C, scales)) < Bd.shape[1]:
        return _Obstruction("rank", False, rank=rank)
    zero = zeros.slow_zero(A, Bd, C, question.decay, scales, question.precision)
    return _Obstruction("zero", False, zero) if zero else None


def _try_to_prove(
    question: _ExistenceQuestion, received: Flags, found: _Obstruction
) -> _Obstruction:
    """Return the obstruction, marked as proved if exact arithmetic confirms it."""
    (A, Bd), C = question.unsampled, question.C[received]
    if found.mode:
        proved = zeros.has_slow_zero(A, Bd, C, question.dt, question.decay)
        return _Obstruction("zero", proved, found.mode)
    bound = zeros.input_rank_bound(A, Bd, C, question.dt)
    return _Obstruction("rank", bound < exact.decimal_matrix(Bd).rank(), rank=found.rank)


def _verdict(question: _ExistenceQuestion, found: _Obstruction) -> str:
    kind = "unknown-input observer" if found.kind in ("rank", "zero") else "observer"
    if not found.proved:
        return f"No {kind} was found"
    return f"No {kind} exists" + (
        decay_qualifier(found.mode.z, question.decay) if found.mode else ""
    )


def _cause(question: _ExistenceQuestion, found: _Obstruction) -> str:
    if found.mode is None:
        names = list(question.plant.disturbances)
        return (
            f"C Bd has rank {found.rank}, and needs rank {len(names)} to show {quote_names(names)} "
            "within one sample"
        )
    where = describe_mode(found.mode, question.model.names, question.scales)
    if found.kind == "zero":
        return f"the zero at {where} is not inside the circle of radius {question.decay:g}"
    if found.kind == "aliased":
        return f"sampling every {question.dt:g} s hides the oscillation at {where}"
    return f"the mode at {where} reaches no sensor"


def _caveat(found: _Obstruction) -> str:
    if found.proved:
        return ""
    figure = "rounding"
    if found.mode and found.mode.change is not None:
        figure = f"a relative change of {max(found.mode.change, 1e-16):.0e} in them"
    return f" This holds to the precision of the given numbers (within {figure}), and is no proof."


def _suggest_remedies(
    task: LossTask, question: _ExistenceQuestion, loss_set: int, found: _Obstruction
) -> str:
    """Return a sentence of alternatives. `loss_set` is a smallest one with the obstruction."""
    ways = [
        "change plant.dt" if found.kind == "aliased" else None,
        _suggest_fewer_lost(task, loss_set),
        _suggest_reliable(task, question, loss_set),
        _suggest_slower_decay(question, found),
        _suggest_other_method(task, question),
        _suggest_sensors(question, found),
    ]
    sentence = (
        ", or ".join(filter(None, ways)) or "add sensors, or take those states out of plant.A"
    )
    return f"{sentence[0].upper()}{sentence[1:]}."


def _suggest_fewer_lost(task: LossTask, loss_set: int) -> str | None:
    most = loss_set.bit_count() - 1
    # Decoupling leaves little freedom in the gains, and often too little for the bursts as asked.
    bursts = ' and loss.max_burst = "max"' if task.method == "uio" and task.losses.max_burst else ""
    return f"set loss.max_lost = {most}{bursts}" if most >= 0 else None


def _suggest_reliable(task: LossTask, question: _ExistenceQuestion, loss_set: int) -> str | None:
    losses = task.losses
    for i in np.flatnonzero(losses.lost_groups[loss_set]):
        group = losses.groups[i]
        if not _any_obstruction(replace(question, sets=question.sets[question.sets[:, group[0]]])):
            names = quote_names([losses.channels[channel] for channel in group])
            instead = " instead of loss.groups" if len(group) > 1 else ""
            return f"list {names} under loss.reliable{instead}"
    return None


def _suggest_slower_decay(question: _ExistenceQuestion, found: _Obstruction | None) -> str | None:
    for _ in range(_MAX_CHANGES):
        if not found or not found.mode or abs(found.mode.z) > 1 - 1e-7:
            break
        gap = (1 - abs(found.mode.z)) / 2
        decay = round(1 - gap, 1 - floor(log10(gap)))
        if not (found := _any_obstruction(replace(question, decay=decay))):
            return f"set observer.decay = {decay}"
    return None


def _suggest_other_method(task: LossTask, question: _ExistenceQuestion) -> str | None:
    observer = task.spec.observer.model_copy(update={"method": "auto"})
    others = {"uio": ["do", "luenberger"], "do": ["luenberger"], "hybrid": ["luenberger"]}
    for method in others.get(question.method, []):
        model = augmented_model(task.plant, task.noise, method, observer)
        scales = replace(task, method=method, model=model).scales
        if not _any_obstruction(replace(question, method=method, model=model, scales=scales)):
            way = f'set observer.method = "{method}"'
            way += " with no disturbance_model" if observer.disturbance_model else ""
            return way + (" (it takes d as noise, so a lasting d biases it)" * (method != "do"))
    return None


def _suggest_sensors(question: _ExistenceQuestion, found: _Obstruction | None) -> str | None:
    x, added = question.model.state, list[int]()
    pushed = normalise_rows(np.abs(question.plant.Bd.T) / question.scales[x]).max(
        axis=0, initial=0.0
    )
    while found and len(added) < _MAX_CHANGES:
        moved = found.mode.shape[x] / question.scales[x] if found.mode else pushed
        moved[added] = 0
        if not moved.any():
            break
        state = int(moved.argmax())
        added.append(state)
        question = replace(
            question,
            C=np.vstack([question.C, np.eye(len(moved))[state]]),
            sets=np.pad(question.sets, ((0, 0), (0, 1)), constant_values=True),
        )
        found = _any_obstruction(question)
    sensors = "reliable sensors" if len(added) > 1 else "a reliable sensor"
    names = quote_names([question.plant.states[state] for state in sorted(added)])
    return None if found else f"add {sensors} of {names}"


def _noise_warning(task: LossTask, decoupled: Flags) -> list[str]:
    """Return a warning if decoupling these sets raises the least RMS state error by much."""
    if not decoupled.any():
        return []
    factor = _least_rms_error(task, decoupled) / _least_rms_error(task, np.zeros_like(decoupled))
    if np.isnan(factor) or factor < _NOISE_WARNING_RATIO:
        return []
    return [
        f"Decoupling amplifies noise: the RMS state error is about {float(f'{factor:.2g}'):g} "
        'times that of the method "do". Prefer that, unless the disturbance moves much faster '
        "than noise.disturbance_step says."
    ]


def _least_rms_error(task: LossTask, decoupled: Flags) -> float:
    found = least_error_gains(task.tuning_problem(decoupled))
    if found is None:
        return np.nan
    (problem, gains), x = found, task.model.state
    weight = state_weights(task.spec.observer, len(task.plant.states))
    covariance = np.tensordot(problem.chain.entry_probability, gains.corrected, 1)
    weighted = weight[:, None] * task.model.basis @ problem.basis[x]
    return float(np.sqrt(np.vdot(weighted @ covariance, weighted)))
