"""Design the multi-rate observer: the periodic H-infinity predictor, rounded and certified.

Okajima, Hosoe and Hagiwara minimise the l2 gain by a semidefinite program. Its optimum is also the
least gamma for which a periodic Riccati equation has a solution, which is far cheaper to find for a
long frame. If the spec leaves the sensors' offsets open, they are chosen first.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from swobs.designer.analysis.rounding import Arithmetic, ErrorDynamics
from swobs.designer.arrays import Array, Matrix, round_for_target, transpose_each
from swobs.designer.errors import CheckError
from swobs.designer.methods.certify import (
    arithmetic_choices,
    claimable_decay,
    first_certified,
    in_best_coordinates,
    outweighed_by_rounding,
)
from swobs.designer.methods.multirate.certificates import (
    approximate_l2_gain,
    decay_candidates,
    evened_out,
    gamma_candidates,
)
from swobs.designer.methods.multirate.design import (
    COEFFICIENTS,
    MultirateDesign,
    proves_gamma,
    require_distinct_names,
)
from swobs.designer.methods.multirate.feasibility import explain_failure, require_detectable
from swobs.designer.methods.multirate.lifting import lifted_l2_gain
from swobs.designer.methods.multirate.problem import (
    MultirateProblem,
    PeriodicErrorSystem,
    assumed_level_notes,
    multirate_problem,
)
from swobs.designer.model.availability import Availability, Schedule, resolve_schedule
from swobs.designer.model.plant import Plant, sampled_plant
from swobs.designer.model.ranges import signal_sizes
from swobs.designer.numerics.riccati import RiccatiMap, least_gamma, solve_riccati
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_GAMMA_TOLERANCE = 1e-5
_NOISE_FLOOR = 1e-4
"""The noise that every state and sensor is tuned for at least, so that all gains are defined."""
_GAMMA_MULTIPLES = (1.0, 1.05, 1.3, math.inf)
"""Multiples of the least gamma to try under a decay. The last gives a Kalman predictor."""
_BISECTIONS = 10
_DECAY_MARGINS = (0.002, 0.02, 0.2)
"""How much faster than observer.decay to aim, as a share of its distance from 1 or from 0."""
_MIN_TRIALS = 50
_MAX_TRIALS = 2000
_MAX_SEARCH_WORK = 2e7
"""Trials times the frame's length times the entries of A."""
_IMPROVEMENT = 1 - 1e-4
"""The share of the best gamma so far that other offsets must beat."""
_SLOW_DECAY = 0.9999
_SLOW_NOTE = (
    "An error in the initial estimate decays slowly, since gamma takes no account of it. To speed "
    "that up, set observer.decay, or raise noise.state."
)
_SUBOPTIMAL_NOTE = (
    "The gains of least gamma miss observer.decay. These meet it, but their gamma may not be the "
    "least that does."
)


@dataclass(frozen=True, eq=False)
class _DiscountedFilter:
    """The H-infinity predictor for one schedule, with the error weighted by discount^-k.

    Its gains leave an error that shrinks by at least the factor `discount` per sample.
    """

    problem: MultirateProblem
    cycle: Availability
    """Its pattern k is the sensors that are due at phase k."""
    discount: float = 1.0

    def is_feasible(self, gamma: float = math.inf) -> bool:
        """Return whether some gains keep the l2 gain below gamma."""
        return solve_riccati(self._equation, self.problem.W, gamma) is not None

    def least_gamma(self, tolerance: float = _GAMMA_TOLERANCE) -> float:
        """Return the least l2 gain, or inf if no stable gains are found."""
        return least_gamma(self._equation, self.problem.W, tolerance)

    def gains(self, gamma: float) -> Array | None:
        """Return per phase L = A inv(inv(X) + S) C' inv(R), if X is found for this gamma."""
        if (X := solve_riccati(self._equation, self.problem.W, gamma)) is None:
            return None
        posterior = self._equation.with_worst_case_noise(self.problem.W, gamma).posterior(X)
        return self.problem.A @ posterior @ self._weighted_outputs

    @cached_property
    def _weighted_outputs(self) -> Array:
        """Per phase, C' inv(R), with zeros for the sensors that are not due."""
        C = self.problem.C
        sensor = np.maximum(self.problem.sensor, _NOISE_FLOOR * np.linalg.norm(C, axis=1))
        variance = np.where(sensor > 0, sensor**2, 1.0)
        return transpose_each(self.cycle.received[:, :, None] * C / variance[:, None])

    @cached_property
    def _equation(self) -> RiccatiMap:
        A, G = self.problem.A / self.discount, self.problem.G / self.discount
        Q, S = G @ G.T + _NOISE_FLOOR**2 * np.eye(len(A)), self._weighted_outputs @ self.problem.C
        return RiccatiMap(np.broadcast_to(A, S.shape), np.broadcast_to(Q, S.shape), S)


