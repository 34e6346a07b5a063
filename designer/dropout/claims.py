"""Check what a dropout design claims, with no solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.certificate import edge_gains
from swobs.designer.claims import against_own_spec, decoupling_allowance, require_decay
from swobs.designer.dropout.loss_graph import loss_graph
from swobs.designer.dropout.mean_square_check import check_mean_square
from swobs.designer.dropout.pole_region import check_pole_region
from swobs.designer.errors import CheckError

if TYPE_CHECKING:
    from swobs.designer.dropout.observer import DropoutDesign

METHODS = ("luenberger", "do", "uio", "hybrid")


def error_matrices(Az: Matrix, Cz: Matrix, K: Array) -> tuple[Array, Array]:
    """Return F = (I - K Cz) Az per entry of the table, and the magnitude of its terms."""
    K, identity = K.reshape(-1, *K.shape[-2:]), np.eye(len(Az))
    with np.errstate(all="ignore"):
        return (identity - K @ Cz) @ Az, (identity + np.abs(K) @ np.abs(Cz)) @ np.abs(Az)


def check_claims(design: DropoutDesign) -> None:
    """Raise CheckError unless the design's numbers prove all that its guarantee says."""
    with against_own_spec(design, "dropout", METHODS):
        _check_coefficients(design)
        _check_decoupling(design)
        F, magnitude = error_matrices(design.Az, design.Cz, design.K)
        _check_worst_case(design, F, magnitude)
        check_pole_region(design, F, magnitude)
        check_mean_square(design, F, magnitude)


def _check_worst_case(design: DropoutDesign, F: Array, magnitude: Array) -> None:
    require_decay(design.decay, design.spec.observer.decay)
    losses = design.losses
    # The graph has a node per sample of a burst, and an absurd one would never be built.
    if not losses.sustainable.all() and losses.max_burst >= design.factors.size:
        raise CheckError(f"The certificate is too small for loss.max_burst = {losses.max_burst}.")
    graph, _ = loss_graph(losses, design.memory)
    gains = edge_gains(graph, F, design.factors, magnitude)
    if not (gains <= design.decay).all():
        loss_set = graph.label[gains.argmax()] % losses.count
        raise CheckError(
            f"The certificate does not hold: with {losses.describe(loss_set)}, it bounds "
            f"the error's change in a sample by {gains.max():.8g}, not by {design.decay}."
        )


def _check_coefficients(design: DropoutDesign) -> None:
    model, plant, losses, memory = design.model, design.plant, design.losses, design.memory
    for name in ("Az", "Bz", "Cz"):
        design.require_rounding_of(name, getattr(design, name), getattr(model, name))
    for name in ("D", "u_offset", "y_offset"):
        design.require_rounding_of(name, getattr(design, name), getattr(plant, name))
    if memory.shape[1:] != (losses.count,) or not memory.size:
        raise CheckError(f"memory needs a row of {losses.count} entries for each of its states.")
    if memory.min() < 0 or memory.max() >= len(memory):
        raise CheckError("memory leads to a state that it does not have.")
    design.require_coefficients("K", design.K, (*memory.shape, *model.Cz.T.shape))
    if (design.K * ~losses.received[:, None, :]).any():
        raise CheckError("K has a gain for a lost channel.")


def _check_decoupling(design: DropoutDesign) -> None:
    Bd, losses = design.plant.Bd, design.losses
    sustainable = np.flatnonzero(losses.sustainable).tolist()
    if design.decoupled != sorted(set(design.decoupled) & set(sustainable)):
        raise CheckError("decoupled must list sustainable loss sets, once each and in order.")
    if design.method == "uio" and design.decoupled != sustainable:
        raise CheckError("An unknown-input observer must decouple every sustainable loss set.")
    K, C = design.K[:, design.decoupled, : len(Bd)], design.plant.C
    allowed = decoupling_allowance(K, C, Bd, design.spec.type)
    # Where d does not enter, K C Bd is the rounding of K itself, so measure it by K's row.
    allowed += 1e-9 * allowed.max(axis=(0, 1, 3), keepdims=True, initial=0.0)
    failed = (np.abs(K @ C @ Bd - Bd) > allowed).any(axis=(0, 2, 3))
    if failed.any():
        where = losses.describe(design.decoupled[failed.argmax()])
        raise CheckError(f"With {where}, the gain does not decouple the disturbance as claimed.")
