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

A late sensor that follows other sensors' corrections has an *echo* of their innovations in its own.
Those are within a multiple of the norm that the error had then, which the bound so far covers. So
the echo enters a correction as a bounded input, as in Halanay's inequality and the small-gain
theorem, provided that the bound falls by no more than the factor e in two delays.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import BaseModel, ConfigDict

from swobs.designer.analysis.rounding import ErrorDynamics
from swobs.designer.arrays import Array, Indices, Matrix, SavedArray, SavedIndices, transpose_each
from swobs.designer.errors import CheckError
from swobs.designer.graph import Graph
from swobs.designer.methods.sensors.steps import ErrorSteps, Knots, Steps, Use
from swobs.designer.methods.sensors.table import STEADY

_OWN_ROUNDING = 1e-14
"""Covers the float64 of a norm's factor, as a share of the same sums over absolute values."""
_TINY = 1e-100
"""Takes the place of 0 in a ratio or a logarithm."""


class Regime(BaseModel):
    """The norm while the sensors of the mask `absent` are. P is that of `whitening` times z."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    absent: int
    knots: list[SavedIndices]
    """Per sensor that is present, from its `hold` to its `top`."""
    whitening: SavedArray
    terms: SavedArray
    """P0, and then each sensor's term at each knot but its first, where the term is zero."""
    is_joint: bool = False
    """Whether `terms` holds instead the P of each corner, which is more general but larger."""
    echo_share: float = 0.5
    """The share of the squared norm that a correction leaves for the echo."""


def term_weights(knots: Knots, points: Indices, is_joint: bool) -> Array:
    """Return, for each row of elapsed times, the weight of each term in P."""
    weights = np.ones((len(points), 1))
    for i, each in knots.items():
        hats = np.column_stack([np.interp(points[:, i], each, hat) for hat in np.eye(len(each))])
        if is_joint:
            weights = (weights[:, :, None] * hats[:, None]).reshape(len(points), -1)
        else:
            weights = np.hstack([weights, hats[:, 1:]])
    return weights


class Norm:
    """A regime's norm, as a function of the elapsed times."""

    def __init__(self, regime: Regime, steps: ErrorSteps) -> None:
        present, size = steps.present(regime.absent), len(steps.A)
        sizes = [each.size for each in regime.knots]
        count = math.prod(sizes) if regime.is_joint else 1 + sum(sizes) - len(sizes)
        if (
            len(regime.knots) != len(present)
            or regime.whitening.shape != (size, size)
            or regime.terms.shape != (count, size, size)
            or not np.array_equal(regime.terms, transpose_each(regime.terms))
            or not 0 < regime.echo_share < 1
        ):
            raise CheckError("The certificate does not have the shapes that the spec needs.")
        self.regime, self.knots = regime, dict(zip(present, regime.knots, strict=True))
        for i, knots in self.knots.items():
            ends = [steps.tables[i].hold, steps.tables[i].top]
            has_ends = knots.ndim == 1 and [*knots[:1], *knots[-1:]] == ends
            if not has_ends or (np.diff(knots) < 1).any():
                raise CheckError("The certificate's knots do not span the elapsed times.")
        self.steps = steps
        # This also shows P to be positive everywhere, since it is at the corners.
        self.at_corners, _, self.error = self.factors(steps.corners(self.knots))

    @cached_property
    def innovations(self) -> dict[int, Array]:
        """Per sensor that is followed, the largest innovation of each channel at unit norm."""
        inverses, found = np.linalg.inv(self.at_corners), {}
        for j in {j for each in self.steps.echoes.values() for j in each}:
            M = self.steps.tables[j].retrodiction[:, None]
            rounding = self.steps.relative_rounding(j) * np.abs(M) @ np.abs(inverses)
            sizes = np.linalg.norm(M @ inverses, axis=-1) + np.linalg.norm(rounding, axis=-1)
            found[j] = np.maximum(sizes.max(axis=(0, 1)) * (1 + self.error), _TINY)
        return found

    def echo(self, late: int, of_absent: bool = False) -> Array:
        """Return per channel of a late sensor its largest echo, over the bound on the norm.

        That `of_absent` sensors ends two delays after they have fallen silent.
        """
        echoes = self.steps.echoes[late].items()
        parts = [each @ self.innovations[j] * (of_absent or j in self.knots) for j, each in echoes]
        return np.asarray(math.e * np.sum(parts, axis=0))

    def factors(self, points: Indices) -> tuple[Array, Indices, float]:
        """Return the distinct T with |e| = |T e|, each point's, and their relative error."""
        counted = points * [i in self.knots for i in range(points.shape[1])]
        kept, place = np.unique(counted, return_inverse=True, axis=0)
        weights = term_weights(self.knots, kept, self.regime.is_joint)
        terms, W = self.regime.terms, self.regime.whitening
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


