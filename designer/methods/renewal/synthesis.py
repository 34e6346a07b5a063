"""From a spec to the renewal law with the gains of least expected error, rounded and certified.

The gains Lx and Ld see only the residual, so choosing them is static output feedback, which no
Riccati equation solves. The iteration is that of Anderson and Moore: with the covariance and the
cost to go held fixed, each loss set has a best gain, and a step towards it lowers the error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from swobs.designer.analysis.covariance import (
    cost_to_go,
    expectation,
    find_mean_square_certificate,
    stationary_covariance,
)
from swobs.designer.analysis.estimation import EstimationProblem, regularise_weight, whiten
from swobs.designer.analysis.fastest_decay import best_certificate, fastest_certificates
from swobs.designer.analysis.kalman import propagate_covariance
from swobs.designer.arrays import Array, Indices, Matrix, transpose_each
from swobs.designer.errors import DesignError
from swobs.designer.methods.certify import (
    RoundingError,
    claimable_decay,
    first_certified,
    in_best_coordinates,
    outweighed_by_rounding,
)
from swobs.designer.methods.renewal.design import COEFFICIENTS, RenewalDesign
from swobs.designer.methods.renewal.feasibility import require_applicable
from swobs.designer.methods.renewal.law import RenewalLaw, decoupling_gains
from swobs.designer.methods.task import LossTask, loss_task
from swobs.designer.model.noise import assumed_noise_notes
from swobs.designer.numerics.solvers import backtracking_descent
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_FLOOR = 1e-7
"""A variance or weight that keeps the scaled matrices regular."""
_MAX_STAGES = 40
_STEPS_PER_STAGE = 4
_MAX_STEPS = 300
_TOLERANCE = 1e-6
_WAY_OUT = 'Lower loss.rate, or set observer.method = "do" or "hybrid".'


@dataclass(frozen=True, eq=False)
class RenewalProblem:
    """The law and its noise, in the coordinates of a problem whose basis keeps x and d apart."""

    problem: EstimationProblem
    unscaled_M: Array

    @cached_property
    def law(self) -> RenewalLaw:
        """The law in these coordinates."""
        problem, x, d = self.problem, self.problem.state, self.problem.internal_model
        M = np.linalg.solve(problem.basis[x, x], self.unscaled_M) * problem.y_scale
        return RenewalLaw(problem.A[x, x], problem.A[x, d], problem.C[:, x], M, problem.losses)

    @property
    def basis(self) -> Matrix:
        """The z in the spec's units is this matrix times the z of `law`."""
        x, d = _diagonal_blocks(self.problem, self.problem.basis)
        return np.asarray(block_diag(x, x, d, d))

    def scale_gains(self, unscaled_L: Array) -> Array:
        """Return gains that are given in the spec's units in these coordinates."""
        return np.asarray(np.linalg.solve(self.problem.basis, unscaled_L) * self.problem.y_scale)

    @cached_property
    def estimate_errors(self) -> tuple[Array, Array]:
        """Per loss set, how z and how the sensor noise enter the errors of xh and dh."""
        law, q = self.law, self.law.Bd.shape[1]
        below = ((0, 0), (0, q), (0, 0))
        E = np.pad(law.state_errors(), below)
        E[:, self.problem.internal_model, law.next_d] = np.eye(q)
        return E, np.pad(-law.M, below)

    @cached_property
    def residuals(self) -> tuple[Array, Array]:
        """Per loss set, how z and how the sensor noise enter C xh - y, where y arrives."""
        law, received = self.law, self.law.losses.received[:, :, None]
        of_noise = law.C @ law.M - np.eye(len(law.C))
        return received * (-law.C @ law.state_errors()), received * of_noise

    def noise_inputs(self, L: Array) -> Array:
        """Return per loss set how the sensor noise enters the next z."""
        inputs = self.law.injection @ L @ self.residuals[1]
        inputs[:, self.law.prediction] = -self.law.A @ self.law.M
        return inputs

    @cached_property
    def process_noise(self) -> Matrix:
        """The covariance that w and the change in d add to z."""
        x, d = _diagonal_blocks(self.problem, self.problem.Q)
        return np.asarray(block_diag(x, _FLOOR * np.eye(len(x) + len(d)), d))


