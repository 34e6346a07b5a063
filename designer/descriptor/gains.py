"""Gains with their certificate, as a design file holds them, and the proof of that certificate."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from swobs.designer.arrays import Array, SavedArray, SavedIndices
from swobs.designer.certificate import edge_gains
from swobs.designer.descriptor.decoupling import Decoupling, decoupling
from swobs.designer.descriptor.task import Task
from swobs.designer.errors import CheckError

Coefficients = dict[str, Array]
"""Pi, K, TB, TH and N, each with one matrix per pair of modes."""


class Gains(BaseModel):
    """What a `Decoupling` needs for each pair of modes, and a Lyapunov factor for each mode."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    cancels_phi: bool
    order: SavedIndices
    free: SavedArray
    """Per pair, [T N K] with zeros in the columns that follow from the others."""
    factors: SavedArray


def coefficients_of(decouplings: list[Decoupling], free: Array) -> Coefficients:
    """Return the unrounded coefficients of every pair."""
    each = [found.coefficients(X) for found, X in zip(decouplings, free, strict=True)]
    return {name: np.array([pair[name] for pair in each]) for name in each[0]}


def rebuilt(task: Task, gains: Gains) -> Coefficients:
    """Return the unrounded coefficients from the spec's plant, or raise CheckError."""
    (p, n), m = task.modes[0].A.shape, len(task.modes[0].C)
    pairs, width = len(task.pairs), p + 2 * m
    shapes = gains.free.shape, gains.order.shape, gains.factors.shape
    if shapes != ((pairs, n, width), (pairs, width), (len(task.modes), n, n)):
        raise CheckError("The gains or their certificate do not have the shapes the spec needs.")
    if (np.sort(gains.order) != np.arange(width)).any():
        raise CheckError("The order of the gains does not list each column once.")
    decouplings = []
    for (i, j), order, X in zip(task.pairs, gains.order, gains.free, strict=True):
        found = decoupling(task.modes[i], task.modes[j], gains.cancels_phi, order)
        if found is None or np.delete(X, found.free, axis=1).any():
            raise CheckError(f"The gains do not remove the unknown input{task.where(i, j)}.")
        decouplings.append(found)
    try:
        return coefficients_of(decouplings, gains.free)
    except OverflowError:
        raise CheckError("The gains overflow.") from None


def proves(task: Task, step: Coefficients, factors: Array, lipschitz: float, decay: float) -> bool:
    """Return whether the error e[k+1] = Pi e + TH f shrinks by `decay` if |f| <= lipschitz |e|.

    With L the factors, that follows if for every pair, and all e and f but zero,

        |L_j (Pi e + TH f)|^2 + lipschitz^2 |e|^2  <  decay^2 |L_i e|^2 + |f|^2,

    which says that one matrix has a norm below 1. `lipschitz` may be infinite if TH is zero.
    """
    if not decay > 0:
        return False
    Pi, TH = step["Pi"], step["TH"]
    pairs, n, terms = TH.shape
    nonlinear = lipschitz > 0 and TH.any()
    size = n + max(n, terms) if nonlinear else n
    F, padded = np.zeros((pairs, size, size)), np.tile(np.eye(size), (len(factors), 1, 1))
    with np.errstate(all="ignore"):
        padded[:, :n, :n], F[:, :n, :n] = factors, Pi / decay
        if nonlinear:
            F[:, :n, n : n + terms] = TH
            F[:, n : 2 * n, :n] = np.eye(n) * (lipschitz / decay)
    return bool(np.isfinite(F).all() and (edge_gains(task.graph, F, padded) < 1).all())
