"""Where the renewal law does not apply, and why.

MERGED: Whether any gains could teach the renewal law its estimate of d.
"""

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.analysis.zeros import input_rank, slow_zero
from swobs.designer.arrays import Array, Matrix
from swobs.designer.errors import DesignError, InputError
from swobs.designer.methods.dropout.problem import Task
from swobs.designer.methods.renewal.law import Law, decoupling_gains, first_branch
from swobs.designer.numerics.exact import precision_of
from swobs.designer.spec.schema import ObserverSpec
from swobs.designer.wording import described, quoted

_ROUNDING = 1e-9
"""Where all is of size 1."""


def unlearnable(law: Law) -> list[int]:
    """Return the disturbances in a lasting error of dh that no residual ever shows.

    The gains multiply only the residual, so such an error stays whatever they are. It is part of
    the largest subspace that every loss set keeps, and on which every residual is zero.
    """
    (n, q), losses = law.Bd.shape, law.losses
    typical = losses.probabilities > 0
    F = law.error_matrices(np.zeros((losses.count, n + q, len(law.C))))[typical]
    residuals = (losses.received[:, :, None] * (law.C @ law.state_errors()))[typical]
    shown = _rows(residuals.reshape(-1, law.size))
    for _ in range(law.size):
        shown = _rows(np.vstack([shown, *(shown @ F)]))
    hidden = scipy.linalg.null_space(shown) if len(shown) else np.eye(law.size)
    return np.flatnonzero(np.linalg.norm(hidden[-q:], axis=1) > _ROUNDING**0.5).tolist()


def _rows(matrix: Matrix) -> Matrix:
    """Return an orthonormal basis of the rows, leaving out what is only rounding."""
    _, sizes, rows = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(rows[sizes > _ROUNDING])


_WAY_OUT = 'observer.method = "do" or "hybrid"'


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


def require_applicable(task: Task) -> None:
    """Raise InputError or DesignError unless the law has a chance on this plant."""
    if reason := unsupported_keys(task.spec.observer):
        raise InputError(reason)
    losses, unit = task.losses, task.unit[: len(task.plant.A)]
    for loss_set in np.flatnonzero(first_branch(losses)).tolist():
        if obstacle := _obstacle(task, unit, loss_set):
            raise DesignError(
                f"The renewal law does not apply: it infers d from y with "
                f"{losses.describe(loss_set)}, but then {obstacle}. Set {_WAY_OUT}."
            )
    if not losses.probabilities[~first_branch(losses)].any():
        raise DesignError(
            "The renewal law does not apply: its estimate of d learns only after two channels or "
            "groups are lost at once, which this spec's typical losses never do. Give two of them "
            'a loss.rate above 0, or set observer.method = "uio" or "hybrid".'
        )
    if stale := unlearnable(_scaled_law(task)):
        names = quoted([task.plant.disturbances[i] for i in stale])
        raise DesignError(
            f"The renewal law does not apply: its estimate of {names} could never learn. Under "
            "this spec's typical losses no residual shows its error, not even after a burst, "
            'since the first branch wipes out what that left. Set observer.method = "uio" or '
            '"hybrid".'
        )


def _scaled_law(task: Task) -> Law:
    """Return the unrounded law, in units in which x, y and the push of d are of size 1."""
    plant, unit = task.plant, task.unit
    M, C = decoupling_gains(plant.C, plant.Bd, task.losses), plant.C * unit
    A, Bd = plant.A * unit / unit[:, None], plant.Bd / unit[:, None]
    y_unit = np.where(C.any(axis=1), np.linalg.norm(C, axis=1), 1.0)
    Bd /= np.linalg.norm(Bd, axis=0)
    return Law(A, Bd, C / y_unit[:, None], M * y_unit / unit[:, None], task.losses)


def _obstacle(task: Task, unit: Array, loss_set: int) -> str | None:
    A, Bd, C = task.plant.A, task.plant.Bd, task.plant.C[task.losses.received[loss_set]]
    if (rank := input_rank(Bd, C, unit)) < Bd.shape[1]:
        return f"C Bd has rank {rank}, and needs rank {Bd.shape[1]}, one per disturbance"
    # A zero is a mode of the error for any gains, which is fatal only if the set may last.
    if task.losses.sustainable[loss_set] and (
        zero := slow_zero(A, Bd, C, 1.0, unit, precision_of(A, Bd, C))
    ):
        where = described(zero, task.plant.states, unit)
        return f"no gain moves the zero at {where}, which does not decay"
    return None
