"""The search for a certificate: the knots of each regime, and a bound P on its covariance."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np
import scipy.linalg

from swobs.designer.arrays import Array, Matrix, transpose_each
from swobs.designer.errors import CheckError
from swobs.designer.methods.sensors.certificate import (
    Norm,
    Regime,
    fastest_rate,
    log_gains,
    regime_rate,
    term_weights,
)
from swobs.designer.methods.sensors.filtering import FilterProblem
from swobs.designer.methods.sensors.steps import ErrorSteps, Knots, Steps
from swobs.designer.numerics.covariance_bounds import Conditions, least_bounds
from swobs.designer.progress import Progress

_SLOWEST_SHARE = 0.01
_FASTER_SHARES = (0.8, 0.6, 0.4, 0.25, 0.15, 0.08, 0.03)
"""Of the Kalman filter's slowest rate: the decays that are tried."""
_OUTAGE_GROWTHS = (2, 8, 32, 256, 4096)
"""The logarithms of the growth that is tried for the longest outage, beyond the plant's own."""
_MARGIN = 0.02
"""What each step must have to spare, as a share of its rate."""
_SMOOTH = 0.25
"""How far A^k may be from I over a piece, before the piece is worth halving."""
_MAX_PIECES = 128
_MAX_UNKNOWNS = 1000
_ECHO_ROUNDS = 4
_ECHO_ROOM = 1.5
_MAX_CONDITIONS = 700
"""Of one program, beyond which no piece is halved."""


