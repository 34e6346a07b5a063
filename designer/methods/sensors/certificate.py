"""The certificate of an observer with gains by age, and its proof with no solver.

A *regime* is a set of absent sensors. Each has a norm |e|^2 = e' inv(P) e, in which P follows the
elapsed time a[i] of every sensor that is present:

    P(a) = P0 + P1(a[1]) + P2(a[2]) + ...,    each term affine between its knots.

A step e -> F e scales the norm by at most g if F P(before) F' <= g^2 P(after). That is linear in P,
so it holds for all elapsed times if it holds at the corners between the knots. Counters of 100,000
then need no nodes, and the sensors may meet in any order and at any phase.

In normal traffic, each prediction shrinks the norm and no correction raises it. An outage is a
bounded number of further steps: into another regime, through it, out again, and the corrections of
the recovery. The product of their g bounds its growth. Each g allows for the step's rounding.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import BaseModel, ConfigDict

from swobs.designer.analysis.rounding import Arithmetic, ErrorDynamics, most_terms
from swobs.designer.arrays import Array, Indices, Matrix, SavedArray, SavedIndices, transpose_each
from swobs.designer.errors import CheckError
from swobs.designer.graph import Graph
from swobs.designer.methods.sensors.table import STEADY, Progress, SensorTable
from swobs.designer.model.sensors import Sensor

MAX_CORNERS = 20_000
_OWN_ROUNDING = 1e-14
"""Covers the float64 of a norm's factor, as a share of the same sums over absolute values."""

Knots = Mapping[int, Indices]
"""For each sensor that is present, by its number."""
Use = tuple[int, int, int, int]
"""Corrections alike: a row of gains, an age, and the least and the most elapsed time."""


class Regime(BaseModel):
    """The norm while the sensors of the mask `absent` are. P is that of `whitening` times z."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    absent: int
    knots: list[SavedIndices]
    """Per sensor that is present, from its `hold` to its `top`."""
    whitening: SavedArray
    terms: SavedArray
    """P0, and then each sensor's term at each knot but its first, where the term is zero."""


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps of the error, each between two rows of the sensors' elapsed times."""

    before: Indices
    after: Indices
    label: Indices
    """Its entry in the stacks that follow."""
    F: Array
    magnitude: Array
    rounding: Array


