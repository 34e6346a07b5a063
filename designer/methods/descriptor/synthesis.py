"""From a spec to a descriptor observer, rounded for the target and certified.

MERGED: Search for the largest Lipschitz constant, and for the gains to deploy. Each result is proved.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from swobs.designer.analysis.certificates import stated_decay
from swobs.designer.arrays import Array, for_target, rounded
from swobs.designer.errors import DesignError, InputError
from swobs.designer.methods.descriptor.decoupling import Coefficients, Gains, proves
from swobs.designer.methods.descriptor.design import DescriptorDesign
from swobs.designer.methods.descriptor.feasibility import redundancies, required_decouplings
from swobs.designer.methods.descriptor.lmi import (
    Problem,
    Solution,
    decouplings_of,
    feasible,
    largest_lipschitz,
    problem_of,
    quietest,
    with_one_matrix,
)
from swobs.designer.methods.descriptor.problem import Task, task_of
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_BACK_OFFS = (1e-6, 2e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9)
_BISECTIONS = 8
_LEAST_GAP = 1e-7
_SPEEDS = (0.75, 0.3, 0.05, 5e-3, 5e-4, 5e-5, 5e-6)
"""Shares of the best 1 - decay to try. The fastest gains are the noisiest, and rounding may spoil
their proof."""


@dataclass(frozen=True, eq=False)
class Certified:
    """Gains, and what `proves` holds of them."""

    gains: Gains
    coefficients: Coefficients
    lipschitz: float
    decay: float
    solution: Solution


def convergent(problem: Problem, lipschitz: float, start: Array | None = None) -> Certified | None:
    """Return unrounded gains under which the error converges, however slowly."""
    if start is None:
        start = np.tile(np.eye(len(problem.reach)), (len(problem.task.modes), 1, 1))
    solution = feasible(problem, lipschitz, 1.0, start)
    return _certified(problem, solution, lipschitz, 1.0, rounds=False)


def most_tolerant(problem: Problem, linear: Array) -> Certified | None:
    """Return the gains for nearly the largest Lipschitz constant, from factors that ignore phi."""
    supremum, factors = largest_lipschitz(problem, linear)
    for back_off in _BACK_OFFS:
        if found := convergent(problem, float(f"{supremum * (1 - back_off):.7g}"), factors):
            return found
    return None


def least_decay(problem: Problem, lipschitz: float, start: Array) -> tuple[float, Array]:
    """Return nearly the least decay that has gains, and factors part of the way to it."""
    reached, failed, near = math.log(_LEAST_GAP), 0.0, start
    for _ in range(_BISECTIONS):
        gap = (reached + failed) / 2
        if solution := feasible(problem, lipschitz, 1 - math.exp(gap), start):
            reached, near, start = gap, start, solution.factors
        else:
            failed = gap
    return 1 - math.exp(reached), near


def deployable(problem: Problem, lipschitz: float, start: Array) -> Certified | None:
    """Return rounded gains for the spec's decay or, if it asks for none, for a brisk one."""
    if asked := problem.task.spec.observer.decay:
        decays, starts = [asked], [start]
    else:
        least, near = least_decay(problem, lipschitz, start)
        decays = [stated_decay(1 - speed * (1 - least), 2) for speed in _SPEEDS]
        starts = [near, start]  # factors on the way to the least decay may be too fine
    for decay, factors in product(decays, starts):
        if widest := feasible(problem, lipschitz, decay, factors):
            for solution in (quietest(problem, lipschitz, decay, widest), widest):
                if found := _certified(problem, solution, lipschitz, decay, rounds=True):
                    return found
    return None


def _certified(
    problem: Problem, solution: Solution | None, lipschitz: float, decay: float, *, rounds: bool
) -> Certified | None:
    if solution is None:
        return None
    gains, step = problem.saved(solution)
    if rounds:
        step = {name: rounded(values, problem.task.spec.type) for name, values in step.items()}
    if not proves(problem.task, step, gains.factors, lipschitz, decay):
        return None
    return Certified(gains, step, lipschitz, decay, solution)


_Start = tuple[Problem, Certified]
"""A problem, and gains from which to search it."""