class NormSearch:
    """Finds the norms of one observer. `effort` multiplies the size of each program.

    With more than 1, a regime's P may also be joint, if that fits.
    """

    def __init__(self, steps: ErrorSteps, problem: FilterProblem, effort: float) -> None:
        self._steps, self._problem, self._effort = steps, problem, effort
        self.was_rounding = False
        """Whether a norm was found that fails only for the rounding of each step."""

    def for_all_regimes(self, decay: float | None, progress: Progress) -> list[Regime] | None:
        """Return a norm for each regime, with at least this decay in normal traffic, or None."""
        known: dict[int, Regime] = {}
        for done, absent in enumerate(self._steps.regimes):
            progress("Certifying", done, len(self._steps.regimes))
            regime = self._for_outage(absent, known) if absent else self._for_normal_traffic(decay)
            if regime is None:
                return None
            known[absent] = regime
        return list(known.values())

    def _for_normal_traffic(self, decay: float | None) -> Regime | None:
        """Return a norm with a good decay, and at least this one. The slowest is tried first."""
        if decay and math.log(decay) * 1.001 < fastest_rate(self._steps):
            return None
        own = min(self._problem.slowest_rate, -fastest_rate(self._steps))
        basis = self._problem.basis
        least = -math.log(decay) * 1.001 if decay else _SLOWEST_SHARE * own
        best = self._solve(0, [-least], basis)
        rates = [-share * own for share in _FASTER_SHARES if share * own > least]
        if best is None:  # a faster decay leaves more room for rounding
            return self._solve(0, rates[::2], basis) if self.was_rounding else None
        while rates:
            middle = len(rates) // 2
            found = self._solve(0, [rates[middle]], basis)
            best, rates = (found, rates[:middle]) if found else (best, rates[middle + 1 :])
        return best

    def _for_outage(self, absent: int, known: Mapping[int, Regime]) -> Regime | None:
        """Return a norm for these absent sensors, given those for fewer."""
        steps, problem = self._steps, self._problem
        present = problem.everyone & ~absent
        members = [i for i in range(len(steps.sensors)) if absent >> i & 1]
        longest = min(steps.sensors[i].longest_gap for i in members)
        normal = self._mean_bound(known[0])
        span = 8 / problem.slowest_rate if math.isinf(longest) else longest
        covariance = problem.flow(present)[span].apply(normal)
        own = max(problem.growth_rate(present, covariance), fastest_rate(steps))
        rates = [max(own, 0.0) + growth / longest for growth in _OUTAGE_GROWTHS]
        if math.isinf(longest):
            rates = [share * own for share in (*_FASTER_SHARES[2::2], _SLOWEST_SHARE) if own < 0]
        root = np.linalg.cholesky(covariance + normal + 1e-13 * np.diag(covariance.diagonal()))
        if (found := self._solve(absent, rates, problem.basis @ root, normal)) is None:
            return None
        # Any multiple of P serves as well. Take the one at which falling silent costs nothing.
        excess, after = -math.inf, Norm(found, steps)
        for i in members:
            before = Norm(known[absent & ~(1 << i)], steps)
            excess = max(excess, log_gains(steps.silences(i, before.knots), before, after)[0])
        return found.model_copy(update={"whitening": found.whitening * math.exp(-excess)})

    def _mean_bound(self, regime: Regime) -> Matrix:
        """Return a regime's mean P, in the problem's coordinates."""
        roots = np.linalg.inv(Norm(regime, self._steps).at_corners @ self._problem.basis)
        return np.asarray((roots @ transpose_each(roots)).mean(axis=0))

    def _solve(
        self, absent: int, rates: Iterable[float], basis: Matrix, least: Matrix | None = None
    ) -> Regime | None:
        """Return the norm for the first of these log decays that is proved, in this basis of z.

        Its P is at least `least`. An echo grows with P, so the two are found in turn.
        """
        steps, echoing = self._steps, [i for i in self._steps.echoes if not absent >> i & 1]
        for rate in rates:
            echoes: dict[int, Array] = {}
            # The echo's share must be less than what a period's decay can spare.
            periods = [steps.sensors[i].period for i in echoing]
            share = min(self._problem.slowest_rate * min(periods, default=1) / 4, 0.25)
            for _ in range(_ECHO_ROUNDS):
                regime = self._least_bound(absent, rate, basis, least, echoes, share)
                if regime is None:
                    break
                try:
                    norm = Norm(regime, steps)
                except CheckError:
                    break
                if all(i in echoes and (norm.echo(i) <= echoes[i]).all() for i in echoing):
                    if regime_rate(norm) < (rate / 2 if rate < 0 else math.inf):
                        return regime
                    self.was_rounding = True
                    break
                echoes = {i: _ECHO_ROOM * norm.echo(i) for i in echoing}
                if absent == 0:  # P is then far larger where only the late sensor sees
                    basis = self._basis_for_echoes(norm, echoes, share)
        return None

    def _basis_for_echoes(self, norm: Norm, echoes: Mapping[int, Array], share: float) -> Matrix:
        """Return a basis of z in which the P that these echoes call for is roughly I."""
        basis, corrections = self._problem.basis, self._steps.normal_corrections(0, norm.knots)
        P = np.eye(len(basis))
        for i, each in zip(norm.knots, corrections, strict=True):
            if i in echoes:
                pushed = np.linalg.inv(basis) @ (np.asarray(each.gains)[0] * echoes[i])
                P += pushed @ pushed.T / share**2 / 8
        return np.asarray(basis @ np.linalg.cholesky(P))

    def _least_bound(
        self,
        absent: int,
        rate: float,
        basis: Matrix,
        least: Matrix | None,
        echoes: Mapping[int, Array],
        share: float,
    ) -> Regime | None:
        """Return the least P that bounds the error's covariance, with room for this decay."""
        steps, problem, identity = self._steps, self._problem, np.eye(len(basis))
        W = scipy.linalg.solve_triangular(basis, identity, lower=True)
        (knots, is_joint), into = self._knots(absent, W @ steps.A @ basis), W @ problem.basis
        margin = _MARGIN * min(abs(rate), 1.0) * identity

        def conditions(each: Steps, noise: Array, decay: float) -> tuple[Array, ...]:
            before, after = (term_weights(knots, at, is_joint) for at in (each.before, each.after))
            F = W @ each.F @ basis / decay
            return after, before, F[each.label], (noise + margin)[each.label]

        noise = into @ problem.Q @ into.T
        parts = [conditions(steps.predictions(knots), noise[None], math.exp(rate))]
        for i, each in zip(knots, steps.normal_corrections(absent, knots), strict=True):
            K, R, decay = W @ np.asarray(each.gains), problem.channels[i].R, 1.0
            if i in echoes:  # the solver may leave half of any noise
                R, decay = R + np.diag(2 * len(R) * echoes[i] ** 2 / share), math.sqrt(1 - share)
            parts.append(conditions(each, K @ R @ transpose_each(K), decay))
        corners = term_weights(knots, steps.corners(knots), is_joint)
        floor = 1e-3 * identity if least is None else into @ least @ into.T + 1e-6 * identity
        floors = np.tile(floor, (len(corners), 1, 1))
        parts.append((corners, 0 * corners, 0 * floors, floors))
        stacked = Conditions(*map(np.concatenate, zip(*parts, strict=True)))
        if (terms := least_bounds(stacked, corners.mean(axis=0))) is None:
            return None
        return Regime(
            absent=absent,
            knots=list(knots.values()),
            whitening=W,
            terms=terms,
            is_joint=is_joint,
            echo_share=share if echoes else 0.5,
        )

    def _knots(self, absent: int, A: Matrix) -> tuple[Knots, bool]:
        """Return even knots, most where the plant moves far, and whether P is to be joint."""
        steps, entries = self._steps, len(A) * (len(A) + 1) // 2
        values, pieces = np.linalg.eigvals(A), dict.fromkeys(steps.present(absent), 1)
        spans = {i: (steps.tables[i].hold, steps.tables[i].top) for i in pieces}
        lengths = {i: top - hold for i, (hold, top) in spans.items()}
        is_joint = self._effort > 1 < len(pieces) and 3 ** len(pieces) * entries <= _MAX_UNKNOWNS

        def motion(length: int) -> float:
            """Return how far the plant turns or shears, less what it merely forgets."""
            turn = length * np.abs(np.angle(values))[np.abs(values) ** length > 0.1].max(initial=0)
            return max(float(np.linalg.norm(np.linalg.matrix_power(A, length), 2)) - 1, float(turn))

        def fits(trial: Mapping[int, int]) -> bool:
            corners = math.prod(each + 1 for each in trial.values())
            count = math.prod(min(2 * each, lengths[j]) for j, each in trial.items())
            for j, each in trial.items():
                uses = len(steps.tables[j].ages) * (2 * steps.tables[j].live + each)
                count += corners // (each + 1) * uses
            return (
                count * max(entries / 20, 1) <= _MAX_CONDITIONS * self._effort
                and (corners if is_joint else sum(trial.values())) * entries <= _MAX_UNKNOWNS
            )

        growing = set(pieces)
        while growing:
            needs = {i: motion(math.ceil(lengths[i] / pieces[i])) for i in growing}
            i = max(needs, key=needs.__getitem__)
            finer = min(pieces[i] + max(pieces[i] // 4, 1), lengths[i], _MAX_PIECES)
            if (
                needs[i] * self._effort > _SMOOTH
                and finer > pieces[i]
                and fits(pieces | {i: finer})
            ):
                pieces[i] = finer
            else:
                growing.remove(i)
        knots = {i: np.linspace(*spans[i], pieces[i] + 1).round().astype(np.int64) for i in pieces}
        return knots, is_joint
