"""The search for a certificate: the knots of each regime, and a bound P on its covariance."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.linalg

from swobs.designer.arrays import Array, Indices, Matrix, spectral_radius, transpose_each
from swobs.designer.errors import CheckError
from swobs.designer.methods.sensors.certificate import (
    ErrorSteps,
    Knots,
    Norm,
    Regime,
    Steps,
    log_gains,
    normal_corrections,
    regime_rate,
    term_weights,
)
from swobs.designer.methods.sensors.filtering import FilterProblem
from swobs.designer.numerics.covariance_bounds import Conditions, least_bounds

_SLOWEST_SHARE = 0.01
_FASTER_SHARES = (0.6, 0.3, 0.1, 0.03)
"""Of the Kalman filter's slowest rate: the decays that are tried."""
_OUTAGE_GROWTHS = (2, 8, 32, 256, 4096)
"""The logarithms of the growth that is tried for the longest outage, beyond the plant's own."""
_MARGIN = 0.02
"""What each step must have to spare, as a share of its rate."""
_SMOOTH = 0.25
"""How far A^k may be from I over a piece, before the piece is worth halving."""
_MAX_PIECES = 48
_MAX_UNKNOWNS = 1600
_MAX_CONDITIONS = 700
"""Of one program, beyond which no piece is halved.""" 