@dataclass(frozen=True, eq=False)
class ErrorSteps:
    """All that an observer does to its error: predictions, and each sensor's corrections."""

    A: Matrix
    B: Matrix
    arithmetic: Arithmetic
    sensors: Sequence[Sensor]
    tables: Sequence[SensorTable]

    @cached_property
    def regimes(self) -> list[int]:
        """The sets of sensors that covered traffic can make absent, in ascending order."""
        possible = sum(1 << i for i in range(len(self.sensors)) if self.silent_buckets(i))
        return [mask for mask in range(possible + 1) if not mask & ~possible]

    def present(self, absent: int) -> list[int]:
        """Return the sensors that are not in a mask."""
        return [i for i in range(len(self.sensors)) if not absent >> i & 1]

    def silent_buckets(self, i: int) -> range:
        """Return the buckets in which a covered outage of a sensor can end."""
        table, limit = self.tables[i], self.sensors[i].ages[1] + self.sensors[i].longest_gap
        return range(table.live, int(np.searchsorted(table.edges, limit)) + 1)

    def is_absent_in(self, i: int, stage: int) -> bool:
        """Return whether a stage keeps a sensor absent. That matters only if there is another."""
        return len(self.sensors) > 1 and self.tables[i].progress[stage] != Progress.SETTLED

    def uses(self, i: int, absent: int, stage: int, longest_gap: float = math.inf) -> list[Use]:
        """Return the corrections of a sensor that is not silent, after gaps up to the longest."""
        table, shortest = self.tables[i], self.sensors[i].shortest_gap
        rows, found = table.rows[table.contexts[absent], stage].tolist(), list[Use]()
        for age in table.ages:
            low = age + shortest
            for row, edge in zip(rows, table.edges[: table.live].tolist(), strict=False):
                if low <= (high := int(min(edge, age + longest_gap))):
                    joins = bool(found) and found[-1][:2] == (row, age)
                    found.append((row, age, found.pop()[2] if joins else low, high))
                    low = high + 1
        return found

    def predictions(self, knots: Knots) -> Steps:
        """Return the predictions from both ends of every piece."""
        ends = {i: np.union1d(each[:-1], each[1:] - 1) for i, each in knots.items()}
        before, magnitude = self.corners(ends), self.arithmetic.magnitude(self.A)[None]
        rounding = self.arithmetic.error_bound(magnitude, most_terms(self.A, self.B) + 3)
        return Steps(before, before + 1, 0 * before[:, 0], self.A[None], magnitude, rounding)

    def corrections(self, i: int, uses: Sequence[Use], knots: Knots) -> Steps:
        """Return these corrections, at the corners of their own range and of the others' knots."""
        table, own = self.tables[i], knots.get(i, np.zeros(0, np.int64)).tolist()
        points = [
            (label, elapsed, age)
            for label, (_, age, low, high) in enumerate(uses)
            for elapsed in {low, high, *(knot for knot in own if low < knot < high)}
        ]
        others = self.corners({j: each for j, each in knots.items() if j != i})
        label, elapsed, age = np.repeat(np.array(points).T, len(others), axis=1)
        before, after = (np.tile(others, (len(points), 1)) for _ in range(2))
        before[:, i], after[:, i] = elapsed, age
        rows, ages = np.array(uses).T[:2]
        G, K, M = (
            table.advance[ages - table.hold],
            table.K[rows],
            table.retrodiction[ages - table.hold],
        )
        identity = np.eye(len(self.A))
        magnitude = identity + np.abs(G) @ np.abs(K) @ np.abs(M)
        # A term passes z - o, the innovation with y, its offset and its fold, K, G, and the sum.
        count = most_terms(M, self.B[: M.shape[1]]) + 5 + M.shape[1] + most_terms(G) + 1
        rounding = self.arithmetic.error_bound(magnitude, count + self.B.shape[1], adds_last=True)
        return Steps(before, after, label, identity - G @ K @ M, magnitude, rounding)

    def silences(self, i: int, knots: Knots) -> Steps:
        """Return the changes of norm as a sensor falls silent, which leave the error as it is."""
        points, same = self.corners({**knots, i: knots[i][-1:]}), np.eye(len(self.A))[None]
        return Steps(points, points, 0 * points[:, 0], same, same, 0 * same)

    def corners(self, knots: Knots) -> Indices:
        """Return every combination of knots, with 0 for a sensor that has none."""
        axes = [knots.get(i, np.zeros(1, np.int64)) for i in range(len(self.sensors))]
        if math.prod(map(len, axes)) > MAX_CORNERS:
            raise CheckError("The certificate has too many knots.")
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def term_weights(knots: Knots, points: Indices) -> Array:
    """Return, for each row of elapsed times, the weight of each term in P."""
    columns = [np.ones(len(points))]
    for i, each in knots.items():
        columns += [np.interp(points[:, i], each, hat) for hat in np.eye(len(each))[1:]]
    return np.column_stack(columns)


