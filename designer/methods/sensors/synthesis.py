"""Design an observer with gains by age: tabulate the Kalman filter, round, and find the proof."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product

import numpy as np

from swobs.designer.analysis.bounds import EstimateError
from swobs.designer.analysis.rounding import Arithmetic
from swobs.designer.arrays import Array, Matrix, round_for_target
from swobs.designer.errors import DesignError
from swobs.designer.methods.certify import (
    arithmetic_choices,
    in_best_coordinates,
    naming_the_type_needed,
    outweighed_by_rounding,
)
from swobs.designer.methods.sensors import feasibility
from swobs.designer.methods.sensors.accuracy import Trial
from swobs.designer.methods.sensors.certificate import Proof, Regime
from swobs.designer.methods.sensors.claims import Claims, proved_claims
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.methods.sensors.filtering import FilterProblem
from swobs.designer.methods.sensors.norms import NormSearch
from swobs.designer.methods.sensors.steps import ErrorSteps
from swobs.designer.methods.sensors.table import SensorTable, table_bytes
from swobs.designer.methods.sensors.tabulation import Resolution, SensorPlan, live_gap
from swobs.designer.methods.sensors.task import SensorTask
from swobs.designer.model.noise import assumed_noise_notes
from swobs.designer.model.ranges import signal_sizes
from swobs.designer.model.sensors import Sensor
from swobs.designer.model.wrap import resolve_wrap
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_RESOLUTIONS = (
    Resolution(1.4, 0.01, 1.08),
    Resolution(1.4, 0.03, 1.15),
    Resolution(1.6, 0.03, 1.15),
    Resolution(1.6, 0.08, 1.2),
    Resolution(2.0, 0.08, 1.2),
    Resolution(2.0, 0.2, 1.3),
    Resolution(3.0, 0.4, 1.5),
)
"""From the finest to the coarsest. The first whose tables fit is taken."""
_DEFAULT_BYTES = 8000
_COARSEST_BY_DEFAULT = 5
_ROOM = 1e-4
_WORTH_THE_COST = 1.03

_Tables = tuple[FilterProblem, ErrorSteps]


@dataclass(frozen=True)
class _Tuning:
    """How far the gains depart from the Kalman filter's, so that they can be certified."""

    follows: bool = False
    """Whether late sensors follow the corrections of prompter ones, where that pays."""
    most_lost: float = math.inf
    caution: float = 0.0
    """For these two, see `SensorPlan`."""
    softness: float = 1.0
    """The factor on the variance of every sensor."""
    haste: float = 1.0
    """The factor on the rate that observer.decay asks for."""


def design_automatically(spec: Spec, progress: Progress) -> SensorDesign:
    """Return the design of "do" or, if the plant has no d or that is refused, of "luenberger"."""
    reason = "the plant has no Bd."
    if any(spec.plant.Bd or ()):
        try:
            design = design_sensors(spec, "do", progress)
            reason = "it estimates d, which serves every sensor, where decoupling would need a prompt one."
            return _with_choice(design, reason)
        except DesignError as refusal:
            if spec.observer.disturbance_model:
                raise
            reason = f'it does not estimate d, as "do" was refused. {refusal}'
    return _with_choice(design_sensors(spec, "luenberger", progress), reason)


def _with_choice(design: SensorDesign, reason: str) -> SensorDesign:
    note = f'"auto" chooses "{design.method}": {reason}'
    return design.model_copy(update={"notes": [note, *design.notes]})


def design_sensors(spec: Spec, method: str, progress: Progress) -> SensorDesign:
    """Return a certified design, or raise DesignError."""
    task = SensorTask(spec, method)
    feasibility.require_feasible(task)
    design = partial(_design, method=method, progress=progress)
    if resolve_wrap(spec, task.plant):  # other coordinates would mix the states that wrap
        return naming_the_type_needed(spec, partial(design, basis=None))
    return in_best_coordinates(spec, design)


def _design(spec: Spec, basis: Matrix | None, method: str, progress: Progress) -> SensorDesign:
    task = SensorTask(spec, method, basis)
    if (reference := task.problem(task.model.Az, task.model.Cz)) is None:
        raise feasibility.no_steady_filter(task)
    feasibility.require_bounded_outages(task, reference)
    sizes = signal_sizes(spec, task.named_plant)
    for arithmetic in arithmetic_choices(task.typical_error(reference), spec.type, sizes):
        attempt = _Attempt(task, arithmetic, progress)
        if design := attempt.design():
            return design
        if not attempt.was_rounding:
            raise feasibility.no_certificate(task)
    raise outweighed_by_rounding()