@dataclass
class _OffsetSearch:
    """The best schedule so far and its gamma, within a budget of trials."""

    problem: MultirateProblem
    decay: float | None
    progress: Progress
    budget: int
    best: Schedule
    gamma: float = math.inf
    trials: int = 0

    def consider(self, schedules: Iterable[Schedule]) -> None:
        """Keep the best of these. One Riccati solve rules out most, with no bisection."""
        for schedule in schedules:
            if self.trials == self.budget:
                return
            self.progress("Trying offsets", self.trials, self.budget)
            self.trials += 1
            filtering = _DiscountedFilter(self.problem, schedule.availability)
            if filtering.is_feasible(_IMPROVEMENT * self.gamma) and (
                not self.decay
                or _DiscountedFilter(self.problem, schedule.availability, self.decay).is_feasible()
            ):
                self.best, self.gamma = schedule, filtering.least_gamma()


def design_multirate(spec: Spec, progress: Progress) -> MultirateDesign:
    """Return the observer of least l2 gain for the spec's schedule, and all that is proved."""
    plant = sampled_plant(spec)
    schedule = resolve_schedule(spec.loss, len(plant.outputs))
    require_distinct_names(plant)
    for name in ("A", *COEFFICIENTS):  # to refuse a number that is too large
        round_for_target(f"plant.{name}", getattr(plant, name), spec.type)
    scale = multirate_problem(spec, plant, plant.A, plant.C).scale
    require_detectable(spec, plant, schedule, scale)

    def design(spec: Spec, basis: Matrix | None) -> MultirateDesign:
        found, tried = _design_in_basis(spec, basis, schedule, progress)
        if found is None:
            raise explain_failure(spec, plant, tried, scale)
        return found

    return in_best_coordinates(spec, design)


def _design_in_basis(
    spec: Spec, basis: Matrix | None, schedule: Schedule, progress: Progress
) -> tuple[MultirateDesign | None, Schedule]:
    """Return the design if one is certified, and the schedule with the offsets that it has."""
    plant, decay = sampled_plant(spec, basis), spec.observer.decay
    problem = multirate_problem(spec, plant, plant.A, plant.C)
    scale, notes = problem.scale, assumed_level_notes(spec.noise, plant)
    scaled = problem.scaled(scale)
    if spec.loss.offsets == "best":
        schedule, note = _best_offsets(scaled, schedule, decay, progress)
        notes.append(note)
    progress("Tuning the gains", 0, None)
    cycle, prover = schedule.availability, _Prover(spec, basis, plant, problem, schedule)
    found = first_certified([_optimal_gains(scaled, cycle)], prover.certify)
    if found is None and decay is not None:
        aims = (decay - margin * min(decay, 1 - decay) for margin in _DECAY_MARGINS)
        faster = (_gains_with_decay(scaled, cycle, aim, progress) for aim in aims)
        found = first_certified(faster, prover.certify)
        notes.append(_SUBOPTIMAL_NOTE)
    if found is None:
        if prover.is_spoilt:
            raise outweighed_by_rounding()
        return None, schedule
    progress("Cross-checking gamma", 0, None)
    errors = replace(problem, A=found.A, C=found.C).error_system(found.L)
    notes.append(_cross_check(found.gamma, errors.scaled(scale)))
    if decay is None and found.decay > _SLOW_DECAY:
        notes.append(_SLOW_NOTE)
    return found.model_copy(update={"notes": notes}), schedule


def _optimal_gains(problem: MultirateProblem, cycle: Availability) -> Array | None:
    """Return the gains of least l2 gain, or None if no stable ones are found."""
    filtering = _DiscountedFilter(problem, cycle)
    return filtering.gains(filtering.least_gamma())


def _gains_with_decay(
    problem: MultirateProblem, cycle: Availability, decay: float, progress: Progress
) -> Array | None:
    """Return gains that meet a decay which those of least l2 gain miss.

    Each multiple of the least gamma gives one candidate, and the one of least l2 gain wins.
    """
    found = []
    for done, multiple in enumerate(_GAMMA_MULTIPLES):
        progress("Meeting the decay", done, len(_GAMMA_MULTIPLES))
        if (L := _least_discounted_gains(problem, cycle, decay, multiple)) is not None:
            found.append(L)
    return min(found, key=lambda L: approximate_l2_gain(problem.error_system(L)), default=None)


def _least_discounted_gains(
    problem: MultirateProblem, cycle: Availability, decay: float, multiple: float
) -> Array | None:
    """Return the gains for the discount nearest 1 that meets the decay, by bisection."""

    def fast_enough(discount: float) -> Array | None:
        filtering = _DiscountedFilter(problem, cycle, discount)
        gamma = multiple * filtering.least_gamma(1e-3) if multiple < math.inf else math.inf
        L = filtering.gains(gamma)
        return L if L is not None and problem.error_system(L).decay <= decay else None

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


