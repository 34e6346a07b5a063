"""From [start] and a certified steady table to the gains of the start-up.

The early stages are the Kalman filter's own covariances: those with nothing lost, and then those
after the likeliest losses. Any other history goes on from the stage whose covariance is nearest to
its own, by a divergence that makes too small a covariance cost far more than too large a one. So
after a rare loss the start-up steps back, rather than leave a large error uncorrected.

The mean covariance under that very table then starts the late stages.
"""

import heapq
from dataclasses import dataclass, field

import numpy as np

from swobs.designer.analysis.kalman import propagate_covariance
from swobs.designer.arrays import (
    Array,
    Flags,
    Indices,
    Matrix,
    round_for_target,
    spectral_radius,
    transpose_each,
)
from swobs.designer.errors import InputError
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.methods.dropout.moments import (
    ErrorRecursion,
    Moments,
    inverse_covariance,
    kalman_gain,
    positive_part,
)
from swobs.designer.methods.dropout.startup import StartUp, case_arrivals
from swobs.designer.model.ranges import signal_sizes
from swobs.designer.model.start import start_sigma

LARGE = 1e4
"""The uncertainty of a name that start.sigma leaves out, over its steady one."""
_LARGEST = 1e15
"""Of start.sigma over the steady one. More would change no gain that a float64 can hold."""
_STEEP = 3.0
"""A stage is early until no later sample shrinks a variance by more than this factor."""
_SAME = 2.0
"""A stage serves a covariance that is nowhere more than this many times its own."""
_SETTLED = 1.15
"""The start-up ends once no variance is more than this many times the steady one."""
_GROWTH = 0.3
"""A late stage lasts this share of the samples before it."""
_MAX_LATE = 96
_BRANCH_BYTES = 1024
_BRANCHES = (16, 64)
"""The gains for histories with a loss take so many bytes, and up to 11 times that if losses are
common. But they are no fewer or more than these."""
_RARE = 1e-5
"""A history that is less likely gets no gain of its own."""
_LEAST_CHANCE = 0.01
"""At switch-on every loss is taken to be this likely, and one that has begun to go on."""
_GOES_ON = 0.6
_WAIT = 128
"""The samples that a loss which goes on is taken to last."""
_UNFINISHED = 1e-6
"""The share of typical starts that may run out of patience."""
_PATIENCE = (50, 2000)
_ROUNDING = 1e-12
"""The share of each variance that rounding adds in a sample."""


@dataclass(frozen=True, eq=False)
class StartUpPlan:
    """A start-up, and the covariances of the corrected error that it gives."""

    table: StartUp
    corrected: list[Matrix]
    """Per stage. For an early one, it is that after a sample with no loss."""
    after_loss: list[Matrix]
    """Per early stage."""


def start_covariance(design: DropoutDesign, steady: Matrix, scales: Array) -> Matrix:
    """Return the covariance of z that [start] gives, in the observer's coordinates.

    `scales` stands in for the steady deviation of an entry of z that has none.
    """
    model, plant, to_spec = design.model, design.plant, np.eye(len(steady))
    to_spec[model.state, model.state] = model.basis
    usual = np.sqrt(np.abs(np.diag(to_spec @ steady @ to_spec.T)))
    usual = np.where(usual > 0, usual, np.abs(to_spec) @ scales)
    named, sizes = slice(model.disturbance.stop), signal_sizes(design.spec, plant)
    ranges = [sizes.get(name, 0.0) for name in (plant.states + plant.disturbances)[named]]
    given = start_sigma(design.spec, plant)[named]
    sigma = np.where(np.isnan(given), np.maximum(LARGE * usual[named], ranges), given)
    ratio = np.minimum(sigma / usual[named], _LARGEST)
    # A slope or a quadrature is as uncertain, beside its steady error, as its disturbance.
    owned = ratio[model.disturbance] @ (model.Az[model.disturbance, model.auxiliary] != 0)
    factor = np.diag(usual * np.append(ratio, owned))
    factor[model.state] = design.working_plant.inverse_basis @ factor[model.state]
    return np.asarray(factor @ factor.T)


def plan_start_up(typical: ErrorRecursion, steady: Moments, first: Matrix) -> StartUpPlan:
    """Return the start-up from the covariance `first`."""
    design, riccati = typical.design, _Riccati(typical.design, steady.total)
    *chain, last = riccati.steep_part(first, least=1)
    early = _EarlyStages(riccati, list(chain), last)
    following = early.following()
    patience = _patience(following, riccati.chances)
    *means, last = early.mean_covariances(following, patience)
    late = _late_stages(typical, steady, riccati, last, len(chain))
    gains, row = list(early.gains), list(early.row)
    for stage in late:
        added, is_safe = _rounded(design, stage.added), _safe_cases(design, stage)
        row.append(np.where(is_safe, len(gains), len(gains) + 1))
        gains += [added, np.zeros_like(added)]
    distinct, places = np.unique(np.array(gains)[np.ravel(row)], axis=0, return_inverse=True)
    table = StartUp(
        gains=distinct,
        row=places.reshape(len(row), -1),
        following=following,
        patience=patience,
        lengths=[stage.length for stage in late],
    )
    complete, after_loss = zip(*map(early.corrected, range(len(means)), means), strict=True)
    return StartUpPlan(table, [*complete, *(stage.corrected for stage in late)], list(after_loss))


