"""The tables for one tuning: how near to the Kalman filter, how bold a start, and how fine."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from swobs.designer.analysis.rounding import Arithmetic
from swobs.designer.arrays import Array, Matrix, round_for_target
from swobs.designer.errors import DesignError
from swobs.designer.methods.sensors.accuracy import Trial
from swobs.designer.methods.sensors.filtering import FilterProblem
from swobs.designer.methods.sensors.sharing import Resolution, shared_gains, shared_sigmas
from swobs.designer.methods.sensors.steps import ErrorSteps
from swobs.designer.methods.sensors.table import SensorTable, table_bytes
from swobs.designer.methods.sensors.tabulation import SensorPlan, live_gap
from swobs.designer.methods.sensors.task import SensorTask
from swobs.designer.model.wrap import resolve_wrap

DEFAULT_BYTES = 8000
_RESOLUTIONS = (
    Resolution(1.4, 0.01, 1.08),
    Resolution(1.4, 0.03, 1.15),
    Resolution(1.6, 0.03, 1.15),
    Resolution(1.6, 0.08, 1.2),
    Resolution(2.0, 0.08, 1.2),
)
"""From the finest to the coarsest. The first whose tables fit is taken, or else the last."""
_ON_DEMAND = (Resolution(2.0, 0.2, 1.3), Resolution(3.0, 0.4, 1.5))
"""Coarser still, where observer.table_bytes asks for it."""
_MANY_SENSORS = 3
_LONGEST_DISAGREEMENT = 5.0
"""In seconds, before a restart is a full one. PX4 resets its filter after about as long."""
_WORTH_FOLLOWING = 1.03
"""The factor on the error that following must save, as it costs time in each step."""
_BOLDNESS = (1.0, 0.1, 0.01, 0.0)
GOOD_START = 3.0
"""A start-up whose error is within this factor of the Kalman filter's needs no other try."""


@dataclass(frozen=True)
class Tuning:
    """How far the gains depart from the Kalman filter's, so that they can be certified."""

    follows: bool = False
    """Whether late sensors follow the corrections of prompter ones, where that pays."""
    most_lost: float = math.inf
    is_cautious: bool = False
    """For these two, see `SensorPlan`."""
    softness: float = 1.0
    """The factor on the variance of every sensor."""
    haste: float = 0.6
    """The factor on the rate that observer.decay asks for. A fading memory about doubles it."""
    boldness: float = 1.0
    """The factor on the uncertainty that the start-up gains are for."""


@dataclass(frozen=True, eq=False)
class Tables:
    """All sensors' tables, with the problem that they were made for."""

    tuning: Tuning
    problem: FilterProblem
    trial: Trial

    @property
    def steps(self) -> ErrorSteps:
        """What they do to the error."""
        return self.trial.steps

    @property
    def steady_covariance(self) -> Matrix:
        """Of z, under the problem's Kalman filter."""
        return self.problem.basis @ self.problem.basis.T


