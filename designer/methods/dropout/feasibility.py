"""When no observer can exist, and which loss sets can be decoupled from the disturbance.

Only sustainable loss sets count. One of them may last for ever, so what it rules out is ruled out
for any observer, whatever that does in a burst.

MERGED: What decoupling costs in noise.

MERGED: What rules out an observer while one set of channels stays lost, and how sure that is.

MERGED: Changes to a refused spec. Each is offered only if, once made, no obstacle is left.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import floor, log10
from typing import Literal

import numpy as np

from swobs.designer.analysis import zeros
from swobs.designer.analysis.detectability import (
    Mode,
    System,
    aliased_mode,
    hidden_mode,
    nearly_hidden_mode,
    unit_rows,
)
from swobs.designer.arrays import Array, Flags, Matrix
from swobs.designer.errors import DesignError
from swobs.designer.methods.dropout.least_error import scaled_least_error, users_variances
from swobs.designer.methods.dropout.problem import Task
from swobs.designer.model.disturbance import TRACKS_DISTURBANCE, Model, frequencies, model_of
from swobs.designer.model.noise import state_weights
from swobs.designer.model.plant import Plant, hold_time
from swobs.designer.numerics import exact
from swobs.designer.spec.schema import PlantSpec
from swobs.designer.wording import beating, described, quoted

_WORTH_A_WARNING = 3


def noise_warning(task: Task, decoupled: Flags) -> list[str]:
    """Return a warning if decoupling these sets raises the least RMS state error by much."""
    if not decoupled.any():
        return []
    factor = _least_error(task, decoupled) / _least_error(task, np.zeros_like(decoupled))
    if np.isnan(factor) or factor < _WORTH_A_WARNING:
        return []
    return [
        f"Decoupling amplifies noise: the RMS state error is about {float(f'{factor:.2g}'):g} "
        'times that of the method "do". Prefer that, unless the disturbance moves much faster '
        "than noise.disturbance_step says."
    ]


def _least_error(task: Task, decoupled: Flags) -> float:
    found = scaled_least_error(task.problem(decoupled))
    if found is None:
        return np.nan
    weight = state_weights(task.spec.observer, len(task.plant.states))
    return float(np.sqrt((users_variances(*found)[: len(weight)] * weight**2).sum()))


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A hidden mode, an aliased mode, a zero, or too low a rank of C Bd."""

    kind: Literal["hidden", "aliased", "zero", "rank"]
    proved: bool
    mode: Mode | None = None
    rank: int = 0


@dataclass(frozen=True, eq=False)
class Setting:
    """All that existence depends on. `sets` has a row of received channels per lasting loss."""

    given: PlantSpec
    plant: Plant
    model: Model
    C: Matrix
    sets: Flags
    method: str
    decay: float
    unit: Array
    frequencies: Array

    @cached_property
    def typed(self) -> tuple[Matrix, Matrix]:
        """A and Bd, before any sampling."""
        Bd = np.array(self.given.Bd) if self.plant.disturbances else self.plant.Bd
        return np.array(self.given.A), Bd

    @property
    def dt(self) -> float | None:
        """The sampling interval, if the typed matrices are continuous."""
        return hold_time(self.given)

    @cached_property
    def precision(self) -> float:
        """The relative rounding of the typed numbers."""
        return exact.precision_of(*self.typed, self.C, np.array([self.given.dt]))

    @cached_property
    def system(self) -> System:
        """The typed plant, with each d that the method tracks as a constant.

        A ramp hides no more than the constant that it contains. A sinusoid contains none, and has
        no rational model: here it only stands as an entry that is measured.
        """
        A, Bd = self.typed
        if self.method not in TRACKS_DISTURBANCE:
            return System(A, self.C, self.dt)
        n, q = Bd.shape
        held = np.eye(q, n + q, n) * (self.dt is None)
        C = np.vstack([np.pad(self.C, ((0, 0), (0, q))), np.eye(q, n + q, n)[self.frequencies > 0]])
        return System(np.vstack([np.hstack([A, Bd]), held]), C, self.dt)