@dataclass(frozen=True, eq=False)
class RenewalGains:
    """Gains, and their errors if z were also multiplied by `discount` at every sample."""

    L: Array
    discount: float
    before: Array
    """Per loss set, the covariance of z before the sample."""
    covariance: Matrix
    """That of the errors of xh and dh."""
    J: float


def design_renewal(spec: Spec, progress: Progress) -> RenewalDesign:
    """Return the law with the gains of least expected error, and all that is proved of them."""
    require_applicable(loss_task(spec, "renewal"))
    return in_best_coordinates(spec, partial(_design_in_basis, progress))


def _design_in_basis(progress: Progress, spec: Spec, basis: Matrix | None) -> RenewalDesign:
    task = loss_task(spec, "renewal", basis)
    plant, losses = task.plant, task.losses
    held: dict[str, Any] = {
        name: task.for_target(f"plant.{name}", getattr(plant, name)) for name in COEFFICIENTS
    }
    M = task.for_target("A gain", decoupling_gains(plant.C, plant.Bd, losses))
    scaled, scaled_L = _tune_gains(task, M, progress)
    L = task.for_target("A gain", scaled.problem.unscale_gains(scaled_L)[0])
    progress("Certifying", 0, None)
    whitening = np.linalg.inv(scaled.basis)
    x = scaled.law.state_blocks
    design = RenewalDesign(
        method="renewal",
        spec=spec,
        notes=[*spec.loss.notes, *assumed_noise_notes(spec.noise, plant)],
        basis=basis,
        **held,
        M=M,
        L=L,
        certified_lost=0,
        state_decay=1.0,
        state_factors=whitening[None, x, x],
        mean_square_decay=1.0,
        mean_square_factors=whitening[None],
    )
    return _with_state_decay(_with_mean_square_decay(design, scaled.problem.memory))


def evaluate_renewal_gains(
    scaled: RenewalProblem, L: Array, discount: float = 1.0
) -> RenewalGains | None:
    """Return the stationary covariances and cost of L, or None if the error's variance diverges."""
    problem, inputs = scaled.problem, scaled.noise_inputs(L)
    added = inputs * problem.R @ transpose_each(inputs)
    added += _FLOOR * (feeds := scaled.law.injection @ L) @ transpose_each(feeds)
    F = discount * scaled.law.error_matrices(L)
    stationary = stationary_covariance(problem.chain, F, discount**2 * added + scaled.process_noise)
    if stationary is None:
        return None
    before, (E, V) = expectation(problem.chain.mode_before, stationary), scaled.estimate_errors
    errors = propagate_covariance(before, E, V, problem.R)
    covariance = np.tensordot(problem.chain.entry_probability, errors, 1)
    return RenewalGains(L, discount, before, covariance, float(np.vdot(covariance, problem.W)))


def _tune_gains(task: LossTask, M: Array, progress: Progress) -> tuple[RenewalProblem, Array]:
    # The law estimates the same x and d as a disturbance observer, under the same noise.
    problem = loss_task(task.spec, "do", task.basis).tuning_problem()
    steps = count()
    found = _minimise_error(
        RenewalProblem(problem, M), lambda: progress("Tuning the gains", next(steps), None)
    )
    if found is None:
        raise DesignError(
            "No gains were found for the renewal law: under the typical losses, the error's "
            f"variance diverges for all that were tried. {_WAY_OUT}"
        )
    return found


def _minimise_error(
    scaled: RenewalProblem, on_step: Callable[[], None]
) -> tuple[RenewalProblem, Array] | None:
    """Return the gains and their coordinates, or None if none of finite error were found.

    This is a homotopy: zero gains have a finite error under a strong discount, which is then lifted
    in stages.
    """
    problem = scaled.problem
    L: Array = np.zeros((problem.losses.count, *problem.C.T.shape))
    trials = (evaluate_renewal_gains(scaled, L, 0.9 / 2**halvings) for halvings in range(40))
    best, unweighted = next(filter(None, trials), None), problem
    for _ in range(_MAX_STAGES):
        if best is None:
            break
        best = _descend(scaled, best, _STEPS_PER_STAGE, on_step)
        unweighted, scaled, L = _whiten_errors(unweighted, scaled, best)
        if best.discount == 1 and (start := evaluate_renewal_gains(scaled, L)):
            return scaled, _descend(scaled, start, _MAX_STEPS, on_step).L
        gap = 1 - best.discount
        shares = (0, 0.01, 0.1, 0.3, 0.5, 0.75, 0.9, 0.97, 1)
        best = next(
            filter(None, (evaluate_renewal_gains(scaled, L, 1 - gap * s) for s in shares)), None
        )
    return None


