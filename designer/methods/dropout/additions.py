"""What [start], observer.sigma and plant.wrap add to a design whose steady gains are certified."""

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.guarantee import format_figure
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.methods.dropout.moments import ErrorRecursion, typical_recursion
from swobs.designer.methods.dropout.sigma_tables import sigma_tables
from swobs.designer.methods.dropout.startup_gains import LARGE, plan_start_up, start_covariance
from swobs.designer.model.start import start_sigma, start_state
from swobs.designer.wording import join_words, quote_names

_FOLLOWED = 20_000
"""The samples for which the innovations after a wrong start are followed."""


def with_additions(design: DropoutDesign, scales: Array) -> DropoutDesign:
    """Return the design with its start-up and its sigmas. `scales` is a size per entry of z."""
    spec = design.spec
    if not (spec.start or spec.observer.sigma or design.wrapping):
        return design
    plan, sigma, notes = None, None, list(design.notes)
    with np.errstate(all="ignore"):
        typical, steady = typical_recursion(design)
        first = start_covariance(design, steady.total, scales) if spec.start else steady.total
        if spec.start:
            plan = plan_start_up(typical, steady, first)
            notes += _start_notes(design)
        else:
            notes += _pull_in_notes(design)
        if spec.observer.sigma:
            sigma = sigma_tables(typical, steady, first, plan)
            notes += [
                "The sigmas take x0 to be as good as a steady estimate. To have them follow a "
                "wrong start, give its uncertainty under [start]."
            ] * (plan is None)
    return design.model_copy(
        update={"start_up": plan and plan.table, "sigma": sigma, "notes": notes}
    )


def _start_notes(design: DropoutDesign) -> list[str]:
    plant, named = design.plant, design.model.disturbance.stop
    names, sigma = np.array(plant.states + plant.disturbances), start_sigma(design.spec, plant)
    notes = []
    if left_out := names[:named][np.isnan(sigma[:named])].tolist():
        notes.append(
            f"start.sigma leaves out {quote_names(left_out)}, so the start-up takes each as "
            f"unknown: {LARGE:,.0f} times as uncertain as in the long run, or as its [range] if "
            "that is more. Give what you know, for a calmer start."
        )
    is_given = ~np.isnan(sigma) | (start_state(design.spec, plant) != 0)
    if unused := names[named:][is_given[named:]].tolist():
        notes.append(
            f'[start] has no effect on {quote_names(unused)}: the method "{design.method}" does '
            "not estimate d."
        )
    return notes


def _pull_in_notes(design: DropoutDesign) -> list[str]:
    """Return how wrong x0 may be in each state alone, for the innovations to need no folding."""
    wraps, states = design.wrapping.outputs > 0, design.plant.states
    if not wraps.any():
        return []
    F = ErrorRecursion(design, np.eye(design.losses.count)[0]).mean_step
    seen = design.Cz[wraps] / (design.wrapping.outputs[wraps, None] / 2)
    error = np.eye(len(F))[:, design.model.state] @ design.working_plant.inverse_basis
    peak = at_once = np.abs(seen @ error).max(axis=0)
    for _ in range(_FOLLOWED):
        error = F @ error
        peak = np.maximum(peak, np.abs(seen @ error).max(axis=0))
    limits = [
        f'{format_figure(1 / most)} in "{name}"'
        for name, most, first in zip(states, peak, at_once, strict=True)
        if most > 1.01 * first
    ]
    return [
        f"If x0 is off by more than {join_words(limits)}, even one at a time, an innovation passes "
        "half a period. The estimate then slips turns, and can lock on a wrong value with status "
        "0. To start from further off, add [start]."
    ] * bool(limits)