def _best_offsets(
    problem: MultirateProblem, start: Schedule, decay: float | None, progress: Progress
) -> tuple[Schedule, str]:
    """Return the best schedule found among those that can meet `decay`, and a note on the search.

    All are tried if they are few enough. Otherwise one sensor is moved at a time.
    """
    affordable = int(_MAX_SEARCH_WORK / (start.frame * problem.A.size))
    budget, count = min(max(affordable, _MIN_TRIALS), _MAX_TRIALS), start.stagger_count
    search = _OffsetSearch(problem, decay, progress, min(budget, count), start)
    search.consider([start])
    if count <= budget:
        search.consider(_shuffle(list(start.staggers())[1:]))
        how = f"the best of all {count} staggers" if count > 1 else "as all staggers are alike"
    else:
        _coordinate_descent(search)
        how = f"the best of {search.trials} staggers tried. There are more, so one may be better"
    return search.best, f"Chose loss.offsets = {list(search.best.offsets)}, {how}."


def _coordinate_descent(search: _OffsetSearch) -> None:
    """Start from evenly spaced offsets, and give each sensor in turn its best one."""
    periods = search.best.periods
    even = [period * i // len(periods) for i, period in enumerate(periods)]
    search.consider([search.best.with_offsets(even)])
    before, share = None, max(search.budget // (2 * len(periods)), 1)
    while search.best != before:
        before = search.best
        for i, period in enumerate(periods):
            now = search.best.offsets
            moves = [
                search.best.with_offsets((*now[:i], now[i] + step, *now[i + 1 :]))
                for step in range(1, period)
            ]
            search.consider(_shuffle(moves)[:share])


def _shuffle(schedules: list[Schedule]) -> list[Schedule]:
    """Return a fixed random order, in which few schedules are the best so far."""
    return [schedules[i] for i in np.random.default_rng(0).permutation(len(schedules))]


@dataclass
class _Prover:
    """Rounds gains of the scaled problem for the target, and proves their decay and their gamma."""

    spec: Spec
    basis: Matrix | None
    plant: Plant
    problem: MultirateProblem
    """Unrounded."""
    schedule: Schedule
    is_spoilt: bool = False
    """Whether some gains would have met the decay but for rounding."""

    def certify(self, scaled_L: Array) -> MultirateDesign | None:
        """Return the design with the fewest compensated states that is proved, if any is."""
        spec, plant, scale = self.spec, self.plant, self.problem.scale
        L = round_for_target("A gain", scaled_L * scale[:, None], spec.type)
        model = {
            n: round_for_target(f"plant.{n}", getattr(plant, n), spec.type) for n in COEFFICIENTS
        }
        unproved = {"gamma": 0.0, "gamma_factors": L, "decay": 1.0, "decay_factors": L}
        design = MultirateDesign.model_validate(
            {"method": "multirate", "spec": spec, "basis": self.basis, "A": plant.A, "L": L}
            | {"offsets": list(self.schedule.offsets), **model, **unproved}
        )
        sizes = signal_sizes(spec, design.plant)
        choices = arithmetic_choices(design.typical_error(), spec.type, sizes)
        return first_certified(choices, partial(self._proved, design))

    def _proved(self, design: MultirateDesign, arithmetic: Arithmetic) -> MultirateDesign | None:
        A, L = arithmetic.round_dynamics(self.plant.A), design.L
        design = design.model_copy(update={"A": A, "compensated": list(arithmetic.compensated)})
        problem, scale = replace(self.problem, A=A, C=design.C), self.problem.scale
        errors, limit = problem.error_system(L).scaled(scale), self.spec.observer.decay or 1.0
        if not _survives_rounding(errors, self.problem.error_system(L).scaled(scale), limit):
            return None
        dynamics = design.error_dynamics()
        candidates = [replace(dynamics, factors=T / scale) for T in decay_candidates(errors, limit)]
        if not candidates:
            return None
        best = min(map(evened_out, candidates), key=ErrorDynamics.decay_bound)
        if (decay := claimable_decay(best.decay_bound(), limit)) is None:
            self.is_spoilt |= any(c.in_exact_arithmetic().decay_bound() < limit for c in candidates)
            return None
        for gamma, T in gamma_candidates(errors):
            if proves_gamma(problem, self.schedule.availability, L, gamma, T / scale):
                proofs = {"gamma": gamma, "gamma_factors": T / scale, "decay_factors": best.factors}
                return design.model_copy(update={"decay": decay, **proofs})
        return None


def _survives_rounding(
    errors: PeriodicErrorSystem, unrounded: PeriodicErrorSystem, limit: float
) -> bool:
    """Return whether the plant as given keeps half of the margin per frame that is to be proved.

    Rounding can make a mode seem to show, or to fade, that in the plant itself does neither.
    """
    held, given = (min(each.decay / limit, 1) ** len(each.a) for each in (errors, unrounded))
    return bool(given < (held + 1) / 2)


def _cross_check(gamma: float, errors: PeriodicErrorSystem) -> str:
    """Return a note with the lower bound from lifting, or raise CheckError if it exceeds gamma."""
    lifted = lifted_l2_gain(errors)
    if lifted > gamma * (1 + 1e-6):
        raise CheckError(
            f"Lifting finds the l2 gain {lifted:.8g}, above the certified {gamma}. This is a "
            "fault in swobs: please report it, with the spec."
        )
    return f"l2 gain: at most {gamma} (proved), at least {lifted:.6g} (found by lifting)."