def _whiten_errors(
    problem: EstimationProblem, old: RenewalProblem, best: RenewalGains
) -> tuple[EstimationProblem, RenewalProblem, Array]:
    """Move to coordinates in which the errors of xh and of dh each have the covariance I."""
    problem = whiten(problem, block_diag(*_diagonal_blocks(problem, best.covariance)))
    new = RenewalProblem(regularise_weight(problem), old.unscaled_M)
    return problem, new, new.scale_gains(old.problem.unscale_gains(best.L)[0])


def _descend(
    scaled: RenewalProblem, best: RenewalGains, steps: int, on_step: Callable[[], None]
) -> RenewalGains:
    def trials(at: RenewalGains) -> Iterator[RenewalGains | None]:
        on_step()
        step = _anderson_moore_step(scaled, at)
        return (evaluate_renewal_gains(scaled, at.L + step / 2**i, at.discount) for i in range(12))

    return backtracking_descent(best, trials, steps, _TOLERANCE)


def _anderson_moore_step(scaled: RenewalProblem, present: RenewalGains) -> Array:
    """Return per loss set the change to the best gain, were all else to stay as it is."""
    problem, law, L = scaled.problem, scaled.law, present.L
    F, (E, _), (H, V) = law.error_matrices(L), scaled.estimate_errors, scaled.residuals
    cost = transpose_each(E) @ problem.W @ E + _FLOOR * np.eye(law.size)
    later = cost_to_go(problem.chain, present.discount * F, cost)
    if later is None:  # at the very edge of stability
        return np.zeros_like(L)
    weights = law.injection.T @ expectation(problem.chain.mode_after, later)
    cross, noise = present.before @ transpose_each(H), transpose_each(V * problem.R)
    residual = propagate_covariance(present.before, H, V, problem.R) + _FLOOR * np.eye(len(law.C))
    joint = F @ cross + scaled.noise_inputs(L) @ noise + _FLOOR * law.injection @ L
    return -np.linalg.solve(weights @ law.injection, weights @ joint) @ np.linalg.inv(residual)


def _diagonal_blocks(problem: EstimationProblem, matrix: Matrix) -> tuple[Matrix, Matrix]:
    """Return a matrix's block for x, and its block for d."""
    x, d = problem.state, problem.internal_model
    return matrix[x, x], matrix[d, d]


def _with_mean_square_decay(design: RenewalDesign, memory: Indices) -> RenewalDesign:
    """Return the design with the mean-square decay of its whole error. Its factors whiten that."""
    (F, magnitude, rounding), whitening = design.whole_error(), design.mean_square_factors[0]
    find = partial(find_mean_square_certificate, design.losses, memory, F, magnitude)
    if (found := find(rounding, whitening)) is None:
        if find(0 * rounding, whitening):
            raise outweighed_by_rounding()
        raise RoundingError("The gains as rounded could not be proved stable in mean square.")
    return design.model_copy(
        update={"mean_square_decay": found[0], "mean_square_factors": found[1]}
    )


def _with_state_decay(design: RenewalDesign) -> RenewalDesign:
    """Return the design with the most lost, 1 or 0, for which the error of x is proved to decay."""
    holds_if_exact = False

    def certify(lost: int) -> RenewalDesign | None:
        nonlocal holds_if_exact
        trial = design.model_copy(update={"certified_lost": lost})
        candidates = fastest_certificates(trial.error_dynamics(), design.state_factors[0])
        best = best_certificate(candidates)
        if (decay := claimable_decay(best.decay_bound())) is None:
            holds_if_exact |= any(c.in_exact_arithmetic().decay_bound() < 1 for c in candidates)
            return None
        return trial.model_copy(update={"state_decay": decay, "state_factors": best.factors})

    if (found := first_certified((1, 0), certify)) is None:
        if holds_if_exact:
            raise outweighed_by_rounding()
        raise DesignError(
            "No gains were found for the renewal law: those of least error under the typical "
            f"losses could not be proved stable while nothing is lost. {_WAY_OUT}"
        )
    return found
