"""From a spec to the renewal law with tuned gains, rounded for the target and certified.

MERGED: The renewal law with its noise, in coordinates in which all is of size 1.

MERGED: The gains Lx and Ld of least expected error under the typical noise and losses.

The gains see only the residual, so no Riccati equation gives them. The iteration is that of
Anderson and Moore for output feedback: with the covariance and the cost to go held fixed, each
loss set has a best gain, and a step towards it lowers the error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np
from scipy.linalg import block_diag

from swobs.designer.analysis.certificates import stated_decay
from swobs.designer.analysis.covariance import cost_to_go, mixed, settled_covariance
from swobs.designer.arrays import Array, Matrix, transposed
from swobs.designer.errors import DesignError
from swobs.designer.methods.dropout.problem import (
    Problem,
    Task,
    rescaled,
    task_of,
    with_even_weight,
)
from swobs.designer.methods.renewal.design import (
    COEFFICIENTS,
    RenewalDesign,
    state_bound,
    state_factors,
    typical_bound,
    typical_factors,
)
from swobs.designer.methods.renewal.feasibility import require_applicable
from swobs.designer.methods.renewal.law import Law, decoupling_gains
from swobs.designer.model.noise import assumed_levels
from swobs.designer.numerics.solvers import descend
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

FLOOR = 1e-7
"""A variance or weight that keeps the matrices regular, where all is of size 1."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """The law in the coordinates of a problem in (x, d), whose basis keeps x and d apart."""

    problem: Problem
    users_M: Array

    @cached_property
    def law(self) -> Law:
        """The law in these coordinates."""
        problem, n = self.problem, self.users_M.shape[1]
        M = np.linalg.solve(problem.basis[:n, :n], self.users_M) * problem.y_unit
        return Law(problem.A[:n, :n], problem.A[:n, n:], problem.C[:, :n], M, problem.losses)

    @property
    def basis(self) -> Matrix:
        """The user's z is this matrix times the z of `law`."""
        n = len(self.law.A)
        x, d = self.problem.basis[:n, :n], self.problem.basis[n:, n:]
        return np.asarray(block_diag(x, x, d, d))

    def gains_from(self, users_L: Array) -> Array:
        """Return the user's gains in these coordinates."""
        return np.asarray(np.linalg.solve(self.problem.basis, users_L) * self.problem.y_unit)

    @cached_property
    def estimate_errors(self) -> tuple[Array, Array]:
        """Per loss set, how z and how the sensor noise enter the errors of xh and dh."""
        law, q = self.law, self.law.Bd.shape[1]
        below = ((0, 0), (0, q), (0, 0))
        E = np.pad(law.state_errors(), below)
        E[:, -q:, -q:] = np.eye(q)
        return E, np.pad(-law.M, below)

    @cached_property
    def residuals(self) -> tuple[Array, Array]:
        """Per loss set, how z and how the sensor noise enter C xh - y, where y arrives."""
        law, received = self.law, self.law.losses.received[:, :, None]
        of_noise = law.C @ law.M - np.eye(len(law.C))
        return received * (-law.C @ law.state_errors()), received * of_noise

    def noise_inputs(self, L: Array) -> Array:
        """Return per loss set how the sensor noise enters the next z."""
        inputs = self.law.corrected @ L @ self.residuals[1]
        inputs[:, : len(self.law.A)] = -self.law.A @ self.law.M
        return inputs

    @cached_property
    def process_noise(self) -> Matrix:
        """The covariance that w and the change in d add to z."""
        (n, q), Q = self.law.Bd.shape, self.problem.Q
        return np.asarray(block_diag(Q[:n, :n], FLOOR * np.eye(n + q), Q[n:, n:]))


_MOST_STAGES = 40
_STEPS_PER_STAGE = 4
_MOST_STEPS = 300
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Performance:
    """Gains, and their errors if z were also multiplied by `discount` at every sample."""

    L: Array
    discount: float
    before: Array
    """Per loss set, the covariance of z."""
    covariance: Matrix
    """That of the errors of xh and dh."""
    J: float


def performance(tuning: Tuning, L: Array, discount: float = 1.0) -> Performance | None:
    """Return how the gains do, or None if the error's variance diverges."""
    problem, inputs = tuning.problem, tuning.noise_inputs(L)
    added = inputs * problem.R @ transposed(inputs)
    added += FLOOR * (feeds := tuning.law.corrected @ L) @ transposed(feeds)
    F = discount * tuning.law.error_matrices(L)
    settled = settled_covariance(problem.chain, F, discount**2 * added + tuning.process_noise)
    if settled is None:
        return None
    before, (E, V) = mixed(problem.chain.situation_before, settled), tuning.estimate_errors
    errors = E @ before @ transposed(E) + V * problem.R @ transposed(V)
    covariance = np.tensordot(problem.chain.entry_share, errors, 1)
    return Performance(L, discount, before, covariance, float(np.vdot(covariance, problem.W)))


def least_error(tuning: Tuning, tick: Callable[[], None]) -> tuple[Tuning, Array] | None:
    """Return the gains and their coordinates, or None if none of finite error were found.

    Zero gains have a finite error under a strong discount, which is then lifted in stages.
    """
    problem = tuning.problem
    L: Array = np.zeros((problem.losses.count, *problem.C.T.shape))
    trials = (performance(tuning, L, 0.9 / 2**halvings) for halvings in range(40))
    best, users_problem = next(filter(None, trials), None), problem
    for _ in range(_MOST_STAGES):
        if best is None:
            break
        best = _improved(tuning, best, _STEPS_PER_STAGE, tick)
        users_problem, tuning, L = _whitened(users_problem, tuning, best)
        if best.discount == 1 and (start := performance(tuning, L)):
            return tuning, _improved(tuning, start, _MOST_STEPS, tick).L
        gap = 1 - best.discount
        shares = (0, 0.01, 0.1, 0.3, 0.5, 0.75, 0.9, 0.97, 1)
        best = next(filter(None, (performance(tuning, L, 1 - gap * s) for s in shares)), None)
    return None