class _Riccati:
    """The Kalman filter's recursion for each loss case, and the comparison of covariances."""

    def __init__(self, design: DropoutDesign, steady: Matrix) -> None:
        self.design, self.arrives = design, case_arrivals(design.losses)
        unserved = len(self.arrives) - design.losses.count
        self.chances = np.pad(design.losses.probabilities, (0, unserved))
        self.lasting = np.pad(design.losses.sustainable, (0, unserved))
        self._R = design.noise.sensor**2
        self._floor = 1e-3 * steady + np.diag(1e-9 * steady.diagonal() + 1e-200)

    def gain(self, P: Matrix, case: int) -> Matrix:
        """Return the Kalman gain, as the target holds it."""
        arrives = self.arrives[case]
        return _rounded(self.design, kalman_gain(P, self.design.Cz * arrives[:, None], self._R))

    def corrected(self, P: Matrix, K: Matrix, case: int) -> Matrix:
        """Return the covariance once the channels of a case have been used, with any gain."""
        K = K * self.arrives[case]
        after = propagate_covariance(P, np.eye(len(P)) - K @ self.design.Cz, K, self._R)
        rounding = _ROUNDING * np.abs(after.diagonal()) + 1e-15 * P.diagonal()
        return np.asarray(after + np.diag(rounding))

    def predicted(self, P: Matrix) -> Matrix:
        """Return the covariance that a corrected one leads to at the next sample."""
        return self.design.Az @ P @ self.design.Az.T + self.design.model.Q

    def steep_part(self, P: Matrix, least: int = 0) -> list[Matrix]:
        """Return the covariances with nothing lost, from P to that after the last steep sample."""
        chain = [P]
        for _ in range(2 * len(P) + 4):
            chain.append(self.predicted(self.corrected(chain[-1], self.gain(chain[-1], 0), 0)))
        steep = self.ratios(np.array(chain[:-1]), np.array(chain[1:])).max(axis=1) > _STEEP
        return chain[: int(np.flatnonzero(steep).max(initial=least - 1)) + 2]

    def ratios(self, P: Array, reference: Array) -> Array:
        """Return the generalised eigenvalues of P over `reference`. Either may be a stack."""
        reference = reference + self._floor
        scale = np.sqrt(np.abs(np.linalg.diagonal(reference)))[..., None]
        values, vectors = np.linalg.eigh(reference / scale / scale.swapaxes(-1, -2))
        T = vectors / scale / np.sqrt(values.clip(1e-14))[..., None, :]
        return np.asarray(
            np.linalg.eigvalsh(T.swapaxes(-1, -2) @ (P + self._floor) @ T).clip(1e-14)
        )

    def nearest(self, P: Matrix, stages: Array) -> tuple[int, Array]:
        """Return the stage of least Kullback-Leibler divergence from P, and P's `ratios` to it."""
        floored = stages + self._floor
        divergence = np.einsum("kij,ji->k", inverse_covariance(floored), P + self._floor)
        stage = int((divergence + np.linalg.slogdet(floored).logabsdet).argmin())
        return stage, self.ratios(P, stages[stage])


@dataclass(frozen=True, eq=False)
class _LateStage:
    length: int
    added: Matrix
    corrected: Matrix
    """The covariance at its middle."""