class Norm:
    """A regime's norm, as a function of the elapsed times."""

    def __init__(self, regime: Regime, steps: ErrorSteps) -> None:
        present, size = steps.present(regime.absent), len(steps.A)
        count = 1 + sum(each.size - 1 for each in regime.knots)
        if (
            len(regime.knots) != len(present)
            or regime.whitening.shape != (size, size)
            or regime.terms.shape != (count, size, size)
            or not np.array_equal(regime.terms, transpose_each(regime.terms))
        ):
            raise CheckError("The certificate does not have the shapes that the spec needs.")
        self.regime, self.knots = regime, dict(zip(present, regime.knots, strict=True))
        for i, knots in self.knots.items():
            ends = [steps.tables[i].hold, steps.tables[i].top]
            if knots.ndim != 1 or knots[[0, -1]].tolist() != ends or (np.diff(knots) < 1).any():
                raise CheckError("The certificate's knots do not span the elapsed times.")
        self.factors(steps.corners(self.knots))  # P is positive everywhere if it is at these

    def factors(self, points: Indices) -> tuple[Array, Indices, float]:
        """Return the distinct T with |e| = |T e|, each point's, and their relative error."""
        kept, place = np.unique(
            points * [i in self.knots for i in range(points.shape[1])], False, True, axis=0
        )
        weights, terms, W = term_weights(self.knots, kept), self.regime.terms, self.regime.whitening
        P, identity = np.tensordot(weights, terms, 1), np.eye(len(W))
        with np.errstate(all="ignore"):
            try:
                L = np.linalg.inv(np.linalg.cholesky(P))
                inverse = np.abs(np.linalg.inv(L @ W))
            except np.linalg.LinAlgError:
                raise CheckError("The certificate's P is not positive definite.") from None
            sizes = np.abs(L) @ np.tensordot(weights, np.abs(terms), 1) @ transpose_each(np.abs(L))
            errors = np.abs(L @ P @ transpose_each(L) - identity)
            errors += _OWN_ROUNDING * (sizes + np.abs(L) @ np.abs(W) @ inverse)
            error = 2 * float(np.linalg.matrix_norm(errors).max())
        if not error < 0.1:
            raise CheckError("The certificate's P is too near to singular.")
        return L @ W, place.ravel(), error


def log_gains(steps: Steps, before: Norm, after: Norm) -> Array:
    """Return per label the logarithm of a bound on the factor by which its steps scale the norm."""
    (first, source, error), (second, target, more) = (
        before.factors(steps.before),
        after.factors(steps.after),
    )
    graph = Graph(len(first) + len(second), source, len(first) + target, steps.label)
    factors = np.concatenate([first, second])
    gains = ErrorDynamics(graph, steps.F, steps.magnitude, steps.rounding, factors).edge_gains()
    worst = np.full(len(steps.F), -np.inf)
    np.maximum.at(worst, steps.label, np.log(np.maximum(gains, 1e-300)))
    return np.asarray(worst + error + more)


@dataclass(frozen=True)
class OutageBound:
    """What one outage of a sensor can do, as logarithms of factors on the bound of the error."""

    alone: float
    """If it begins with all sensors steady, and none falls silent until they are steady again."""
    overlapping: float
    """Whatever the other outages."""
    settling: int
    """The samples after its end for which the sensor can still be absent."""


