"""When no observer can exist, and which loss sets can be decoupled from the disturbance."""

import numpy as np
from scipy.linalg import null_space

from swobs.designer.arrays import Array, Flags, Matrix
from swobs.designer.dropout.task import Task
from swobs.designer.errors import DesignError
from swobs.designer.plant import Plant

_NEGLIGIBLE = 1e-11


def require_detectable(task: Task) -> None:
    """Raise DesignError if a sustainable loss set hides a mode that is too slow."""
    model, unit, losses, decay = task.model, task.unit, task.losses, task.required_decay
    A, C = model.Az * unit / unit[:, None], model.Cz * unit
    for loss_set in np.flatnonzero(losses.sustainable).tolist():
        if mode := _slowest_hidden_mode(A, C[losses.received[loss_set]], decay):
            raise DesignError(
                f"No observer exists: with {losses.describe(loss_set)} for ever, the mode at "
                f'z = {mode[0]:.6g} (mostly "{model.names[mode[1]]}") reaches no sensor. Add a '
                "sensor that sees it, lower loss.max_lost, or list a sensor under loss.reliable."
            )


def decoupled_sets(task: Task) -> Flags:
    """Return per loss set whether the method decouples it. Raise DesignError if it cannot."""
    plant, unit, losses, method = task.plant, task.unit, task.losses, task.method
    decay = task.required_decay if method == "uio" else task.wanted_decay
    decoupled = np.zeros(losses.count, dtype=bool)
    if method in ("uio", "hybrid"):
        for loss_set in np.flatnonzero(losses.sustainable).tolist():
            obstacle = _obstacle(plant, unit[: len(plant.A)], losses.received[loss_set], decay)
            if obstacle and method == "uio":
                raise DesignError(
                    f"No unknown-input observer exists: with {losses.describe(loss_set)}, "
                    f'{obstacle}. Set observer.method = "do" or "hybrid".'
                )
            decoupled[loss_set] = not obstacle
    return decoupled


def _obstacle(plant: Plant, unit: Array, received: Flags, decay: float) -> str | None:
    A, Bd = plant.A * unit / unit[:, None], _unit_rows(plant.Bd.T / unit).T
    C = _unit_rows(plant.C[received] * unit)
    rank = np.linalg.matrix_rank(C @ Bd, tol=_NEGLIGIBLE) if len(C) else 0
    if rank < Bd.shape[1]:
        return f"C Bd has rank {rank}, too low for {Bd.shape[1]} unknown inputs"
    if zero := _slowest_hidden_mode(A - Bd @ np.linalg.pinv(C @ Bd) @ C @ A, C @ A, decay):
        return f'the zero at z = {zero[0]:.6g} (mostly "{plant.states[zero[1]]}") is too slow'
    return None


def _slowest_hidden_mode(A: Matrix, C: Matrix, decay: float) -> tuple[complex, int] | None:
    """Return an unobservable eigenvalue beyond `decay`, and the state that it mostly moves."""
    hidden = null_space(_unit_rows(C), rcond=_NEGLIGIBLE) if len(C) else np.eye(len(A))
    while hidden.size:
        _, sizes, directions = np.linalg.svd(A @ hidden - hidden @ (hidden.T @ A @ hidden))
        if sizes.max() <= _NEGLIGIBLE:
            values, vectors = np.linalg.eig(hidden.T @ A @ hidden)
            slowest = np.abs(values).argmax()
            if abs(values[slowest]) < decay - _NEGLIGIBLE:
                break
            return values[slowest], int(np.abs(hidden @ vectors[:, slowest]).argmax())
        hidden = hidden @ directions[sizes <= _NEGLIGIBLE].T
    return None


def _unit_rows(matrix: Matrix) -> Matrix:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.asarray(matrix / np.where(lengths > 0, lengths, 1.0))
