"""Search for the largest Lipschitz constant, and for the gains to deploy. Each result is proved."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from swobs.designer.arrays import Array, rounded
from swobs.designer.certificate import stated_decay
from swobs.designer.descriptor.gains import Coefficients, Gains, proves
from swobs.designer.descriptor.lmi import feasible, largest_lipschitz
from swobs.designer.descriptor.problem import Problem, Solution
from swobs.designer.descriptor.quiet import quietest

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