class Proof:
    """What a certificate proves. `bursts` holds the losses in a row that are normal, per sensor."""

    def __init__(
        self, steps: ErrorSteps, regimes: Sequence[Regime], bursts: Sequence[int], readout: Matrix
    ) -> None:
        if [each.absent for each in regimes] != steps.regimes:
            raise CheckError("The certificate needs a regime for each set of silent sensors.")
        if len(bursts) != len(steps.sensors) or min(bursts) < 0:
            raise CheckError("The certificate needs a normal burst for each sensor.")
        self._steps, self._bursts, self._readout = steps, bursts, readout
        self._norms = {each.absent: Norm(each, steps) for each in regimes}

    @cached_property
    def rates(self) -> dict[int, float]:
        """Per regime, the logarithm of its decay per sample in otherwise normal traffic."""
        return {
            absent: regime_rate(self._steps, norm, self._bursts)
            for absent, norm in self._norms.items()
        }

    @cached_property
    def overshoot(self) -> float:
        """The factor by which `readout` times the error can exceed its decay, in normal traffic."""
        T, _, error = self._norms[0].factors(self._steps.corners(self._norms[0].knots))
        into = np.linalg.matrix_norm(T @ np.linalg.inv(self._readout), ord=2).max()
        return float(into * math.exp(self._reach[0] + error) * (1 + 1e-9))

    @cached_property
    def _reach(self) -> dict[int, float]:
        """Per regime, the logarithm of the largest `readout` times an error of unit norm."""
        found = {}
        for absent, norm in self._norms.items():
            T, _, error = norm.factors(self._steps.corners(norm.knots))
            sizes = np.linalg.matrix_norm(self._readout @ np.linalg.inv(T), ord=2)
            found[absent] = math.log(sizes.max()) + error
        return found

    def long_burst(self, i: int) -> float:
        """Return the logarithm of the growth from more losses than are normal, short of silence."""
        worst = 0.0
        for absent, norm in self._norms.items():
            if i in norm.knots:
                uses = self._steps.uses(i, absent, STEADY)
                worst = max(worst, self._log_gains(i, [uses], absent, absent)[0])
        return worst

    def outage(self, i: int) -> OutageBound | None:
        """Return the bounds for a sensor, or None if no outage of it is covered."""
        if not self._steps.silent_buckets(i):
            return None
        table, others = self._steps.tables[i], [m for m in self._norms if not m >> i & 1]
        stages = self._stages_after_outages(i, others)
        costs = {absent: self._stage_costs(i, absent, stages) for absent in others}
        worst = {s: np.max([each[s] for each in costs.values()], axis=0) for s in stages}
        unsettled = [s for s in stages if self._steps.is_absent_in(i, s)]
        settling = int(table.lengths[unsettled].sum()) * (table.top - table.hold)
        return OutageBound(
            self._growth(i, [0], [STEADY], costs[0], settling),
            self._growth(i, others, stages, worst, settling),
            settling,
        )

    def _stages_after_outages(self, i: int, others: Iterable[int]) -> list[int]:
        """Return the stages that covered traffic can lead to from the steady one."""
        table, stages = self._steps.tables[i], [STEADY]
        contexts = np.unique(table.contexts[list(others)])
        for stage in stages:
            resumed = table.resumes[contexts, stage, : len(self._steps.silent_buckets(i))]
            stages += {int(table.following[stage]), *resumed.ravel().tolist()} - set(stages)
        return sorted(stages)

    def _stage_costs(self, i: int, absent: int, stages: Sequence[int]) -> dict[int, Array]:
        """Return per stage the log gain of one of its corrections, and that of its last."""
        steps, costs, away = self._steps, {STEADY: np.zeros(2)}, absent | 1 << i
        following = steps.tables[i].following
        unsettled = [s for s in stages if steps.is_absent_in(i, s)]
        settled = [s for s in stages[1:] if s not in unsettled]
        last = [s for s in unsettled if not steps.is_absent_in(i, following[s])]
        for chosen, before, after in ((settled, absent, absent), (unsettled, away, away)):
            gains = self._log_gains(i, [steps.uses(i, absent, s) for s in chosen], before, after)
            costs |= {s: np.full(2, max(gain, 0.0)) for s, gain in zip(chosen, gains, strict=True)}
        gains = self._log_gains(i, [steps.uses(i, absent, s) for s in last], away, absent)
        for stage, gain in zip(last, gains, strict=True):
            costs[stage][1] = max(gain, 0.0)
        return costs

    def _growth(
        self,
        i: int,
        others: Sequence[int],
        stages: Sequence[int],
        costs: Mapping[int, Array],
        settling: int,
    ) -> float:
        """Return the log growth of an outage that begins in these stages and regimes."""
        steps, table, bit = self._steps, self._steps.tables[i], 1 << i
        shown = max(max(self._reach[absent | bit] for absent in others) - self._reach[0], 0.0)
        to_go = {STEADY: 0.0}
        for stage in sorted(costs.keys() - {STEADY}, reverse=True):
            each, last = costs[stage]
            rest = last + to_go[int(table.following[stage])]
            to_go[stage] = (table.lengths[stage] - 1) * each + (
                max(rest, shown) if steps.is_absent_in(i, stage) else rest
            )
        falling, ending, rate = 0.0, shown, 0.0
        for absent in others:
            away, norms = absent | bit, (self._norms[absent], self._norms[absent | bit])
            silences = steps.silences(i, _joined_knots(*norms))
            falling = max(falling, log_gains(silences, *norms)[0])
            ending = max([ending, *self._endings(i, absent, stages, to_go)])
            # A sample with several sensors absent is charged to the one that can be so the least.
            if i == min(_members(away), key=lambda j: steps.sensors[j].longest_gap):
                rate = max(rate, self.rates[away])
        silent = steps.sensors[i].ages[1] + steps.sensors[i].longest_gap - table.top
        return float(falling + (rate * (silent + settling) if rate else 0.0) + ending)

    def _endings(
        self, i: int, absent: int, stages: Sequence[int], to_go: Mapping[int, float]
    ) -> Iterator[float]:
        """Yield the log growth from each correction that can end an outage, to the steady stage."""
        steps, table = self._steps, self._steps.tables[i]
        context, buckets = table.contexts[absent], steps.silent_buckets(i)
        rows = table.rows[context, stages, buckets.start : buckets.stop].ravel().tolist()
        resumed = table.resumes[context, stages, : len(buckets)].ravel().tolist()
        for stays, after in ((True, absent | 1 << i), (False, absent)):
            pairs = {
                p for p in zip(rows, resumed, strict=True) if steps.is_absent_in(i, p[1]) == stays
            }
            uses = [[(row, age, 0, 0) for age in table.ages] for row, _ in pairs]
            gains = self._log_gains(i, uses, absent | 1 << i, after)
            yield from (max(g, 0.0) + to_go[s] for (_, s), g in zip(pairs, gains, strict=True))

    def _log_gains(
        self, i: int, groups: Sequence[Sequence[Use]], before: int, after: int
    ) -> list[float]:
        """Return the worst of each group of corrections, from one regime to another."""
        norms = self._norms[before], self._norms[after]
        if i not in norms[0].knots:  # then the elapsed time makes no difference
            groups = [[(row, age, 0, 0) for row, age, _, _ in group] for group in groups]
        if not (uses := sorted({use for group in groups for use in group})):
            return [-math.inf] * len(groups)
        gains = log_gains(self._steps.corrections(i, uses, _joined_knots(*norms)), *norms)
        by_use = dict(zip(uses, gains.tolist(), strict=True))
        return [max(by_use[use] for use in group) for group in groups]


def normal_corrections(
    steps: ErrorSteps, absent: int, knots: Knots, bursts: Sequence[int]
) -> Iterator[tuple[int, list[Use], Steps]]:
    """Yield each present sensor with its steady corrections in normal traffic."""
    for i in knots:
        uses = steps.uses(i, absent, STEADY, steps.sensors[i].gap_after(bursts[i]))
        yield i, uses, steps.corrections(i, uses, knots)


def regime_rate(steps: ErrorSteps, norm: Norm, bursts: Sequence[int]) -> float:
    """Return the logarithm of a regime's decay per sample, or inf if a correction can raise it."""
    for _, _, corrections in normal_corrections(steps, norm.regime.absent, norm.knots, bursts):
        if not log_gains(corrections, norm, norm).max() <= 0:
            return math.inf
    return float(log_gains(steps.predictions(norm.knots), norm, norm)[0])


def _joined_knots(first: Norm, second: Norm) -> Knots:
    """Return knots between which both norms are affine."""
    both = {**first.knots, **second.knots}
    return {i: np.union1d(each, first.knots.get(i, each)) for i, each in both.items()}


def _members(mask: int) -> list[int]:
    return [i for i in range(mask.bit_length()) if mask >> i & 1]