def log_gains(steps: Steps, before: Norm, after: Norm, is_normal: bool = False) -> Array:
    """Return per label the logarithm of a bound on the factor by which its steps scale the norm.

    Steps that are normal for a regime meet no echo of a sensor that is absent in it.
    """
    (first, source, error), (second, target, more) = (
        before.factors(steps.before),
        after.factors(steps.after),
    )
    graph = Graph(len(first) + len(second), source, len(first) + target, steps.label)
    factors = np.concatenate([first, second])
    dynamics = ErrorDynamics(graph, steps.F, steps.magnitude, steps.rounding, factors)
    choices = [dynamics]
    if steps.sensor is not None and steps.sensor in before.steps.echoes:
        echo = before.echo(steps.sensor, not is_normal)
        shares = {before.regime.echo_share, *[0.5] * (not is_normal)}
        choices = [_with_echo(dynamics, steps, echo, share) for share in shares]
    # Innovations that still echo were bounded in the norm before.
    carried = [(each / after.innovations[j]).max() for j, each in before.innovations.items()]
    worst = np.full((len(choices), len(steps.F)), max([_TINY, *carried * (before is not after)]))
    # One share must serve all corners of a label, or the bound would not hold between them.
    for row, each in zip(worst, choices, strict=True):
        np.maximum.at(row, steps.label, each.edge_gains())
    return np.asarray(np.log(worst.min(axis=0)) + error + more)