class NormSearch:
    """Finds the norms of one observer. `effort` multiplies the size of each program."""

    def __init__(self, steps: ErrorSteps, problem: FilterProblem, effort: float = 1.0) -> None:
        self._steps, self._problem, self._effort = steps, problem, effort
        self.was_rounding = False
        """Whether a norm was found that fails only for the rounding of each step."""

    def slowest(self, bursts: Sequence[int], decay: float | None) -> Regime | None:
        """Return a norm for normal traffic with about the least decay that will do."""
        least = -math.log(decay) * 1.001 if decay else _SLOWEST_SHARE * self._problem.slowest_rate
        found = self._solve(0, bursts, [-least], self._problem.basis)
        return found or (self.fastest(bursts, decay) if self.was_rounding else None)

    def fastest(self, bursts: Sequence[int], decay: float | None) -> Regime | None:
        """Return a norm for normal traffic with a good decay, if that is faster than `decay`."""
        rates = [-share * self._problem.slowest_rate for share in _FASTER_SHARES]
        wanted = [rate for rate in rates if rate < math.log(decay or 1.0)]
        return self._solve(0, bursts, wanted, self._problem.basis)

    def for_outage(
        self, absent: int, bursts: Sequence[int], known: dict[int, Regime]
    ) -> Regime | None:
        """Return a norm for these absent sensors, which is nowhere larger than the known ones'."""
        steps, problem = self._steps, self._problem
        flow = problem.flow(problem.everyone & ~absent)
        members = [i for i in range(len(steps.sensors)) if absent >> i & 1]
        longest = min(steps.sensors[i].longest_gap for i in members)
        normal = self._mean_bound(known[0])
        covariance = flow[
            min(longest, 8 / problem.slowest_rate if math.isinf(longest) else longest)
        ].apply(normal)
        step, identity = flow[1], np.eye(len(normal))
        own = spectral_radius(np.linalg.solve((identity + covariance @ step.S).T, step.A.T))
        own = math.log(max(own, 1e-3))
        rates = [max(own, 0.0) + growth / longest for growth in _OUTAGE_GROWTHS]
        if math.isinf(longest):
            rates = [share * own for share in (*_FASTER_SHARES[1:], _SLOWEST_SHARE) if own < 0]
        root = np.linalg.cholesky(covariance + normal + 1e-13 * np.diag(covariance.diagonal()))
        found = self._solve(absent, bursts, rates, problem.basis @ root, normal)
        if found is None:
            return None
        # Any multiple of P serves as well. Take the one at which falling silent costs nothing.
        excess = -math.inf
        for i in members:
            norms = Norm(known[absent & ~(1 << i)], steps), Norm(found, steps)
            excess = max(excess, log_gains(steps.silences(i, norms[0].knots), *norms)[0])
        return found.model_copy(update={"whitening": found.whitening * math.exp(-excess)})

    def _mean_bound(self, regime: Regime) -> Matrix:
        """Return a regime's mean P, in the problem's coordinates."""
        knots = Norm(regime, self._steps).knots
        weights = term_weights(knots, self._steps.corners(knots)).mean(axis=0)
        back = np.linalg.inv(regime.whitening @ self._problem.basis)
        return np.asarray(back @ np.tensordot(weights, regime.terms, 1) @ back.T)

    def _solve(
        self,
        absent: int,
        bursts: Sequence[int],
        rates: Iterable[float],
        basis: Matrix,
        least: Matrix | None = None,
    ) -> Regime | None:
        """Return the norm for the first of these log decays that is proved, in this basis of z."""
        steps, problem, identity = self._steps, self._problem, np.eye(len(basis))
        W = scipy.linalg.solve_triangular(basis, identity, lower=True)
        into, knots = W @ problem.basis, self._knots(absent, bursts, W @ steps.A @ basis)
        corners = term_weights(knots, steps.corners(knots))
        floor = 1e-3 * identity if least is None else into @ least @ into.T + 1e-6 * identity

        def conditions(each: Steps, noise: Array, decay: float = 1.0) -> tuple[Array, ...]:
            before, after = (term_weights(knots, points) for points in (each.before, each.after))
            return after, before, (W @ each.F @ basis / decay)[each.label], noise[each.label]

        for rate in rates:
            margin = _MARGIN * min(abs(rate), 1.0) * identity
            noise = (into @ problem.Q @ into.T + margin)[None]
            parts = [conditions(steps.predictions(knots), noise, math.exp(rate))]
            for i, uses, corrections in normal_corrections(steps, absent, knots, bursts):
                K = W @ np.array([steps.tables[i].gain(row, age) for row, age, _, _ in uses])
                noise = K @ problem.channels[i].R @ transpose_each(K) + margin
                parts.append(conditions(corrections, noise))
            positive = np.tile(floor, (len(corners), 1, 1))
            parts.append((corners, 0 * corners, 0 * positive, positive))
            stacked = Conditions(*map(np.concatenate, zip(*parts, strict=True)))
            if (terms := least_bounds(stacked, corners.mean(axis=0))) is None:
                continue
            regime = Regime(absent=absent, knots=list(knots.values()), whitening=W, terms=terms)
            try:
                proved = regime_rate(steps, Norm(regime, steps), bursts)
            except CheckError:
                continue
            if proved < (rate / 2 if rate < 0 else math.inf):
                return regime
            self.was_rounding = True
        return None

    def _knots(self, absent: int, bursts: Sequence[int], A: Matrix) -> Knots:
        """Return knots, most where the plant moves far between two, within the program's budget."""
        steps, entries = self._steps, len(A) * (len(A) + 1) // 2
        values = np.linalg.eigvals(A)

        def motion(length: int) -> float:
            """Return how far the plant turns or shears, less what it merely forgets."""
            power = np.linalg.matrix_power(A, length)
            turn = length * np.abs(np.angle(values))[np.abs(values) ** length > 0.1].max(initial=0)
            return max(float(np.linalg.norm(power, 2)) - 1, float(turn))

        def with_pieces(pieces: dict[int, int]) -> dict[int, Indices]:
            return {i: self._spaced(i, bursts[i], count) for i, count in pieces.items()}

        pieces = dict.fromkeys(steps.present(absent), 1)
        growing = set(pieces)
        while growing:
            knots = with_pieces(pieces)
            needs = {i: motion(int(np.diff(knots[i]).max())) for i in growing}
            i = max(needs, key=needs.__getitem__)
            finer = pieces | {i: pieces[i] + max(pieces[i] // 3, 1)}
            trial = with_pieces(finer)
            corners = math.prod(map(len, trial.values()))
            count = math.prod(2 * len(each) - 2 for each in trial.values()) + sum(
                corners
                // len(each)
                * len(steps.tables[j].ages)
                * (2 * steps.tables[j].live + len(each))
                for j, each in trial.items()
            )
            if (
                needs[i] * self._effort < _SMOOTH
                or finer[i] > min(_MAX_PIECES * self._effort, knots[i][-1] - knots[i][0])
                or count * max(entries / 20, 1) > _MAX_CONDITIONS * self._effort
                or sum(finer.values()) * entries > _MAX_UNKNOWNS
            ):
                growing.remove(i)
            else:
                pieces = finer
        return with_pieces(pieces)

    def _spaced(self, i: int, burst: int, pieces: int) -> Indices:
        """Return even knots over normal traffic, and one more for the gaps that are longer."""
        table, sensor = self._steps.tables[i], self._steps.sensors[i]
        normal = min(sensor.ages[1] + sensor.gap_after(burst), table.top)
        knots = np.linspace(table.hold, normal, pieces + 1).round().astype(np.int64)
        return np.union1d(knots, [table.top])
