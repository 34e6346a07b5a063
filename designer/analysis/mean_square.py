"""Check with no solver that the error's variance shrinks under the typical losses.

Between two samples the observer is in a situation i: what it remembers and, if losses are bursty,
the last loss set. The certificate is a matrix T per situation, for which

    the mean over the next loss set of |T_next F e|^2  <=  decay^2 |T_i e|^2    for every e.

The RMS error then shrinks by `decay` per sample, up to a constant factor. See Costa, Fragoso and
Marques, "Discrete-time Markov jump linear systems", chapter 3.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from swobs.designer.arrays import Array, Indices, transposed
from swobs.designer.errors import CheckError
from swobs.designer.model.losses import Losses

if TYPE_CHECKING:
    from swobs.designer.methods.dropout.design import DropoutDesign


def check_mean_square(design: DropoutDesign, F: Array, magnitude: Array) -> None:
    """Raise CheckError unless the design proves the mean-square decay that it claims, if any."""
    decay, factors = design.mean_square_decay, design.mean_square_factors
    if decay is None and factors is None:
        return
    if decay is None or factors is None or not 0 <= decay < 1:
        raise CheckError("A mean-square certificate needs its factors, and a decay below 1.")
    bound = mean_square_bound(design.losses, design.memory, F, magnitude, factors)
    if not bound <= decay:
        raise CheckError(
            "The certificate for the typical losses does not hold: it bounds the RMS error's "
            f"change in a sample by {bound:.8g}, not by {decay}."
        )


def mean_square_bound(
    losses: Losses, memory: Indices, F: Array, magnitude: Array, factors: Array
) -> float:
    """Return the decay that the factors prove, the rounding of this check included; inf if none.

    `F` is per entry of the table, and `magnitude` is its sums of products over absolute values.
    """
    rows, size = losses.count if losses.bursty else 1, F.shape[-1]
    following = (memory * rows + np.arange(losses.count) % rows).ravel()
    situations, after = np.unique(following, return_inverse=True)
    if factors.shape != (len(situations), size, size):
        raise CheckError(
            f"The certificate for the typical losses has the shape {factors.shape}, but the spec "
            f"needs {(len(situations), size, size)}."
        )

    def mean(values: Array) -> Array:
        """Return per situation the mean over the next entry."""
        tables = values.reshape(*memory.shape, *values.shape[1:])
        return np.asarray(np.concatenate([losses.expected(table) for table in tables])[situations])

    # Covers five nested sums of up to size + 32 terms each, the mean, and the singular values.
    rounding = (8 * (size + 32) + losses.count) * np.finfo(np.float64).eps
    norm = np.linalg.matrix_norm
    with np.errstate(all="ignore"):
        try:
            # W V stands for inv(T). Squaring only after W keeps units and conditioning out of it.
            W = np.linalg.inv(factors[0])
            V = np.linalg.inv(factors @ W)
            G = factors[after] @ F @ W
            squares = norm(transposed(V) @ mean(transposed(G) @ G) @ V, ord=2)
        except np.linalg.LinAlgError:
            return np.inf
        residual = norm(factors @ W @ V - np.eye(size))
        residual += rounding * norm(np.abs(factors) @ np.abs(W) @ np.abs(V))
        squares += rounding * mean(norm(G) ** 2) * norm(V) ** 2
        terms = norm(np.abs(factors[after]) @ magnitude @ np.abs(W))
        norms = np.sqrt(squares) + rounding * np.sqrt(mean(terms**2)) * norm(V)
        bound = float((norms / (1 - residual)).max())
    return bound if (residual < 0.5).all() and np.isfinite(bound) else np.inf
