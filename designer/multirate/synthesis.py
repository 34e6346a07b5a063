"""From a spec to periodic gains of least l2 gain, rounded for the target and certified."""

from dataclasses import dataclass, replace

from swobs.designer.arrays import Array, for_target
from swobs.designer.certificate import stated_decay
from swobs.designer.errors import CheckError
from swobs.designer.multirate.certificates import decay_candidates, gamma_candidates
from swobs.designer.multirate.claims import (
    COEFFICIENTS,
    proved_decay,
    proves_gamma,
    require_free_titles,
)
from swobs.designer.multirate.existence import refusal, require_shown
from swobs.designer.multirate.gains import fast_gains, least_gains
from swobs.designer.multirate.lifting import lifted_gain
from swobs.designer.multirate.observer import MultirateDesign
from swobs.designer.multirate.problem import Errors, Problem, gamma_assumptions, problem_of
from swobs.designer.multirate.schedule import Schedule, schedule_of
from swobs.designer.multirate.stagger import best_stagger
from swobs.designer.plant import Plant, sampled_plant
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_MARGINS = (0.002, 0.02, 0.2)
"""How much faster than observer.decay to aim, as a share of its distance from 1 or from 0."""
_SLOW = 0.9999


def design_multirate(spec: Spec, progress: Progress) -> MultirateDesign:
    """Return the observer of least l2 gain for the spec's schedule, and all that is proved."""
    plant, decay = sampled_plant(spec), spec.observer.decay
    schedule = schedule_of(spec.loss, len(plant.outputs))
    require_free_titles(plant)
    held = {
        name: for_target(f"plant.{name}", getattr(plant, name), spec.type) for name in COEFFICIENTS
    }
    problem = problem_of(spec, plant, held["A"], held["C"])
    unit, notes = problem.natural_units(), gamma_assumptions(spec.noise, plant)
    require_shown(spec, plant, schedule, unit)
    if spec.loss.offsets == "best":
        schedule, note = best_stagger(problem.in_units(unit), schedule, decay, progress)
        notes.append(note)
    found = _search(_Task(spec, plant, problem, schedule, unit), progress, notes)
    if found is None:
        raise refusal(spec, plant, schedule, unit)
    progress("Lifting", 0, None)
    notes.append(_confirmed(found.gamma, lifted_gain(problem.errors(found.L).in_units(unit))))
    if decay is None and found.decay > _SLOW:
        notes.append(
            "A wrong start fades slowly, since gamma takes no account of it. To speed that up, "
            "set observer.decay, or raise noise.state."
        )
    return MultirateDesign(
        method="multirate",
        spec=spec,
        notes=notes,
        **held,
        offsets=list(schedule.offsets),
        L=found.L,
        gamma=found.gamma,
        gamma_factors=found.gamma_factors,
        decay=found.decay,
        decay_factors=found.decay_factors,
    )


@dataclass(frozen=True, eq=False)
class _Task:
    spec: Spec
    plant: Plant
    problem: Problem
    schedule: Schedule
    unit: Array


@dataclass(frozen=True, eq=False)
class _Certified:
    L: Array
    gamma: float
    gamma_factors: Array
    decay: float
    decay_factors: Array


def _search(task: _Task, progress: Progress, notes: list[str]) -> _Certified | None:
    """Return the gains of least l2 gain or, if they miss the decay, faster ones with a note."""
    problem, decay = task.problem.in_units(task.unit), task.spec.observer.decay
    progress("Tuning the gains", 0, None)
    found = _certified(task, least_gains(problem, task.schedule))
    if found or decay is None:
        return found
    for margin in _MARGINS:
        aim = decay - margin * min(decay, 1 - decay)
        if found := _certified(task, fast_gains(problem, task.schedule, aim, progress)):
            notes.append(
                "The gains of least gamma miss observer.decay. These meet it, but their gamma may "
                "not be the least that does."
            )
            return found
    return None


def _certified(task: _Task, scaled_L: Array | None) -> _Certified | None:
    """Round gains in natural units for the target, and prove what holds for the result."""
    if scaled_L is None:
        return None
    problem, schedule, unit = task.problem, task.schedule, task.unit
    L = for_target("A gain", scaled_L * unit[:, None], task.spec.type)
    errors, limit = problem.errors(L).in_units(unit), task.spec.observer.decay or 1.0
    unrounded = replace(problem, A=task.plant.A, C=task.plant.C).errors(L).in_units(unit)
    if not _survives_rounding(errors, unrounded, limit):
        return None
    for decay_factors in (T / unit for T in decay_candidates(errors, limit)):
        bound = proved_decay(problem, schedule, L, decay_factors)
        if bound < limit and (decay := min(stated_decay(bound), limit)) < 1:
            break
    else:
        return None
    for gamma, T in gamma_candidates(errors):
        if proves_gamma(problem, schedule, L, gamma, T / unit):
            return _Certified(L, gamma, T / unit, decay, decay_factors)
    return None


def _survives_rounding(errors: Errors, unrounded: Errors, limit: float) -> bool:
    """Return whether the plant as given keeps half of the margin per frame that is to be proved.

    Rounding can make a mode seem to show, or to fade, that in the plant itself does neither.
    """
    held, given = (min(each.decay / limit, 1) ** len(each.a) for each in (errors, unrounded))
    return bool(given < (held + 1) / 2)


def _confirmed(gamma: float, lifted: float) -> str:
    if lifted > gamma * (1 + 1e-6):
        raise CheckError(
            f"Lifting finds the l2 gain {lifted:.8g}, above the certified {gamma}. This is a "
            "fault in swobs: please report it, with the spec."
        )
    return f"Lifting, from the gains alone, finds noise that reaches an l2 gain of {lifted:.6g}."
