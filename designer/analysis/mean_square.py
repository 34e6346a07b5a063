"""Check with no solver that a Markov jump linear system is stable in mean square.

Between two samples the observer is in a mode i: the state of its memory and, if losses are bursty,
the last loss set. The certificate is a stochastic Lyapunov function, a matrix T per mode with

    the mean over the next loss set of |T_next F e|^2  <=  decay^2 |T_i e|^2    for every e.

The RMS error then shrinks by `decay` per sample, up to a constant factor. See Costa, Fragoso and
Marques, "Discrete-time Markov jump linear systems", chapter 3. Modes are numbered by the memory's
state and then by the last loss set, leaving out those that no sample leads to. Saved certificates
depend on that order.
"""

import numpy as np

from swobs.designer.arrays import Array, Indices, transpose_each
from swobs.designer.errors import CheckError
from swobs.designer.model.losses import Losses


def mean_square_bound(
    losses: Losses, memory: Indices, F: Array, magnitude: Array, rounding: Array, factors: Array
) -> float:
    """Return the decay that the factors prove, the rounding of this check included; inf if none.

    `F` is per entry of the table, and `magnitude` is its sums of products over absolute values.
    A step's own rounding error, within `rounding` |e|, is added by Minkowski's inequality.
    """
    rows, size = losses.count if losses.bursty else 1, F.shape[-1]
    following = (memory * rows + np.arange(losses.count) % rows).ravel()
    modes, after = np.unique(following, return_inverse=True)
    if factors.shape != (len(modes), size, size):
        raise CheckError(
            f"The certificate for the typical losses has the shape {factors.shape}, but the spec "
            f"needs {(len(modes), size, size)}."
        )

    def mean(values: Array) -> Array:
        """Return per mode the mean over the next entry."""
        tables = values.reshape(*memory.shape, *values.shape[1:])
        return np.asarray(np.concatenate([losses.expected(table) for table in tables])[modes])

    # Covers five nested sums of up to size + 32 terms each, the mean, and the singular values.
    own_rounding = (8 * (size + 32) + losses.count) * np.finfo(np.float64).eps
    norm = np.linalg.matrix_norm
    with np.errstate(all="ignore"):
        try:
            # W V stands for inv(T). Squaring only after W keeps units and conditioning out of it.
            W = np.linalg.inv(factors[0])
            V = np.linalg.inv(factors @ W)
            G = factors[after] @ F @ W
            squares = norm(transpose_each(V) @ mean(transpose_each(G) @ G) @ V, ord=2)
            # Its mean square is within |e|' spread |e|, and |e| <= |W V| |T e|.
            added = np.abs(factors[after]) @ rounding
            spread, inverse = mean(transpose_each(added) @ added), np.abs(W @ V)
            inverse += own_rounding * np.abs(W) @ np.abs(V)
            steps = norm(transpose_each(inverse) @ spread @ inverse, ord=2) * (1 + own_rounding)
        except np.linalg.LinAlgError:
            return np.inf
        residual = norm(factors @ W @ V - np.eye(size))
        residual += own_rounding * norm(np.abs(factors) @ np.abs(W) @ np.abs(V))
        squares += own_rounding * mean(norm(G) ** 2) * norm(V) ** 2
        terms = norm(np.abs(factors[after]) @ magnitude @ np.abs(W))
        norms = np.sqrt(squares) + np.sqrt(steps) + own_rounding * np.sqrt(mean(terms**2)) * norm(V)
        bound = float((norms / (1 - residual)).max())
    return bound if (residual < 0.5).all() and np.isfinite(bound) else np.inf