class Tuner:
    """Makes the tables of one task in one arithmetic, each tuning once."""

    def __init__(self, task: SensorTask, arithmetic: Arithmetic) -> None:
        self._task, self._arithmetic = task, arithmetic
        self._A = arithmetic.round_dynamics(task.model.Az)
        self._B = self._held("plant.B", task.model.Bz)
        self._C = self._held("plant.C", task.model.Cz)
        self._made: dict[Tuning, Tables | None] = {}
        self._resolutions = list(_RESOLUTIONS)
        if task.spec.observer.table_bytes is not None:
            self._resolutions += _ON_DEMAND
        if len(task.sensors) > _MANY_SENSORS:
            del self._resolutions[: len(_RESOLUTIONS) - 1]

    def candidates(self) -> Iterator[tuple[Tuning, float]]:
        """Yield each tuning with an effort to spend on its proof, the most accurate first."""
        whole = max(each.losses_within(live_gap(each)) for each in self._task.sensors)
        limits = [math.inf, *(each for each in (16, 4, 2, 1, 0) if each < whole)]
        hastes = (Tuning.haste, 1.5, 6.0) if self._task.spec.observer.decay else (Tuning.haste,)
        best = self._best_tuning()
        for follows, most_lost, haste in product({best.follows: 0, False: 0}, limits, hastes):
            tuning = replace(best, follows=follows, most_lost=most_lost, haste=haste)
            if math.isinf(most_lost):
                yield tuning, 1.0
            tuning = replace(tuning, is_cautious=bool(most_lost))
            yield tuning, 1.0
            if most_lost in (math.inf, *limits[-2:]):
                yield tuning, 4.0
        for softness in (4.0, 30.0, 1e3, 1e5):
            yield replace(tuning, softness=softness), 4.0

    def tables(self, tuning: Tuning) -> Tables | None:
        """Return the finest tables that fit, or None if the Kalman filter has no steady state."""
        if tuning not in self._made:
            problem = self._task.problem(
                self._A, self._C, tuning.haste, tuning.softness, tuning.follows
            )
            self._made[tuning] = None if problem is None else self._tabulate(tuning, problem)
        return self._made[tuning]

    def start_ratio(self, tables: Tables) -> float:
        """Return the error of the start-up over the Kalman filter's."""
        return tables.trial.start_ratio(self.start_covariance(tables))

    def start_covariance(self, tables: Tables) -> Matrix:
        """Return that of z before the first sample, as the spec has it."""
        priors, basis = self._task.priors(tables.problem), tables.problem.basis
        return basis @ (priors.cold if priors.start is None else priors.start) @ basis.T

    def _best_tuning(self) -> Tuning:
        """Return whether to follow and how boldly to start, as trials of the tables decide."""
        problem = self._task.problem(self._A, self._C, may_follow=True)
        if problem is None or (best := self.tables(Tuning())) is None:
            return Tuning()
        if any(each.follows for each in problem.channels) and (rival := self.tables(Tuning(True))):
            steady = rival.steady_covariance
            plain, following = (each.trial.accuracy(steady).ratios.max() for each in (best, rival))
            best = rival if following * _WORTH_FOLLOWING < plain else best
        # Each sensor's start-up gains take the others' to be perfect, and can add up to too much.
        ratios = {}
        for tuning in (replace(best.tuning, boldness=each) for each in _BOLDNESS):
            ratios[tuning] = self.start_ratio(self.tables(tuning) or best)
            if ratios[tuning] < GOOD_START or ratios[tuning] > 2 * min(ratios.values()):
                break
        return min(ratios, key=ratios.__getitem__)

    def _tabulate(self, tuning: Tuning, problem: FilterProblem) -> Tables:
        task, asked = self._task, self._task.spec.observer.table_bytes
        priors, plans = task.priors(problem, tuning.boldness), dict[float, list[SensorPlan]]()
        while True:
            growth = self._resolutions[0].growth
            if growth not in plans:
                plans[growth] = [
                    SensorPlan(problem, i, priors, growth, tuning.most_lost, tuning.is_cautious)
                    for i in range(len(task.sensors))
                ]
            tables = [self._table(plan, self._resolutions[0]) for plan in plans[growth]]
            size = table_bytes(tables, task.sensors, np.dtype(task.spec.type).itemsize)
            if size <= (DEFAULT_BYTES if asked is None else asked) or len(self._resolutions) == 1:
                break
            del self._resolutions[0]
        if asked is not None and size > asked:
            raise DesignError(
                f"The coarsest tables take {size:,} bytes, and observer.table_bytes is "
                f"{asked:,}. Raise it, shorten the outages, or do without observer.sigma."
            )
        steps = ErrorSteps(self._A, self._B, self._C, self._arithmetic, task.sensors, tables)
        return Tables(tuning, problem, Trial(steps, task.model, task.plant, task.noise.sensor))

    def _table(self, plan: SensorPlan, resolution: Resolution) -> SensorTable:
        task, basis, (M, advance, fast) = self._task, plan.problem.basis, self._delays[plan.index]
        rows, K, spread = shared_gains(plan.cells, resolution, exact=plan.live)
        sigma_rows = sigma = None
        if task.spec.observer.sigma:
            shown = (task.to_named @ basis)[: task.model.disturbance.stop]
            sigma_rows, sigma = shared_sigmas(plan.cells, resolution, shown)
        return SensorTable(
            edges=plan.edges,
            live=plan.live,
            contexts=plan.contexts,
            lengths=np.array(plan.lengths),
            following=np.array(plan.following),
            progress=np.array(plan.progress, np.int64),
            first=plan.first,
            cold=plan.cold,
            anchor=plan.anchor,
            persistence=plan.persistence(_LONGEST_DISAGREEMENT / task.plant.dt),
            resumes=plan.resumes,
            rows=rows,
            K=self._held("A gain", basis @ K),
            spread=self._saturated(spread),
            sigma_rows=sigma_rows,
            sigma=None if sigma is None else self._saturated(sigma),
            hold=plan.channel.hold,
            warm_up=plan.warm_up,
            retrodiction=M,
            advance=advance,
            fast=fast if fast.any() else None,
            follows=plan.channel.follows,
        )

    @cached_property
    def _delays(self) -> list[list[Array]]:
        """Per sensor its retrodictions, advances and fast projector, as the target holds them."""
        found, wrapped = [], resolve_wrap(self._task.spec, self._task.named_plant).states > 0
        wrapped = np.pad(wrapped, (0, len(self._A) - len(wrapped)))
        for channel in self._task.channels(self._A, self._C):
            M = np.where(wrapped, channel.C, channel.M)  # so that a turn moves it by whole turns
            advance = np.array([np.linalg.matrix_power(self._A, k) for k in range(len(M))])
            found.append(
                [self._held("plant.A over a delay", each) for each in (M, advance, channel.fast)]
            )
        return found

    def _held(self, name: str, values: Array) -> Array:
        return round_for_target(name, values, self._task.spec.type)

    def _saturated(self, deviations: Array) -> Array:
        """Return standard deviations as the target holds them, with room for a gate's factor."""
        limits = np.finfo(self._task.spec.type)
        return self._held("A sigma", deviations.clip(float(limits.tiny), float(limits.max) / 1e7))