def obstacle(setting: Setting, received: Flags) -> Obstacle | None:
    """Return what rules out the method while only these channels arrive."""
    found = _undetectable(setting, received)
    if found is None and setting.method == "uio":
        found = decoupling_obstacle(setting, received)
        return found and _with_proof(setting, received, found)
    return found


def any_obstacle(setting: Setting) -> Obstacle | None:
    """Return an obstacle of some set. Only the largest need a look: more sensors never harm."""
    lost = (~setting.sets).astype(np.float32)
    largest = (lost @ setting.sets.T == 0).sum(axis=1) == 1
    return next(filter(None, (obstacle(setting, row) for row in setting.sets[largest])), None)


def decoupling_obstacle(setting: Setting, received: Flags) -> Obstacle | None:
    """Return what stops the decoupling of d, in floating point."""
    A, Bd, C = setting.plant.A, setting.plant.Bd, setting.C[received]
    unit = setting.unit[: len(A)]
    if (rank := zeros.input_rank(Bd, C, unit)) < Bd.shape[1]:
        return Obstacle("rank", False, rank=rank)
    zero = zeros.slow_zero(A, Bd, C, setting.decay, unit, setting.precision)
    return Obstacle("zero", False, zero) if zero else None


def _with_proof(setting: Setting, received: Flags, found: Obstacle) -> Obstacle:
    (A, Bd), C = setting.typed, setting.C[received]
    if found.mode:
        proved = zeros.has_slow_zero(A, Bd, C, setting.dt, setting.decay)
        return Obstacle("zero", proved, found.mode)
    bound = zeros.input_rank_bound(A, Bd, C, setting.dt)
    return Obstacle("rank", bound < exact.rational(Bd).rank(), rank=found.rank)


def _undetectable(setting: Setting, received: Flags) -> Obstacle | None:
    system, model = setting.system, setting.model
    decay, precision = setting.decay, setting.precision
    rows = np.pad(received, (0, len(system.C) - len(received)), constant_values=True)
    unit = setting.unit[: len(system.A)]
    if mode := hidden_mode(system, rows, decay):
        return Obstacle("hidden", True, mode)
    if mode := aliased_mode(system, rows, decay, unit, precision):
        return Obstacle("aliased", False, mode)
    mode = nearly_hidden_mode(system, rows, decay, unit, precision)
    if not mode and len(system.C) > len(received):
        sampled = System(
            model.Az, np.pad(setting.C, ((0, 0), (0, len(model.Az) - len(setting.C.T))))
        )
        mode = nearly_hidden_mode(sampled, received, decay, setting.unit, precision)
    return Obstacle("hidden", False, mode) if mode else None


_MOST_CHANGES = 4
"""How many sensors to add, or how often to slow the decay, before giving that way up."""


def ways_out(task: Task, setting: Setting, loss_set: int, found: Obstacle) -> str:
    """Return a sentence of alternatives. `loss_set` is a smallest one that shows the obstacle."""
    ways = [
        "change plant.dt" if found.kind == "aliased" else None,
        _fewer_lost(task, loss_set),
        _reliable(task, setting, loss_set),
        _slower(setting, found),
        _other_method(task, setting),
        _more_sensors(setting, found),
    ]
    sentence = (
        ", or ".join(filter(None, ways)) or "add sensors, or take those states out of plant.A"
    )
    return f"{sentence[0].upper()}{sentence[1:]}."


def _fewer_lost(task: Task, loss_set: int) -> str | None:
    most = loss_set.bit_count() - 1
    # Decoupling leaves little freedom in the gains, and often too little for the bursts as asked.
    bursts = ' and loss.max_burst = "max"' if task.method == "uio" and task.losses.max_burst else ""
    return f"set loss.max_lost = {most}{bursts}" if most >= 0 else None