def _whitened(problem: Problem, old: Tuning, best: Performance) -> tuple[Problem, Tuning, Array]:
    """Move to coordinates in which the errors of xh and of dh each have the covariance I."""
    n, P = len(old.law.A), best.covariance
    problem = rescaled(problem, block_diag(P[:n, :n], P[n:, n:]))
    new = Tuning(with_even_weight(problem), old.users_M)
    return problem, new, new.gains_from(old.problem.users_gains(best.L)[0])


def _improved(
    tuning: Tuning, best: Performance, steps: int, tick: Callable[[], None]
) -> Performance:
    def trials(at: Performance) -> Iterator[Performance | None]:
        tick()
        step = _step(tuning, at)
        return (performance(tuning, at.L + step / 2**i, at.discount) for i in range(12))

    return descend(best, trials, steps, _TOLERANCE)


def _step(tuning: Tuning, present: Performance) -> Array:
    """Return per loss set the change to the best gain, were all else to stay as it is."""
    problem, law, L = tuning.problem, tuning.law, present.L
    F, (E, _), (H, V) = law.error_matrices(L), tuning.estimate_errors, tuning.residuals
    cost = transposed(E) @ problem.W @ E + FLOOR * np.eye(law.size)
    later = cost_to_go(problem.chain, present.discount * F, cost)
    if later is None:  # at the very edge of stability
        return np.zeros_like(L)
    weights = law.corrected.T @ mixed(problem.chain.situation_after, later)
    seen, noise = present.before @ transposed(H), transposed(V * problem.R)
    residual = H @ seen + V @ noise + FLOOR * np.eye(len(law.C))
    joint = F @ seen + tuning.noise_inputs(L) @ noise + FLOOR * law.corrected @ L
    return -np.linalg.solve(weights @ law.corrected, weights @ joint) @ np.linalg.inv(residual)


_WAY_OUT = 'Lower loss.rate, or set observer.method = "do" or "hybrid".'


def design_renewal(spec: Spec, progress: Progress) -> RenewalDesign:
    """Return the law with the gains of least expected error, and all that is proved of them."""
    task = task_of(spec, "renewal")
    require_applicable(task)
    plant, losses = task.plant, task.losses
    held = {name: task.rounded(f"plant.{name}", getattr(plant, name)) for name in COEFFICIENTS}
    M = task.rounded("A gain", decoupling_gains(plant.C, plant.Bd, losses))
    law = Law(held["A"], held["Bd"], held["C"], M, losses)
    tuning, scaled_L = _tuned(task, M, progress)
    L = task.rounded("A gain", tuning.problem.users_gains(scaled_L)[0])
    scaled_L = tuning.gains_from(L)
    progress("Certifying", 0, None)
    mean_square, mean_square_decay = _mean_square(law, L, tuning, scaled_L)
    lost, state, state_decay = _state(law, L, tuning, scaled_L)
    return RenewalDesign(
        method="renewal",
        spec=spec,
        notes=[*spec.loss.notes, *assumed_levels(spec.noise, plant)],
        **held,
        M=M,
        L=L,
        certified_lost=lost,
        state_decay=state_decay,
        state_factors=state,
        mean_square_decay=mean_square_decay,
        mean_square_factors=mean_square,
    )


def _tuned(task: Task, M: Array, progress: Progress) -> tuple[Tuning, Array]:
    # The law estimates the same x and d as a disturbance observer, under the same noise.
    problem = task_of(task.spec, "do").problem(np.zeros(task.losses.count, dtype=bool))
    steps = count()
    found = least_error(Tuning(problem, M), lambda: progress("Tuning the gains", next(steps), None))
    if found is None:
        raise DesignError(
            "No gains were found for the renewal law: under the typical losses, the error's "
            f"variance diverges for all that were tried. {_WAY_OUT}"
        )
    return found


def _mean_square(law: Law, L: Array, tuning: Tuning, scaled_L: Array) -> tuple[Array, float]:
    factors = typical_factors(replace(tuning.law, losses=law.losses), scaled_L)
    if factors is not None:
        factors = factors @ np.linalg.inv(tuning.basis)
        if (decay := stated_decay(typical_bound(law, L, factors))) < 1:
            return factors, decay
    raise DesignError(
        "No proof was found that the renewal law is stable in mean square with its gains rounded. "
        'Set type = "float64", or observer.method = "do" or "hybrid".'
    )


def _state(law: Law, L: Array, tuning: Tuning, scaled_L: Array) -> tuple[int, Array, float]:
    """Return the most lost, 1 or 0, for which the state's error is proved to decay, and how."""
    size = 2 * len(law.A)
    for lost in (1, 0):
        factors = state_factors(tuning.law, scaled_L, lost)
        factors = factors @ np.linalg.inv(tuning.basis[:size, :size])
        if (decay := stated_decay(state_bound(law, L, lost, factors))) < 1:
            return lost, factors, decay
    raise DesignError(
        "No gains were found for the renewal law: those of least error under the typical losses "
        f"could not be proved stable while nothing is lost. {_WAY_OUT}"
    )
