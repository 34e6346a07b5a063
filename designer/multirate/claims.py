"""What a multi-rate design claims: in words, and as checks that need no solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.certificate import edge_gains
from swobs.designer.claims import against_own_spec, require_decay, require_proved
from swobs.designer.errors import CheckError
from swobs.designer.multirate.certificates import gamma_margin
from swobs.designer.multirate.problem import Problem, levels_of, problem_of
from swobs.designer.multirate.schedule import Schedule, schedule_of
from swobs.designer.plant import Plant, require_distinct
from swobs.designer.wording import state_rounding

if TYPE_CHECKING:
    from swobs.designer.multirate.observer import MultirateDesign

COEFFICIENTS = ("A", "B", "C", "D", "u_offset", "y_offset")


def check_claims(design: MultirateDesign) -> None:
    """Raise CheckError unless the design's numbers prove all that `state_claims` says."""
    with against_own_spec(design, "multirate"):
        _check_coefficients(design)
        problem = problem_of(design.spec, design.plant, design.A, design.C)
    schedule = design.schedule
    require_decay(design.decay, design.spec.observer.decay)
    bound = proved_decay(problem, schedule, design.L, design.decay_factors)
    require_proved("decay", bound, design.decay)
    if not proves_gamma(problem, schedule, design.L, design.gamma, design.gamma_factors):
        raise CheckError(f"The certificate does not hold: it does not prove gamma {design.gamma}.")


def proved_decay(problem: Problem, schedule: Schedule, L: Array, factors: Array) -> float:
    """Return the decay that the factors prove for these gains."""
    with np.errstate(all="ignore"):
        a, magnitude = problem.errors(L).a, _magnitude(problem, L)
    return float(edge_gains(schedule.graph, a, factors, magnitude).max())


def proves_gamma(
    problem: Problem, schedule: Schedule, L: Array, gamma: float, factors: Array
) -> bool:
    """Return whether the factors prove that these gains keep the l2 gain within gamma."""
    if not gamma > 0:
        return False
    with np.errstate(all="ignore"):
        errors, magnitude = problem.errors(L), _magnitude(problem, L)
        return gamma_margin(schedule.graph, errors, magnitude, gamma, factors) <= 1


def require_free_titles(plant: Plant) -> None:
    """Refuse a state with the name of the observer's other output."""
    require_distinct("the estimates", (*plant.states, "due"))


def state_claims(design: MultirateDesign) -> list[str]:
    """Return the guarantee, and what it leaves out, in plain sentences."""
    plant, schedule = design.plant, design.schedule
    times = "; ".join(
        f'"{name}" '
        + (f"at {first}, {first + period}, {first + 2 * period}, ..." if period else "never")
        for name, period, first in zip(
            plant.outputs, schedule.periods, schedule.offsets, strict=True
        )
    )
    noise = levels_of(design.spec.noise, plant)
    levels = {
        "the disturbance": noise.disturbance,
        "the state noise": noise.state,
        "the sensor noise": noise.sensor,
    }
    inputs = " and ".join(name for name, level in levels.items() if level.any())
    error = "weighted error" if design.spec.observer.weight else "error"
    return [
        f"Counting samples from 0, the sensors are due as follows: {times}",
        f"From a correct start, the l2 norm of the {error} of x is at most gamma = {design.gamma} "
        f"times that of {inputs} together, whatever their shape. Each entry of those counts in "
        "units of its level under [noise], and one whose level is 0 is taken to be absent.",
        f"From any start, the error shrinks by at least the factor {design.decay} per sample in "
        "the long run, noise aside.",
        state_rounding("Both are", design.spec.type),
        "Neither covers a sample that is due and does not arrive.",
    ]


def _magnitude(problem: Problem, L: Array) -> Array:
    return np.asarray(np.abs(problem.A) + np.abs(L) @ np.abs(problem.C))


def _check_coefficients(design: MultirateDesign) -> None:
    plant = design.plant
    require_free_titles(plant)
    for name in COEFFICIENTS:
        design.require_rounding_of(name, getattr(design, name), getattr(plant, name))
    schedule = schedule_of(design.spec.loss, len(plant.outputs))
    if design.spec.loss.offsets == "best" and len(design.offsets) == len(plant.outputs):
        schedule = design.schedule
    if tuple(design.offsets) != schedule.offsets:
        raise CheckError(f"The offsets {design.offsets} do not fit the spec's schedule.")
    design.require_coefficients("L", design.L, (schedule.frame, *plant.C.T.shape))
    if (design.L * ~schedule.due[:, None, :]).any():
        raise CheckError("L has a gain for a sensor that is not due.")
    shape = (schedule.frame, *plant.A.shape)
    if design.gamma_factors.shape != shape:
        raise CheckError(
            f"gamma_factors has the shape {design.gamma_factors.shape}, but the spec needs {shape}."
        )
