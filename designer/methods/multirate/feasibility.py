"""Why a schedule has no observer: a mode that is not detectable, proved where that is possible.

A mode may reach no sensor at all. Or the plant is observable and its lifted system is not: the mode
passes through zero just when the sensors that show it are sampled (pathological sampling).
"""

import numpy as np

from swobs.designer.analysis.detectability import (
    AutonomousSystem,
    HiddenMode,
    hidden_mode,
    normalise_rows,
    slowest_mode,
    weakly_observable_eigenpairs,
)
from swobs.designer.arrays import Array, Matrix
from swobs.designer.errors import DesignError
from swobs.designer.model.availability import Schedule
from swobs.designer.model.plant import Plant, hold_time, mode_matrices
from swobs.designer.numerics import exact
from swobs.designer.spec.schema import Spec
from swobs.designer.wording import decay_qualifier, describe_mode, describe_mode_shape

_MAX_EXACT_WORK = 4000
"""The frame's length times the entries of A. Exact powers of A gain digits with each sample."""


def require_detectable(spec: Spec, plant: Plant, schedule: Schedule, scale: Array) -> None:
    """Raise DesignError if a mode that is too slow reaches no sensor that is ever sampled."""
    typed, decay = mode_matrices(spec)[0], spec.observer.decay or 1.0
    system = AutonomousSystem(typed["A"], typed["C"], hold_time(spec.plant))
    if mode := hidden_mode(system, np.array(schedule.periods) > 0, decay):
        unused = "give an unused one a period" if 0 in schedule.periods else "leave the mode out"
        raise DesignError(
            f"No observer exists{decay_qualifier(mode.z, decay)}: the mode at "
            f"{describe_mode(mode, plant.states, scale)} reaches no sensor that is sampled. "
            f"Add a sensor that shows it, or {unused}{_decay_advice(abs(mode.z))}."
        )


def explain_failure(spec: Spec, plant: Plant, schedule: Schedule, scale: Array) -> DesignError:
    """Return the error, with its likely cause, for a schedule with no certified gains."""
    decay, searched = spec.observer.decay or 1.0, spec.loss.offsets == "best"
    mode = (
        _exact_unobservable_mode(plant, schedule, decay) if spec.plant.time == "discrete" else None
    )
    proved = mode is not None and not (searched and schedule.stagger_count > 1)
    if (mode := mode or _numerical_unobservable_mode(plant, schedule, decay, scale)) is None:
        remedies = ["shorten loss.periods", "raise noise.state"]
        remedies += ["raise observer.decay"] * (decay < 1)
        remedies += ['set type = "float64"'] * (spec.type == "float32")
        return DesignError(
            "No observer was found: no gains could be certified for this schedule. The error may "
            "grow too far between measurements, or the sensors may barely show a mode. "
            f"You can {', or '.join(remedies)}."
        )
    size = abs(mode.z) ** (1 / schedule.frame) * decay
    verdict = (
        f"No observer exists{decay_qualifier(size, decay)}" if proved else "No observer was found"
    )
    caveat = "" if proved else " That is no proof that none exists."
    stagger = schedule.stagger_count > 1 and not searched
    offsets = ', or set loss.offsets = "best"' if stagger else ""
    return DesignError(
        f"{verdict}: with the periods {list(schedule.periods)} and the offsets "
        f"{list(schedule.offsets)}, a mode with |z| = {size:.6g} "
        f"({describe_mode_shape(mode, plant.states, scale)}) is unobservable at the sampling times."
        f"{caveat} Change loss.periods{offsets}{_decay_advice(size)}."
    )


def _exact_unobservable_mode(plant: Plant, schedule: Schedule, decay: float) -> HiddenMode | None:
    """Return a mode of (A / decay)^frame that no sample shows and that provably does not fade."""
    if schedule.frame * plant.A.size > _MAX_EXACT_WORK:
        return None
    A = exact.decimal_matrix(plant.A) / exact.decimal_fraction(decay)
    shown = [
        exact.observability_rows(A**period, exact.decimal_matrix(row[None]) * A**offset)
        for row, period, offset in zip(plant.C, schedule.periods, schedule.offsets, strict=True)
        if period
    ]
    hidden = exact.null_space(exact.stack_rows(shown, len(plant.A)))
    try:
        return slowest_mode(A**schedule.frame, hidden, 1.0, None)
    except OverflowError:  # it grows past the range of a float within one frame
        return None


def _numerical_unobservable_mode(
    plant: Plant, schedule: Schedule, decay: float, scale: Array
) -> HiddenMode | None:
    """Return such a mode as far as floats can tell, by the PBH test on the lifted system."""
    A, C = plant.A * scale / scale[:, None] / decay, plant.C * scale
    power: Matrix = np.eye(len(A))
    rows = []
    for due in schedule.due:
        rows.append(normalise_rows(C[due] @ power))
        power = A @ power
        if not np.abs(power).max() < 1e8:  # rounding would hide the smaller modes
            return None
    found = weakly_observable_eigenpairs(power, np.linalg.qr(np.vstack(rows)).R)
    modes = (HiddenMode(z, np.abs(shape) * scale) for z, shape in found if abs(z) > 1 - 1e-6)
    return next(modes, None)


def _decay_advice(size: float) -> str:
    return f", or raise observer.decay above {size:.6g}" if size < 1 - 1e-6 else ""