class _Attempt:
    """The search for certified tables in one arithmetic."""

    def __init__(self, task: SensorTask, arithmetic: Arithmetic, progress: Progress) -> None:
        self._task, self._arithmetic, self._progress = task, arithmetic, progress
        self._A = arithmetic.round_dynamics(task.model.Az)
        self._B, self._C = (
            self._held("plant.B", task.model.Bz),
            self._held("plant.C", task.model.Cz),
        )
        self._finest = 0
        self.was_rounding = False

    def design(self) -> SensorDesign | None:
        """Return the design nearest to the Kalman filter that is proved, if any is."""
        task, decay, tabulate = self._task, self._task.spec.observer.decay, cache(self._tabulate)
        can_follow = self._following_pays(tabulate)
        for tuning, effort in _candidates(task.sensors, decay is not None, can_follow):
            self._progress("Tabulating gains", 0, None)
            if tuning.follows > can_follow or (found := tabulate(tuning)) is None:
                continue
            self._progress("Certifying normal traffic", 0, None)
            search = NormSearch(found[1], found[0], effort)
            normal = search.for_normal_traffic(decay)
            if normal and (regimes := self._with_outages(search, found[1], normal)):
                return self._assemble(*found, regimes, tuning)
            if search.was_rounding and not tuning.follows:
                self.was_rounding = True
                return None
            can_follow &= not search.was_rounding
        return None

    def _following_pays(self, tabulate: Callable[[_Tuning], _Tables | None]) -> bool:
        """Return whether the error is less if late sensors follow prompter ones."""
        task, errors = self._task, []
        problem = task.problem(self._A, self._C, may_follow=True)
        if problem is None or not any(each.follows for each in problem.channels):
            return False
        for follows in (True, False):
            if (found := tabulate(_Tuning(follows))) is None:
                return False
            trial = Trial(found[1], task.model, task.plant, task.noise.sensor)
            errors.append(trial.accuracy(problem.basis @ problem.basis.T).ratios.max())
        return bool(errors[0] * _WORTH_THE_COST < errors[1])

    def _with_outages(
        self, search: NormSearch, steps: ErrorSteps, normal: Regime
    ) -> list[Regime] | None:
        known = {0: normal}
        for done, absent in enumerate(steps.regimes[1:]):
            self._progress("Certifying outages", done, len(steps.regimes) - 1)
            if (regime := search.for_outage(absent, known)) is None:
                return None
            known[absent] = regime
        return list(known.values())

    def _tabulate(self, tuning: _Tuning) -> _Tables | None:
        """Return the finest tables that fit."""
        task, asked = self._task, self._task.spec.observer.table_bytes
        problem = task.problem(self._A, self._C, tuning.haste, tuning.softness, tuning.follows)
        if problem is None:
            return None
        priors, plans = task.priors(problem), dict[float, list[SensorPlan]]()
        resolutions = _RESOLUTIONS if asked is not None else _RESOLUTIONS[:_COARSEST_BY_DEFAULT]
        if asked is None and len(task.sensors) > 3:
            self._finest = len(resolutions) - 1
        for resolution in resolutions[self._finest :]:
            self._finest = resolutions.index(resolution)
            if resolution.growth not in plans:
                plans[resolution.growth] = [
                    SensorPlan(
                        problem, i, priors, resolution.growth, tuning.most_lost, tuning.caution
                    )
                    for i in range(len(task.sensors))
                ]
            tables = [self._table(plan, resolution) for plan in plans[resolution.growth]]
            size = table_bytes(tables, task.sensors, np.dtype(task.spec.type).itemsize)
            if size <= (_DEFAULT_BYTES if asked is None else asked):
                break
        else:
            if asked is not None:
                raise DesignError(
                    f"The coarsest tables take {size:,} bytes, and observer.table_bytes is "
                    f"{asked:,}. Raise it, shorten the outages, or do without observer.sigma."
                )
        return problem, ErrorSteps(
            self._A, self._B, self._C, self._arithmetic, task.sensors, tables
        )

    def _table(self, plan: SensorPlan, resolution: Resolution) -> SensorTable:
        task, basis, cells = self._task, plan.problem.basis, plan.cells
        channel = task.channels(self._A, self._C)[plan.index]
        rows, K, spread = plan.shared_rows(resolution, cells)
        sigma_rows = sigma = None
        if task.spec.observer.sigma:
            shown = (task.to_named @ basis)[: task.model.disturbance.stop]
            variances = np.abs((shown @ cells.now * shown).sum(axis=-1))
            sigma_rows, sigma = plan.shared_sigmas(resolution, np.sqrt(variances))
        M, wrapped = (
            channel.M.copy(),
            np.flatnonzero(resolve_wrap(task.spec, task.named_plant).states),
        )
        M[..., wrapped] = channel.C[:, wrapped]
        advance = np.array([np.linalg.matrix_power(self._A, k) for k in range(len(M))])
        return SensorTable(
            edges=plan.edges,
            live=plan.live,
            contexts=plan.contexts,
            lengths=np.array(plan.lengths),
            following=np.array(plan.following),
            progress=np.array(plan.progress, np.int64),
            first=plan.first,
            cold=plan.cold,
            resumes=cells.resumes,
            rows=rows,
            K=self._held("A gain", basis @ K),
            spread=self._saturated(spread),
            sigma_rows=sigma_rows,
            sigma=None if sigma is None else self._saturated(sigma),
            hold=channel.hold,
            follows=plan.channel.follows,
            retrodiction=self._held("A late sensor's retrodiction", M),
            advance=self._held("plant.A over a delay", advance),
            fast=self._held("A projector", channel.fast) if channel.fast.any() else None,
        )

    def _assemble(
        self,
        problem: FilterProblem,
        steps: ErrorSteps,
        regimes: list[Regime],
        tuning: _Tuning,
    ) -> SensorDesign:
        task, plant = self._task, self._task.plant
        self._progress("Measuring the error", 0, None)
        claims = self._claims(problem, steps, regimes)
        priors = task.priors(problem)
        start = priors.cold if priors.start is None else priors.start
        return SensorDesign(
            method=task.method,
            spec=task.spec,
            notes=[
                *task.spec.loss.notes,
                *assumed_noise_notes(task.spec.noise, plant),
                repr(tuning),
            ],
            basis=task.basis,
            compensated=list(self._arithmetic.compensated),
            Az=self._A,
            Bz=self._B,
            Cz=self._C,
            D=self._held("plant.D", plant.D),
            u_offset=self._held("plant.u_offset", plant.u_offset),
            y_offset=self._held("plant.y_offset", plant.y_offset),
            tables=list(steps.tables),
            start_covariance=problem.basis @ start @ problem.basis.T,
            regimes=regimes,
            claims=claims,
        )

    def _claims(self, problem: FilterProblem, steps: ErrorSteps, regimes: list[Regime]) -> Claims:
        """Return what is proved, with what is typical and the worst that is found."""
        task, plant, states = self._task, self._task.plant, self._task.named_plant.states
        steady = problem.basis @ problem.basis.T
        trial = Trial(steps, task.model, plant, task.noise.sensor)
        accuracy = trial.accuracy(steady)
        # An estimate that no noise reaches is measured by what the gains were tuned for.
        tuned = np.linalg.norm(task.to_named @ problem.basis, axis=1)
        units = np.maximum(accuracy.typical, 1e-3 * tuned)
        readout = task.to_named.copy()
        readout[task.model.state, task.model.state] = self._held("The basis", plant.basis)
        readout /= units[:, None]
        claims = proved_claims(Proof(steps, regimes, readout), task.sensors, plant.dt, _ROOM)
        claims = trial.with_findings(claims, readout)
        rows = zip(states + task.model.names[len(states) :], units, accuracy.typical, strict=True)
        return claims.model_copy(
            update={
                "errors": [
                    EstimateError(name=n, unit=float(u), typical=float(t)) for n, u, t in rows
                ],
                "kalman_ratio": float(accuracy.ratios.max()),
                "kalman_state": states[accuracy.ratios.argmax()],
            }
        )

    def _held(self, name: str, values: Array) -> Array:
        return round_for_target(name, values, self._task.spec.type)

    def _saturated(self, deviations: Array) -> Array:
        """Return standard deviations as the target holds them, with room for a gate's factor."""
        limits = np.finfo(self._task.spec.type)
        return self._held("A sigma", deviations.clip(float(limits.tiny), float(limits.max) / 1e7))


def _candidates(
    sensors: Sequence[Sensor], has_decay: bool, can_follow: bool
) -> Iterator[tuple[_Tuning, float]]:
    """Yield each tuning with an effort to spend on it, from the most accurate to the safest."""
    whole = max(each.losses_within(live_gap(each)) for each in sensors)
    limits = [math.inf, *(each for each in (16, 4, 2, 1, 0) if each < whole)]
    hastes = (0.6, 1.5, 6.0) if has_decay else (1.0,)
    for follows, most_lost, haste in product((True, False)[not can_follow :], limits, hastes):
        tuning = _Tuning(follows, most_lost, haste=haste)
        if most_lost == limits[0]:
            yield tuning, 1.0
        tuning = replace(tuning, caution=float(bool(most_lost)))
        yield tuning, 1.0
        if most_lost in (limits[0], *limits[-2:]):
            yield tuning, 4.0
    for softness in (4.0, 30.0, 1e3, 1e5):
        yield _Tuning(False, 0, softness=softness, haste=hastes[-1]), 4.0
