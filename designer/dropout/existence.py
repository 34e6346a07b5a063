"""When no observer can exist, and which loss sets can be decoupled from the disturbance.

Only sustainable loss sets count. One of them may last for ever, so what it rules out is ruled out
for any observer, whatever that does in a burst.
"""

from dataclasses import replace

import numpy as np

from swobs.designer.arrays import Flags
from swobs.designer.disturbance import frequencies
from swobs.designer.dropout.decoupling_noise import noise_warning
from swobs.designer.dropout.model import TRACKS_DISTURBANCE
from swobs.designer.dropout.obstacles import (
    Obstacle,
    Setting,
    any_obstacle,
    decoupling_obstacle,
    obstacle,
)
from swobs.designer.dropout.task import Task
from swobs.designer.dropout.ways_out import ways_out
from swobs.designer.errors import DesignError
from swobs.designer.numerics import exact
from swobs.designer.wording import beating, described, quoted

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
