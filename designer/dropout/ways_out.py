"""Changes to a refused spec. Each is offered only if, once made, no obstacle is left."""

from dataclasses import replace
from math import floor, log10

import numpy as np

from swobs.designer.detectability.near_modes import unit_rows
from swobs.designer.dropout.model import model_of
from swobs.designer.dropout.obstacles import Obstacle, Setting, any_obstacle
from swobs.designer.dropout.task import Task
from swobs.designer.wording import quoted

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