def _with_echo(dynamics: ErrorDynamics, steps: Steps, echo: Array, share: float) -> ErrorDynamics:
    """Return steps whose gains bound F e + K v, while |T e| is within 1 and v within `echo`."""
    assert steps.gains is not None
    assert steps.gain_rounding is not None
    n, m = steps.gains.shape[1:]
    F, magnitude, rounding = (
        np.pad(each / math.sqrt(1 - share), ((0, 0), (0, m), (0, m)))
        for each in (dynamics.F, dynamics.magnitude, dynamics.rounding)
    )
    reach = echo * math.sqrt(m / share)
    F[:, :n, n:], rounding[:, :n, n:] = steps.gains * reach, steps.gain_rounding * reach
    magnitude[:, :n, n:] = np.abs(F[:, :n, n:])
    factors = np.tile(np.eye(n + m), (len(dynamics.factors), 1, 1))
    factors[:, :n, :n] = dynamics.factors
    return ErrorDynamics(dynamics.graph, F, magnitude, rounding, factors)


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
    """What a certificate proves. `readout` takes z to the estimates, each over its unit."""

    def __init__(self, steps: ErrorSteps, regimes: Sequence[Regime], readout: Matrix) -> None:
        if [each.absent for each in regimes] != steps.regimes:
            raise CheckError("The certificate needs a regime for each set of silent sensors.")
        self._steps, self._readout = steps, readout
        self._norms = {each.absent: Norm(each, steps) for each in regimes}

    @cached_property
    def rates(self) -> dict[int, float]:
        """Per regime, the logarithm of its decay per sample in otherwise normal traffic."""
        return {absent: regime_rate(norm) for absent, norm in self._norms.items()}

    @cached_property
    def overshoot(self) -> float:
        """The factor by which `readout` times the error can exceed its decay, in normal traffic."""
        T, error = self._norms[0].at_corners, self._norms[0].error
        into = np.linalg.matrix_norm(T @ np.linalg.inv(self._readout), ord=2).max()
        return float(into * math.exp(self._reach[0] + error) * (1 + 1e-9))

    @cached_property
    def _reach(self) -> dict[int, float]:
        """Per regime, the logarithm of the largest `readout` times an error of unit norm."""
        found = {}
        for absent, norm in self._norms.items():
            sizes = np.linalg.matrix_norm(self._readout @ np.linalg.inv(norm.at_corners), ord=2)
            found[absent] = math.log(sizes.max()) + norm.error
        return found

    def outage(self, i: int) -> OutageBound | None:
        """Return the bounds for a sensor, or None if no outage of it is covered."""
        if not self._steps.silent_buckets(i):
            return None
        table, others = self._steps.tables[i], [m for m in self._norms if not m >> i & 1]
        stages = self._steps.covered_stages(i)
        costs = {absent: self._stage_costs(i, absent, stages) for absent in others}
        worst = {s: np.max([each[s] for each in costs.values()], axis=0) for s in stages}
        unsettled = [s for s in stages if self._steps.is_absent_in(i, s)]
        settling = int(table.lengths[unsettled].sum()) * (table.top - table.hold)
        return OutageBound(
            self._growth(i, [0], [STEADY], costs[0], settling),
            self._growth(i, others, stages, worst, settling),
            settling,
        )

    def _stage_costs(self, i: int, absent: int, stages: Sequence[int]) -> dict[int, Array]:
        """Return per stage the log gain of one of its corrections, and that of its last."""
        steps, away = self._steps, absent | 1 << i
        costs: dict[int, Array] = {STEADY: np.zeros(2)}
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
        falling, ending, rate, echoing = 0.0, shown, 0.0, np.zeros(len(steps.sensors))
        for absent in others:
            away, norms = absent | bit, (self._norms[absent], self._norms[absent | bit])
            silences = steps.silences(i, _joined_knots(*norms))
            falling = max(falling, log_gains(silences, *norms)[0])
            echoing = np.maximum(echoing, self._last_echoes(i, away))
            ending = max([ending, *self._endings(i, absent, stages, to_go)])
            # A sample with several sensors absent is charged to the one that can be so the least.
            if i == min(_members(away), key=lambda j: steps.sensors[j].longest_gap):
                rate = max(rate, self.rates[away])
        silent = steps.sensors[i].ages[1] + steps.sensors[i].longest_gap - table.top
        return float(
            falling + echoing.sum() + (rate * (silent + settling) if rate else 0.0) + ending
        )

    def _last_echoes(self, i: int, absent: int) -> Array:
        """Return per late sensor the log growth from the echoes that outlast a sensor's samples."""
        steps, costs = self._steps, np.zeros(len(self._steps.sensors))
        for late, followed in steps.echoes.items():
            if i in followed and not absent >> late & 1:
                (gain,) = self._log_gains(late, [steps.uses(late, absent, STEADY)], absent, absent)
                span = 3 * steps.tables[late].ages.stop
                costs[late] = max(gain, 0.0) * (span // steps.sensors[late].shortest_gap + 1)
        return costs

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
        if not np.isfinite(gains).all():
            raise CheckError("The certificate does not hold: it does not bound an outage's growth.")
        by_use = dict(zip(uses, gains.tolist(), strict=True))
        return [max(by_use[use] for use in group) for group in groups]


def regime_rate(norm: Norm) -> float:
    """Return the logarithm of a regime's decay per sample, or inf if a correction can raise it."""
    steps = norm.steps
    for corrections in steps.normal_corrections(norm.regime.absent, norm.knots):
        if not log_gains(corrections, norm, norm, is_normal=True).max() <= 0:
            return math.inf
    return max(float(log_gains(steps.predictions(norm.knots), norm, norm)[0]), fastest_rate(steps))


def fastest_rate(steps: ErrorSteps) -> float:
    """Return the fastest log decay that may be claimed, for the echoes and the open loop."""
    rates = [-1 / (2 * steps.tables[i].ages.stop) for i in steps.echoes]
    return max([math.log(steps.open_loop_decay) if steps.open_loop_decay else -math.inf, *rates])


def _joined_knots(first: Norm, second: Norm) -> Knots:
    """Return knots between which both norms are affine."""
    both = {**first.knots, **second.knots}
    return {i: np.union1d(each, first.knots.get(i, each)) for i, each in both.items()}


def _members(mask: int) -> list[int]:
    return [i for i in range(mask.bit_length()) if mask >> i & 1]