def _reliable(task: Task, setting: Setting, loss_set: int) -> str | None:
    losses = task.losses
    for i in np.flatnonzero(losses.lost_groups[loss_set]):
        group = losses.groups[i]
        if not any_obstacle(replace(setting, sets=setting.sets[setting.sets[:, group[0]]])):
            names = quoted([losses.channels[channel] for channel in group])
            instead = " instead of loss.groups" if len(group) > 1 else ""
            return f"list {names} under loss.reliable{instead}"
    return None


def _slower(setting: Setting, found: Obstacle | None) -> str | None:
    for _ in range(_MOST_CHANGES):
        if not found or not found.mode or abs(found.mode.z) > 1 - 1e-7:
            break
        gap = (1 - abs(found.mode.z)) / 2
        decay = round(1 - gap, 1 - floor(log10(gap)))
        if not (found := any_obstacle(replace(setting, decay=decay))):
            return f"set observer.decay = {decay}"
    return None


def _other_method(task: Task, setting: Setting) -> str | None:
    observer = task.spec.observer.model_copy(update={"method": "auto"})
    others = {"uio": ["do", "luenberger"], "do": ["luenberger"], "hybrid": ["luenberger"]}
    for method in others.get(setting.method, []):
        model = model_of(task.plant, task.noise, method, observer)
        unit = replace(task, method=method, model=model).unit
        if not any_obstacle(replace(setting, method=method, model=model, unit=unit)):
            way = f'set observer.method = "{method}"'
            way += " with no disturbance_model" if observer.disturbance_model else ""
            return way + (" (it takes d as noise, so a lasting d biases it)" * (method != "do"))
    return None


def _more_sensors(setting: Setting, found: Obstacle | None) -> str | None:
    n, added = len(setting.plant.states), list[int]()
    pushed = unit_rows(np.abs(setting.plant.Bd.T) / setting.unit[:n]).max(axis=0, initial=0.0)
    while found and len(added) < _MOST_CHANGES:
        moved = found.mode.shape[:n] / setting.unit[:n] if found.mode else pushed
        moved[added] = 0
        if not moved.any():
            break
        state = int(moved.argmax())
        added.append(state)
        setting = replace(
            setting,
            C=np.vstack([setting.C, np.eye(n)[state]]),
            sets=np.pad(setting.sets, ((0, 0), (0, 1)), constant_values=True),
        )
        found = any_obstacle(setting)
    sensors = "reliable sensors" if len(added) > 1 else "a reliable sensor"
    names = quoted([setting.plant.states[state] for state in sorted(added)])
    return None if found else f"add {sensors} of {names}"


_MOST_NAMED = 3
"""How many loss sets the notes name."""


def require_detectable(task: Task) -> None:
    """Raise DesignError if a sustainable loss set rules out the method, with the ways out.

    It does so by hiding a mode that is too slow or, for "uio", by preventing decoupling.
    """
    setting = _setting(task)
    _require_independent_disturbances(setting)
    if not any_obstacle(setting):
        return
    for loss_set in _sustainable(task):
        if found := obstacle(setting, task.losses.received[loss_set]):
            lost = task.losses.describe(loss_set)
            lost = f"with {lost} for ever" if loss_set else f"even with {lost}"
            raise DesignError(
                f"{_verdict(setting, found)}: {lost}, {_cause(setting, found)}.{_caveat(found)} "
                + ways_out(task, setting, loss_set, found)
            )


def decoupled_sets(task: Task) -> Flags:
    """Return per loss set whether the method decouples it, once `require_detectable` has passed."""
    decoupled = task.losses.sustainable & (task.method in ("uio", "hybrid"))
    if task.method == "hybrid":
        setting = replace(_setting(task), decay=task.wanted_decay)
        for loss_set in _sustainable(task):
            decoupled[loss_set] = not decoupling_obstacle(setting, task.losses.received[loss_set])
    return decoupled