def _late_stages(
    typical: ErrorRecursion, steady: Moments, riccati: _Riccati, P: Matrix, elapsed: int
) -> list[_LateStage]:
    """Return the stages until the steady gains do as well, each with the gain of its middle."""
    stages: list[_LateStage] = []
    moments, usual = steady.with_covariance(P), steady.total.diagonal()
    while len(stages) < _MAX_LATE:
        now, recursion = moments.total, typical.with_best_added_gain(moments)
        is_steep = riccati.ratios(now, recursion.step(moments).total).max() > _SAME
        length = 1 if is_steep else max(int(_GROWTH * elapsed), 1)
        recursion = typical.with_best_added_gain(recursion.advance(moments, length // 2))
        middle = recursion.advance(moments, length // 2)
        later = recursion.advance(middle, length - length // 2)
        if not np.isfinite(later.total).all():
            break
        # From a start that is better known than the steady error, the Kalman gains rise.
        rises = later.total.diagonal() > 1.02 * now.diagonal()
        is_early = (rises & (_SETTLED**2 * now.diagonal() < usual)).any()
        excess = riccati.ratios(now, steady.total).max()
        has_stalled = riccati.ratios(now, later.total).max() < 1.001 and excess < _SAME
        if not is_early and (excess < _SETTLED or has_stalled):
            break
        stages.append(_LateStage(length, np.asarray(recursion.added), recursion.corrected(middle)))
        moments, elapsed = later, elapsed + length * (not is_steep)
    return stages


def _safe_cases(design: DropoutDesign, stage: _LateStage) -> Flags:
    """Return per case whether to add the gain: not if a loss that may last would then diverge."""
    losses, identity = design.losses, np.eye(len(design.Az))
    is_safe = np.ones(len(case_arrivals(losses)), bool)
    for s in np.flatnonzero(losses.sustainable)[1:]:
        h = 0
        for _ in design.memory:
            h = design.memory[h, s]
        K = design.K[h, s] + stage.added * losses.received[s]
        radius = spectral_radius((identity - K @ design.Cz) @ design.Az)
        is_safe[s] = radius < _SAME ** (1 / stage.length)
    return is_safe


@dataclass(eq=False)
class _EarlyStages:
    """Explores the histories of losses, the likeliest first."""

    riccati: _Riccati
    covariances: list[Matrix]
    """Predicted, per early stage. At first they are those with nothing lost."""
    last: Matrix
    """What those lead to. A history whose covariance is within it goes on to the late stages."""
    gains: list[Matrix] = field(default_factory=list)
    row: list[Indices] = field(default_factory=list)

    def __post_init__(self) -> None:
        riccati, chain = self.riccati, len(self.covariances)
        gain_bytes = riccati.design.Cz.size * np.dtype(riccati.design.spec.type).itemsize
        budget = _BRANCH_BYTES * (1 + 10 * (1 - riccati.chances[0]))
        self._most_gains = chain + int(np.clip(budget / gain_bytes, *_BRANCHES))
        self._next: list[list[int]] = []
        """Per early stage and case: an early stage, or -1 for the first late one."""
        self._waiting: set[tuple[int, int]] = set()
        """The stages, each with its case, that stand for a loss which goes on."""
        self._open: list[tuple[float, int, int]] = []
        for stage in range(chain):
            self._open_cases(stage, riccati.chances[0] ** stage, 0)
            self._next[stage][0] = stage + 1 if stage + 1 < chain else -1
        while self._open:
            negated, stage, case = heapq.heappop(self._open)
            P = self._correct(stage, case, -negated)
            if case or stage >= chain:
                self._next[stage][case] = self._after(stage, case, riccati.predicted(P), -negated)

    def following(self) -> Indices:
        """Return `StartUp.following`, with no unstable loop for a loss that may last."""
        early, found = len(self._next), np.array(self._next)
        following = np.where(found < 0, early, found)
        for case in np.flatnonzero(self.riccati.lasting).tolist():
            for stage in range(early):
                if self._loop_radius(following[:, case], stage, case) > 1 + 1e-6:
                    following[stage, case] = early
        return following

    def mean_covariances(self, following: Indices, patience: int) -> list[Matrix]:
        """Return the covariance that typical starts have in each early stage, and then after all.

        It is not the stage's own where histories share it. A stage that none reaches keeps that.
        """
        riccati, design, early = self.riccati, self.riccati.design, len(following)
        cases = np.flatnonzero(riccati.chances > _RARE**2)
        chances, targets = riccati.chances[cases], following[:, cases]
        K = np.array(self.gains)[np.array(self.row)[:, cases]] * riccati.arrives[cases, None]
        F, G = design.Az - design.Az @ K @ design.Cz, design.Az @ K * design.noise.sensor
        added = G @ transpose_each(G) + design.model.Q
        share, P = np.eye(early + 1)[0], np.zeros((early + 1, *self.last.shape))
        P[0] = self.covariances[0]
        visits, total = share.copy(), P.copy()
        for _ in range(patience):
            moved = (
                F @ P[:early, None] @ transpose_each(F) + share[:early, None, None, None] * added
            )
            before, share, P = share[:early], np.zeros_like(share), np.zeros_like(P)
            np.add.at(P, targets, chances[:, None, None] * moved)
            np.add.at(share, targets, np.outer(before, chances))
            visits, total = visits + share, total + P
            if share[:early].sum() < _UNFINISHED:
                break
        own = [*self.covariances, self.last]
        return [
            positive_part(sums / count) if count and np.isfinite(sums).all() else default
            for sums, count, default in zip(total, visits, own, strict=True)
        ]

    def corrected(self, stage: int, P: Matrix) -> tuple[Matrix, Matrix]:
        """Return what a stage makes of P: with nothing lost, and on average with something."""
        riccati, rows = self.riccati, enumerate(self.row[stage].tolist())
        found = [riccati.corrected(P, self.gains[row], case) for case, row in rows]
        weights = riccati.chances + _RARE * ~riccati.arrives.any(axis=1)
        return found[0], np.average(found[1:], axis=0, weights=weights[1:])

    def _loop_radius(self, following: Indices, first: int, case: int) -> float:
        """Return the error's growth per turn of the loop through `first`, or 0 if there is none."""
        design, stage = self.riccati.design, first
        F = identity = np.eye(len(design.Az))
        for _ in following:
            K = self.gains[self.row[stage][case]] * self.riccati.arrives[case]
            F, stage = design.Az @ (identity - K @ design.Cz) @ F, following[stage]
            if stage == first:
                return spectral_radius(F)
            if stage >= len(following):
                break
        return 0.0

    def _open_cases(self, stage: int, chance: float, last_case: int) -> None:
        riccati, P = self.riccati, self.covariances[stage]
        chances = np.maximum(riccati.chances, _LEAST_CHANCE)
        if last_case:
            chances[last_case] = max(chances[last_case], _GOES_ON)
        self.row.append(np.full(len(chances), len(self.gains)))
        self.gains.append(riccati.gain(P, 0))
        self._next.append([-1] * len(chances))
        for case, each in enumerate(chances.tolist()):
            # A stage is of use only with the complete samples that follow it, so those come first.
            heapq.heappush(self._open, (-chance * (each if case else 1.0), stage, case))

    def _correct(self, stage: int, case: int, chance: float) -> Matrix:
        """Return the corrected covariance, with a gain for this case alone if that is worth it."""
        riccati, P = self.riccati, self.covariances[stage]
        found = riccati.corrected(P, self.gains[self.row[stage][0]], case)
        if case and self._has_room(chance) and riccati.arrives[case].any():
            K = riccati.gain(P, case)
            if riccati.ratios(found, best := riccati.corrected(P, K, case)).max() > _SAME:
                self.row[stage][case], found = len(self.gains), best
                self.gains.append(K)
        return found

    def _after(self, stage: int, case: int, P: Matrix, chance: float) -> int:
        """Return where a sample leads. A stage that waits out a loss must cover a long one too."""
        riccati, found = self.riccati, self._stage_for(P, stage, case, chance)
        if found != stage or not case or (stage, case) in self._waiting:
            return found
        later = P
        for _ in range(_WAIT):
            following = riccati.predicted(riccati.corrected(later, riccati.gain(later, case), case))
            if riccati.ratios(following, P).max() > LARGE:
                break
            later = following
        found = self._stage_for((P + later) / 2, stage, case, chance)
        self._waiting.add((found, case))
        return found

    def _stage_for(self, P: Matrix, stage: int, case: int, chance: float) -> int:
        """Return the stage for the P after a sample: -1, or an early one, which may be new."""
        is_within = self.riccati.ratios(P, self.last).max() < _SAME
        if is_within or (not case and len(self.riccati.steep_part(P)) == 1):
            return -1
        # Samples with no loss must never lead in a circle.
        known = [i for i in range(len(self._next)) if case or not self._leads_to(i, stage)]
        stages = np.array([*(self.covariances[i] for i in known), self.last])
        nearest, ratios = self.riccati.nearest(P, stages)
        is_alike = ratios.min() > 1 / _SAME and ratios.max() < _SAME
        if not is_alike and self._has_room(chance):
            self.covariances.append(P)
            self._open_cases(len(self._next), chance, case)
            return len(self._next) - 1
        return [*known, -1][nearest]

    def _leads_to(self, stage: int, other: int) -> bool:
        """Return whether samples with no loss take one stage to the other, as far as is known."""
        while stage >= 0 and stage != other:
            stage = self._next[stage][0]
        return stage == other

    def _has_room(self, chance: float) -> bool:
        return len(self.gains) < self._most_gains and chance > _RARE


def _patience(following: Indices, chances: Array) -> int:
    """Return the samples within which nearly every typical start has left the early stages."""
    early, (least, most) = len(following), _PATIENCE
    left = np.eye(early)[0]
    for samples in range(1, most):
        left = np.bincount(following.ravel(), np.outer(left, chances).ravel(), early)[:early]
        if left.sum() < _UNFINISHED:
            return max(samples, least + early)
    return most


def _rounded(design: DropoutDesign, K: Matrix) -> Matrix:
    if not np.isfinite(K).all():
        raise InputError("The start-up gains overflow. Lower start.sigma, or change the units.")
    return round_for_target("A start-up gain", K, design.spec.type)