def design_descriptor(spec: Spec, progress: Progress) -> DescriptorDesign:
    """Return certified gains for the spec's Lipschitz constant, and the largest one with gains."""
    task = task_of(spec)
    progress("Checking the assumptions", 0, None)
    decouplings = required_decouplings(task)
    problem = problem_of(task, decouplings, nonlinear=False)
    linear = convergent(problem, 0.0)
    if linear is None:
        raise _none_found(task, _no_linear_gains(task))
    starts, limit, notes = [(problem, linear)], None, redundancies(task)
    if task.terms:
        progress("Finding the largest Lipschitz constant", 0, None)
        nonlinear = problem_of(task, decouplings, nonlinear=True)
        limit, starts = _nonlinear_starts(nonlinear, (problem, linear))
        notes += _notes(nonlinear, linear)
    progress("Tuning the gains", 0, None)
    found = _deployed(task, starts)
    exact = found.coefficients | task.signal_coefficients
    return DescriptorDesign(
        method="descriptor",
        spec=spec,
        notes=notes,
        **{name: for_target(name, values, spec.type) for name, values in exact.items()},
        gains=found.gains,
        decay=found.decay,
        lipschitz_max=limit.lipschitz if limit and limit.lipschitz < math.inf else None,
        limit_gains=limit.gains if limit else None,
    )


def _nonlinear_starts(problem: Problem, linear: _Start) -> tuple[Certified, list[_Start]]:
    """Return the most tolerant gains, and where to seek those for the spec's constant."""
    task, factors = problem.task, linear[1].solution.factors
    cancelling = _cancelling(task)
    limit = cancelling[0][1] if cancelling else most_tolerant(problem, factors)
    if limit is None:
        raise _none_found(task, "no gains could be proved to tolerate any phi. Add a sensor.")
    if task.lipschitz is None:
        if cancelling:
            return limit, cancelling
        raise InputError(
            "nonlinearity.lipschitz is missing. Give a bound on |phi(x) - phi(z)| / |x - z|. "
            f"For this plant it may be up to {limit.lipschitz:g}."
        )
    if task.lipschitz == 0:
        return limit, [linear]
    if task.lipschitz > limit.lipschitz:
        raise _none_found(
            task,
            f"assumption A1 asks too much. nonlinearity.lipschitz is {task.lipschitz:g}, and "
            f"the largest with a certificate is {limit.lipschitz:g}. Move the linear part of phi "
            "into A, or measure a state that phi drives.",
        )
    if not cancelling:
        start = convergent(problem, task.lipschitz, limit.solution.factors)
        return limit, [(problem, start or limit)]
    start = convergent(problem, task.lipschitz)
    return limit, [*([(problem, start)] if start else []), *cancelling]


def _cancelling(task: Task) -> list[_Start]:
    """Return convergent gains with T H = 0, which serve every phi, if there are any."""
    decouplings = [found for found in decouplings_of(task, True) if found]
    if len(decouplings) < len(task.pairs):
        return []
    problem = problem_of(task, decouplings, nonlinear=False, cancels_phi=True)
    found = convergent(problem, math.inf)
    return [(problem, found)] if found else []


def _deployed(task: Task, starts: list[_Start]) -> Certified:
    lipschitz, asked = task.lipschitz or 0.0, task.spec.observer.decay
    for problem, start in starts:
        if found := deployable(problem, lipschitz, start.solution.factors):
            return found
    problem, start = starts[0]
    least = stated_decay(least_decay(problem, lipschitz, start.solution.factors)[0], 2)
    if asked and asked < least:
        raise _none_found(
            task, f"observer.decay is {asked}, and the least found is about {least}. Raise it."
        )
    wider = 'Set type = "float64", or ask' if task.spec.type == "float32" else "Ask"
    raise _none_found(
        task,
        f"no certificate survived rounding the gains to {task.spec.type}. {wider} less of "
        "observer.decay or nonlinearity.lipschitz.",
    )


def _notes(problem: Problem, linear: Certified) -> list[str]:
    task, notes = problem.task, []
    if task.phi is None:
        notes.append("The spec has no nonlinearity.phi, so simulations use sines in its place.")
    if len(task.modes) > 1 and task.lipschitz:
        shared, factors = with_one_matrix(problem), linear.solution.factors[:1]
        reached = largest_lipschitz(shared, factors)[0]
        if 1e-3 * task.lipschitz < reached < 0.999 * task.lipschitz:
            notes.append(
                "One Lyapunov matrix for all modes would fail: it stops at a Lipschitz constant "
                f"of about {reached:.3g}. This certificate has one for each."
            )
    return notes


def _no_linear_gains(task: Task) -> str:
    start = "assumptions A2 and A3 hold, but they do not suffice, and even without phi no gains"
    if len(task.modes) > 1:
        return f"{start} suit all the switching. Forbid switches with `next`, or add a sensor."
    return f"{start} could be certified. A motion may be all but hidden: add a sensor."


def _none_found(task: Task, reason: str) -> DesignError:
    return DesignError(" ".join([f"No observer was found: {reason}", *redundancies(task)]))
