"""The tables of observer.sigma, from the covariance of the error under the design's own gains.

Each curve is followed on a grid of times that grows geometrically, and is then cut into rows within
which no standard deviation changes by more than a set factor.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np

from swobs.designer.arrays import Array, Indices, Matrix, round_to_type
from swobs.designer.methods.dropout.moments import (
    ErrorRecursion,
    Moments,
    after_steps,
    positive_part,
)
from swobs.designer.methods.dropout.sigma import OutageTable, SigmaTables
from swobs.designer.methods.dropout.startup_gains import StartUpPlan

_HORIZON = 2**24
"""In samples. The last row of an outage stands for all that is longer."""
_MAX_GROWTH = 1e5
"""Of a standard deviation over the steady one. The last row stands for all that is larger, too."""
_SPAN = 1.4
"""The factor that a standard deviation may change by within a row, unless the rows run out."""
_RECOVERY_SPAN = 1.6
"""The same in a recovery, where a row is an RMS over time."""
_MAX_ROWS = 36
_MAX_OUTAGES = 8
_MAX_CANDIDATES = 40
_WORTH_A_TABLE = 1.2
"""The factor by which an outage must pass those that it contains, and the steady error."""
_CURVES = ((3.0, 8.0), (50.0, np.inf))
"""Per recovery curve: the growth of the outage that gives it, and the most that it serves."""
_NEGLIGIBLE = 0.4
"""An excess below this share of the steady standard deviation adds less than 8 % to it."""
_DIP = 0.2
"""Below this share of the largest, a recovering entry does not decide where the rows are cut."""


@dataclass(frozen=True, eq=False)
class _Growth:
    """The error at some lengths of an outage."""

    channels: list[int]
    lengths: Indices
    """Of the outage so far, from 0."""
    sigma: Array
    moments: list[Moments]
    """At the sample after it."""


def sigma_tables(
    typical: ErrorRecursion, steady: Moments, first: Matrix, plan: StartUpPlan | None
) -> SigmaTables:
    """Return the tables of an observer that starts with the covariance `first`."""
    tables = _Tabulator(typical, steady)
    rows = [*plan.corrected, tables.usual, *plan.after_loss] if plan else [tables.usual]
    with np.errstate(all="ignore"):
        outages = [tables.outage_table(growth) for growth in tables.outages_that_matter()]
    return SigmaTables(
        initial=tables.rounded(tables.deviations(first)),
        base=tables.rounded(tables.deviations(np.array(rows))),
        outages=outages,
    )


class _Tabulator:
    def __init__(self, typical: ErrorRecursion, steady: Moments) -> None:
        self._typical, self._steady, self._design = typical, steady, typical.design
        model = typical.design.model
        self._readout = np.eye(len(model.Az))[: model.disturbance.stop]
        self._readout[model.state, model.state] = model.basis
        self.usual = replace(typical, chances=np.eye(len(typical.chances))[0]).corrected(steady)
        """The covariance after a sample with no loss, in typical traffic."""
        self._base = self.deviations(self.usual)
        # An entry that a noiseless sensor gives has no error but between samples.
        unit = np.maximum(self._base, 0.01 * self.deviations(steady.total))
        self._unit = np.where(unit > 0, unit, np.inf)

    def deviations(self, P: Array) -> Array:
        """Return the standard deviations of the estimates, for each covariance of z."""
        return np.asarray(np.sqrt(np.linalg.diagonal(self._readout @ P @ self._readout.T).clip(0)))

    def rounded(self, values: Array) -> Array:
        """Return the values as the target holds them, and so small that a product stays finite."""
        number_type = self._design.spec.type
        return round_to_type(values.clip(max=np.finfo(number_type).max / 1e8), number_type)

    def outages_that_matter(self) -> list[_Growth]:
        """Return the outages that are worse than those of fewer channels, at some length."""
        kept: list[_Growth] = []
        everything = len(self._design.plant.outputs)
        for channels in self._candidates():
            if len(kept) + 1 >= _MAX_OUTAGES and len(channels) < everything:
                continue
            growth = self._growth(channels)
            known = np.tile(np.maximum(self._base, self._unit), (len(growth.lengths), 1))
            for other in kept:
                if set(other.channels) <= set(channels):
                    rows = np.arange(len(known)).clip(max=len(other.sigma) - 1)
                    known = np.maximum(known, other.sigma[rows])
            if (growth.sigma > _WORTH_A_TABLE * known).any():
                kept.append(growth)
        return kept

    def outage_table(self, growth: _Growth) -> OutageTable:
        """Return the rows of an outage, and the curves of the recovery from it."""
        sizes = np.maximum(growth.sigma / self._unit, 1.0)
        cuts = _cuts(sizes, _SPAN, _WORTH_A_TABLE)
        ends = list(pairwise([*cuts, len(sizes)]))
        sigma = np.array([_middle(growth.sigma[a:b]) for a, b in ends])
        excess = np.sqrt((sigma**2 - self._base**2).clip(0))
        excess[0] = 0
        middles = [(a + b - 1) // 2 for a, b in ends]
        recovery = _Recovery(len(self._base))
        curve, scale, size = np.zeros(len(cuts), int), np.zeros(len(cuts)), sizes.max(axis=1)
        after, left = self._after(growth.channels), np.arange(len(cuts)) > 0
        energy = self._energies(after, [growth.moments[i] for i in middles])
        for taken_at, most in _CURVES:
            served = left & (size[middles] <= most) & (energy > 0)
            if served.any():
                rows = np.flatnonzero(served)
                row = rows[np.abs(np.log(size[middles][rows] / taken_at)).argmin()]
                factors = np.sqrt(energy[served] / energy[row])
                times, values = self._decay(after, growth.moments[middles[row]], factors.max())
                if len(values):
                    curve[served], peak = recovery.add(times, values, self._unit)
                    scale[served] = peak * factors
            left &= ~served
        return OutageTable(
            channels=growth.channels,
            growth=self.rounded(excess),
            growth_lengths=[*np.diff(growth.lengths[cuts]).tolist(), 0],
            recovery=self.rounded(np.array(recovery.rows)),
            recovery_lengths=recovery.lengths,
            peak=self.rounded(np.array(recovery.peaks)),
            curve=curve.tolist(),
            scale=self.rounded(scale),
        )

    def _candidates(self) -> Iterator[list[int]]:
        """Yield the unions of ever more groups while they are few, and last all channels."""
        groups, everything = self._design.losses.groups, list(range(len(self._design.Cz)))
        count = 0
        for size in range(1, len(groups) + 1):
            unions = [sorted(sum(some, ())) for some in combinations(groups, size)]
            if (count := count + len(unions)) > _MAX_CANDIDATES:
                break
            yield from (union for union in unions if union != everything)
        yield everything

    def _growth(self, channels: list[int]) -> _Growth:
        losses = self._design.losses
        out = [i for i, group in enumerate(losses.groups) if group[0] in channels]
        mask = sum(1 << i for i in out)
        chances = np.zeros(losses.count)
        np.add.at(chances, np.arange(losses.count) | mask, self._typical.chances)
        during = replace(
            self._typical, chances=chances, blind=len(channels) == len(losses.channels)
        )
        lengths, sigma, moments = [0], [self._base], [self._steady]
        while lengths[-1] < _HORIZON and (sigma[-1] / self._unit).max() < _MAX_GROWTH:
            samples = 1 + lengths[-1] // 16
            before = during.advance(moments[-1], samples - 1)
            if not np.isfinite(found := self.deviations(during.corrected(before))).all():
                break
            lengths.append(lengths[-1] + samples)
            sigma.append(found)
            moments.append(during.step(before))
        return _Growth(channels, np.array(lengths), np.array(sigma), moments)

    def _after(self, channels: list[int]) -> ErrorRecursion:
        """Return the recursion with no noise, under typical traffic with some channel back."""
        is_back = self._design.losses.received[:, channels].any(axis=1)
        return replace(self._typical, chances=self._typical.chances * is_back, noise=0.0)

    def _excess(self, moments: Moments) -> Matrix:
        return positive_part(moments.total - self._steady.total)

    def _energies(self, after: ErrorRecursion, ends: list[Moments]) -> Array:
        """Return for each end of an outage the sum of the squares of the excess that follows."""
        weighted, F = self._readout / self._unit[:, None], after.mean_step
        corrected = weighted @ after.mean_correction
        W = corrected.T @ corrected
        gramian = after_steps(F.T, W, W, _HORIZON)
        return np.nan_to_num([np.sum(gramian * self._excess(each)) for each in ends], posinf=0.0)

    def _decay(self, after: ErrorRecursion, end: Moments, factor: float) -> tuple[Indices, Array]:
        """Return times from 0, and the excess between them, while `factor` times it matters."""
        moments, times, values = end.with_covariance(self._excess(end)), [0], []
        while times[-1] < _HORIZON:
            values.append(self.deviations(after.corrected(moments)))
            samples = 1 + times[-1] // 25
            moments = after.advance(moments, samples)
            times.append(times[-1] + samples)
            if not factor * (self.deviations(moments.total) / self._unit).max() > _NEGLIGIBLE / 10:
                break
        matters = factor * (np.array(values) / self._unit).max(axis=1) > _NEGLIGIBLE
        count = int(np.flatnonzero(matters).max(initial=-1)) + 1
        return np.array(times[: count + 1]), np.array(values[:count])


class _Recovery:
    """Recovery curves, one after the other. Row 0 is zero, and lasts."""

    def __init__(self, size: int) -> None:
        self.rows: list[Array] = [np.zeros(size)]
        self.lengths, self.peaks = [0], [0.0]

    def add(self, times: Indices, values: Array, unit: Array) -> tuple[int, float]:
        """Add a curve. Return its first row, and the peak in `unit`s that it was divided by."""
        sizes, first = values / unit, len(self.rows)
        to_come = np.maximum.accumulate(sizes.max(axis=1)[::-1])[::-1]
        cuts = _cuts(np.maximum(sizes, _DIP * to_come[:, None]), _RECOVERY_SPAN, _RECOVERY_SPAN)
        for a, b in pairwise([*cuts, len(values)]):
            mean_square = np.average(values[a:b] ** 2, axis=0, weights=np.diff(times[a : b + 1]))
            self.rows.append(np.sqrt(mean_square) / to_come[0])
            self.lengths.append(int(times[b] - times[a]))
            self.peaks.append(to_come[a] / to_come[0])
        self.rows.append(self.rows[0])
        self.lengths.append(0)
        self.peaks.append(0.0)
        return first, float(to_come[0])


def _cuts(sizes: Array, span: float, first_span: float) -> list[int]:
    """Return where each row begins, such that within it no column changes by more than a factor."""
    logs, limit = np.log(sizes), np.log(span)
    while True:
        cuts, low, high = [0], logs[0], logs[0]
        for i, point in enumerate(logs):
            low, high = np.minimum(low, point), np.maximum(high, point)
            if (high - low).max() > (limit if len(cuts) > 1 else np.log(first_span)):
                cuts.append(i)
                low = high = point
        if len(cuts) <= _MAX_ROWS:
            return cuts
        limit *= 1.1


def _middle(values: Array) -> Array:
    """Return per column the value that is off by the least factor."""
    return np.asarray(np.sqrt(values.min(axis=0) * values.max(axis=0)))