def decoupling_notes(task: Task, decoupled: Flags) -> list[str]:
    """Return which sustainable sets a hybrid leaves coupled and why, and if the rest are noisy."""
    if task.method != "hybrid":
        return []
    setting = replace(_setting(task), decay=task.wanted_decay)
    coupled, notes = [s for s in _sustainable(task) if not decoupled[s]], []
    for loss_set in coupled[:_MOST_NAMED]:
        found = decoupling_obstacle(setting, task.losses.received[loss_set])
        cause = _cause(setting, found) if found else "no certificate was found otherwise"
        notes.append(
            f"With {task.losses.describe(loss_set)}, the disturbance is not decoupled, and the "
            f"observer relies on its estimate: {cause}."
        )
    if len(coupled) > _MOST_NAMED:
        notes.append(f"In all, {len(coupled)} sustainable loss sets are not decoupled.")
    return notes + noise_warning(task, decoupled)


def _setting(task: Task) -> Setting:
    plant, losses = task.plant, task.losses
    return Setting(
        given=task.spec.plant,
        plant=plant,
        model=task.model,
        C=plant.C,
        sets=losses.received[losses.sustainable],
        method=task.method,
        decay=task.required_decay,
        unit=task.unit,
        frequencies=frequencies(task.spec.observer, plant),
    )


def _sustainable(task: Task) -> list[int]:
    """Return the sustainable loss sets, the smallest first."""
    return sorted(np.flatnonzero(task.losses.sustainable).tolist(), key=int.bit_count)


def _require_independent_disturbances(setting: Setting) -> None:
    """Refuse columns of Bd that cancel, unless their frequencies tell them apart."""
    if setting.method not in (*TRACKS_DISTURBANCE, "uio"):
        return
    tracked = setting.method in TRACKS_DISTURBANCE
    kinds = setting.frequencies * tracked
    for kind in np.unique(kinds):
        columns = np.flatnonzero(kinds == kind)
        idle = exact.null_space(exact.rational(setting.typed[1][:, columns]))
        if idle.ncols():
            names = [setting.plant.disturbances[i] for i in columns[exact.floats(idle)[:, 0] != 0]]
            verdict = (
                "No observer of the disturbance exists" if tracked else "No observer was found"
            )
            cause = f"the columns of plant.Bd for {quoted(names)} are dependent, so they can cancel"
            if len(names) == 1:
                cause = f"the column of plant.Bd for {quoted(names)} is zero"
            raise DesignError(f'{verdict}: {cause}. Remove the column for "{names[-1]}".')


def _verdict(setting: Setting, found: Obstacle) -> str:
    kind = "unknown-input observer" if found.kind in ("rank", "zero") else "observer"
    if not found.proved:
        return f"No {kind} was found"
    return f"No {kind} exists" + (beating(found.mode.z, setting.decay) if found.mode else "")


def _cause(setting: Setting, found: Obstacle) -> str:
    if found.mode is None:
        names = list(setting.plant.disturbances)
        return (
            f"C Bd has rank {found.rank}, and needs rank {len(names)} to show {quoted(names)} "
            "within one sample"
        )
    where = described(found.mode, setting.model.names, setting.unit)
    if found.kind == "zero":
        return f"the zero at {where} is not inside the circle of radius {setting.decay:g}"
    if found.kind == "aliased":
        return f"sampling every {setting.dt:g} s hides the oscillation at {where}"
    return f"the mode at {where} reaches no sensor"


def _caveat(found: Obstacle) -> str:
    if found.proved:
        return ""
    figure = "rounding"
    if found.mode and found.mode.change is not None:
        figure = f"a relative change of {max(found.mode.change, 1e-16):.0e} in them"
    return f" This holds to the precision of the given numbers (within {figure}), and is no proof."
