"""From a spec to periodic gains of least l2 gain, rounded for the target and certified.

MERGED: The periodic gains of least l2 gain, for a problem in its natural units.

The paper states them as a semidefinite program. Its optimum is that of a Riccati equation, which
is far cheaper for a long frame.

MERGED: Search for the offsets that allow the least l2 gain.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swobs.designer.analysis.certificates import stated_decay
from swobs.designer.arrays import Array, for_target, transposed
from swobs.designer.errors import CheckError
from swobs.designer.methods.multirate.certificates import (
    decay_candidates,
    gain_of,
    gamma_candidates,
)
from swobs.designer.methods.multirate.design import (
    COEFFICIENTS,
    MultirateDesign,
    proved_decay,
    proves_gamma,
    require_free_titles,
)
from swobs.designer.methods.multirate.feasibility import refusal, require_shown
from swobs.designer.methods.multirate.lifting import lifted_gain
from swobs.designer.methods.multirate.problem import Errors, Problem, gamma_assumptions, problem_of
from swobs.designer.model.availability import Schedule, schedule_of
from swobs.designer.model.plant import Plant, sampled_plant
from swobs.designer.numerics.riccati import Steps, least_gamma, solution
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_TOLERANCE = 1e-5
_FLOOR = 1e-4
"""The noise that every state and sensor is tuned for at least, so that all gains are defined."""
_ALLOWANCES = (1.0, 1.05, 1.3, math.inf)
"""Multiples of the least gamma to try under a decay. The last gives a Kalman predictor."""
_BISECTIONS = 10


@dataclass(frozen=True, eq=False)
class Tuning:
    """The problem under one schedule, with the error at sample k magnified by discount^-k.

    Gains that solve it leave an error that shrinks faster than `discount`.
    """

    problem: Problem
    schedule: Schedule
    discount: float = 1.0

    def reaches(self, gamma: float = math.inf) -> bool:
        """Return whether some gains keep the l2 gain below gamma."""
        return solution(self._steps, self.problem.W, gamma) is not None

    def least_gamma(self, tolerance: float = _TOLERANCE) -> float:
        """Return the least l2 gain, or inf if no stable gains are found."""
        return least_gamma(self._steps, self.problem.W, tolerance)

    def gains(self, gamma: float) -> Array | None:
        """Return per phase a gain that keeps the l2 gain below gamma, if one is found."""
        if (X := solution(self._steps, self.problem.W, gamma)) is None:
            return None
        posterior = self._steps.opposed(self.problem.W, gamma).posterior(X)
        return self.problem.A @ posterior @ self._trust

    @cached_property
    def _trust(self) -> Array:
        """Per phase, C' inv(R), with zeros for the sensors that are not due."""
        C = self.problem.C
        sensor = np.maximum(self.problem.sensor, _FLOOR * np.linalg.norm(C, axis=1))
        variance = np.where(sensor > 0, sensor**2, 1.0)
        return transposed(self.schedule.due[:, :, None] * C / variance[:, None])

    @cached_property
    def _steps(self) -> Steps:
        A, G = self.problem.A / self.discount, self.problem.G / self.discount
        Q, S = G @ G.T + _FLOOR**2 * np.eye(len(A)), self._trust @ self.problem.C
        return Steps(np.broadcast_to(A, S.shape), np.broadcast_to(Q, S.shape), S)


def least_gains(problem: Problem, schedule: Schedule) -> Array | None:
    """Return the gains of least l2 gain, or None if no stable ones are found."""
    tuning = Tuning(problem, schedule)
    return tuning.gains(tuning.least_gamma())


def fast_gains(
    problem: Problem, schedule: Schedule, decay: float, progress: Progress
) -> Array | None:
    """Return gains that meet a decay which those of least l2 gain miss.

    Each candidate has the mildest discount that will do, and the one of least l2 gain wins.
    """
    found = []
    for done, allowance in enumerate(_ALLOWANCES):
        progress("Meeting the decay", done, len(_ALLOWANCES))
        if (L := _mildest(problem, schedule, decay, allowance)) is not None:
            found.append(L)
    return min(found, key=lambda L: gain_of(problem.errors(L)), default=None)


def _mildest(problem: Problem, schedule: Schedule, decay: float, allowance: float) -> Array | None:
    def fast_enough(discount: float) -> Array | None:
        tuning = Tuning(problem, schedule, discount)
        L = tuning.gains(allowance * tuning.least_gamma(1e-3) if allowance < math.inf else math.inf)
        return L if L is not None and problem.errors(L).decay <= decay else None

    if (best := fast_enough(decay)) is None:
        return None
    low, high = decay, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if (L := fast_enough(middle)) is None:
            high = middle
        else:
            low, best = middle, L
    return best


_MOST_TRIALS = 2000
_MOST_WORK = 2e7
"""Trials times the frame's length times the entries of A."""
_FEWEST_TRIALS = 50
_BETTER = 1 - 1e-4


def best_stagger(
    problem: Problem, start: Schedule, decay: float | None, progress: Progress
) -> tuple[Schedule, str]:
    """Return the best schedule found among those that can meet `decay`, and a note on the search.

    All are tried if they are few enough. Otherwise one sensor is moved at a time.
    """
    affordable = int(_MOST_WORK / (start.frame * problem.A.size))
    budget, count = min(max(affordable, _FEWEST_TRIALS), _MOST_TRIALS), start.stagger_count
    search = _Search(problem, decay, progress, min(budget, count), start)
    search.consider([start])
    if count <= budget:
        search.consider(_shuffled(list(start.staggers())[1:]))
        how = f"the best of all {count} staggers" if count > 1 else "as all staggers are alike"
    else:
        _descend(search)
        how = f"the best of {search.trials} staggers tried. There are more, so one may be better"
    return search.best, f"Chose loss.offsets = {list(search.best.offsets)}, {how}."


@dataclass
class _Search:
    problem: Problem
    decay: float | None
    progress: Progress
    budget: int
    best: Schedule
    gamma: float = math.inf
    trials: int = 0

    def consider(self, schedules: Iterable[Schedule]) -> None:
        """Keep the best. One solution tells whether a schedule beats it, and most do not."""
        for schedule in schedules:
            if self.trials == self.budget:
                return
            self.progress("Trying offsets", self.trials, self.budget)
            self.trials += 1
            tuning = Tuning(self.problem, schedule)
            if tuning.reaches(_BETTER * self.gamma) and (
                not self.decay or Tuning(self.problem, schedule, self.decay).reaches()
            ):
                self.best, self.gamma = schedule, tuning.least_gamma()


def _descend(search: _Search) -> None:
    """Start from an even spread, and give each sensor in turn its best offset."""
    periods = search.best.periods
    spread = [period * i // len(periods) for i, period in enumerate(periods)]
    search.consider([search.best.with_offsets(spread)])
    before, share = None, max(search.budget // (2 * len(periods)), 1)
    while search.best != before:
        before = search.best
        for i, period in enumerate(periods):
            now = search.best.offsets
            moves = [
                search.best.with_offsets((*now[:i], now[i] + step, *now[i + 1 :]))
                for step in range(1, period)
            ]
            search.consider(_shuffled(moves)[:share])


def _shuffled(schedules: list[Schedule]) -> list[Schedule]:
    """In a random order, few schedules are the best so far, and only those cost a bisection."""
    return [schedules[i] for i in np.random.default_rng(0).permutation(len(schedules))]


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
