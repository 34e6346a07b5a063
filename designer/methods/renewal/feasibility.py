"""Where the renewal law does not apply, and why.

In its first branch the law is an unknown-input observer, and needs what one needs: C Bd of full
column rank, and no unstable invariant zero. The error of its estimate of d must also be observable
from the residual, under the losses that typically occur.
"""

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.analysis.zeros import input_rank, slow_zero
from swobs.designer.arrays import Array, Matrix
from swobs.designer.errors import DesignError, InputError
from swobs.designer.methods.renewal.law import RenewalLaw, decoupling_gains, first_branch
from swobs.designer.methods.task import LossTask
from swobs.designer.numerics.exact import typed_precision
from swobs.designer.spec.schema import ObserverSpec
from swobs.designer.wording import describe_mode, quote_names

_ROUNDING = 1e-9
"""The singular value below which a direction of the scaled law is rounding error."""
_WAY_OUT = 'observer.method = "do" or "hybrid"'


def require_applicable(task: LossTask) -> None:
    """Raise InputError or DesignError unless the law has a chance on this plant."""
    if reason := unsupported_keys(task.spec.observer):
        raise InputError(reason)
    losses, scales = task.losses, task.scales
    for loss_set in np.flatnonzero(first_branch(losses)).tolist():
        if obstruction := _decoupling_obstruction(task, scales, loss_set):
            raise DesignError(
                f"The renewal law does not apply: it infers d from y with "
                f"{losses.describe(loss_set)}, but then {obstruction}. Set {_WAY_OUT}."
            )
    if not losses.probabilities[~first_branch(losses)].any():
        raise DesignError(
            "The renewal law does not apply: its estimate of d learns only after two channels or "
            "groups are lost at once, which this spec's typical losses never do. Give two of them "
            'a loss.rate above 0, or set observer.method = "uio" or "hybrid".'
        )
    if stale := _unobservable_disturbances(_scaled_law(task)):
        names = quote_names([task.plant.disturbances[i] for i in stale])
        raise DesignError(
            f"The renewal law does not apply: its estimate of {names} could never learn. Under "
            "this spec's typical losses its error is unobservable: it reaches no residual, during "
            'a burst or after it. Set observer.method = "uio" or "hybrid".'
        )


def unsupported_keys(observer: ObserverSpec) -> str | None:
    """Return why the law cannot give what these keys ask for, if it cannot."""
    if set(observer.disturbance_model or ()) - {"constant"}:
        return (
            'The method "renewal" takes the disturbance as constant, as published. Remove '
            f"observer.disturbance_model, or set {_WAY_OUT}."
        )
    if observer.pole_center is not None or observer.pole_radius is not None:
        return (
            'The method "renewal" has a pole at z = 1 for any gains, and takes no pole region. '
            f"Remove observer.pole_center and observer.pole_radius, or set {_WAY_OUT}."
        )
    return None


def _decoupling_obstruction(task: LossTask, scales: Array, loss_set: int) -> str | None:
    A, Bd, C = task.plant.A, task.plant.Bd, task.plant.C[task.losses.received[loss_set]]
    if (rank := input_rank(Bd, C, scales)) < Bd.shape[1]:
        return f"C Bd has rank {rank}, and needs rank {Bd.shape[1]}, one per disturbance"
    # A zero is a mode of the error for any gains, which is fatal only if the set may last.
    if task.losses.sustainable[loss_set] and (
        zero := slow_zero(A, Bd, C, 1.0, scales, typed_precision(A, Bd, C))
    ):
        where = describe_mode(zero, task.plant.states, scales)
        return f"no gain moves the zero at {where}, which does not decay"
    return None


def _unobservable_disturbances(law: RenewalLaw) -> list[int]:
    """Return the disturbances that have a part in the switched system's unobservable subspace.

    That is the largest subspace that every loss set keeps, and on which every residual is zero. The
    gains multiply only the residual, so an error in it stays whatever they are.
    """
    (n, q), losses = law.Bd.shape, law.losses
    typical = losses.probabilities > 0
    F = law.error_matrices(np.zeros((losses.count, n + q, len(law.C))))[typical]
    residuals = (losses.received[:, :, None] * (law.C @ law.state_errors()))[typical]
    observable = _row_basis(residuals.reshape(-1, law.size))
    for _ in range(law.size):
        observable = _row_basis(np.vstack([observable, *(observable @ F)]))
    hidden = scipy.linalg.null_space(observable) if len(observable) else np.eye(law.size)
    return np.flatnonzero(np.linalg.norm(hidden[law.next_d], axis=1) > _ROUNDING**0.5).tolist()


def _scaled_law(task: LossTask) -> RenewalLaw:
    """Return the unrounded law, scaled so that x, y and the columns of Bd are of size 1."""
    plant, scales = task.plant, task.scales
    M, C = decoupling_gains(plant.C, plant.Bd, task.losses), plant.C * scales
    A, Bd = plant.A * scales / scales[:, None], plant.Bd / scales[:, None]
    y_scale = np.where(C.any(axis=1), np.linalg.norm(C, axis=1), 1.0)
    Bd /= np.linalg.norm(Bd, axis=0)
    return RenewalLaw(A, Bd, C / y_scale[:, None], M * y_scale / scales[:, None], task.losses)


def _row_basis(matrix: Matrix) -> Matrix:
    """Return an orthonormal basis of the rows, leaving out what is only rounding."""
    _, sizes, rows = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(rows[sizes > _ROUNDING])
