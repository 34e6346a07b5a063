"""Check with no solver that a Markov jump linear system is stable in mean square.

Between two samples the observer is in a mode i: the state of its memory and, if losses are bursty,
the last loss set. The certificate is a stochastic Lyapunov function, a matrix T per mode with

    the mean over the next loss set of |T_next F e|^2  <=  decay^2 |T_i e|^2    for every e.

The RMS error then shrinks by `decay` per sample, up to a constant factor. See Costa, Fragoso and
Marques, "Discrete-time Markov jump linear systems", chapter 3. Modes are numbered by the memory's
state and then by the last loss set, leaving out those that no sample leads to. Saved certificates
depend on that order.
"""

from collections.abc import Callable, Iterator

import numpy as np

from swobs.designer.arrays import Array, Indices, transpose_each
from swobs.designer.errors import CheckError
from swobs.designer.model.losses import Losses

_SCALING_ROUNDS = 4
_NEGLIGIBLE = 0.01
"""The share of the decay rate that Minkowski's inequality may cost."""


def mean_square_bound(
    losses: Losses, memory: Indices, F: Array, magnitude: Array, rounding: Array, factors: Array
) -> float:
    """Return the decay that the factors prove, the rounding of this check included; inf if none.

    `F` is per entry of the table, and `magnitude` is its sums of products over absolute values.
    A step's own rounding error, within `rounding` |e|, is added by Minkowski's inequality or, where
    that is too coarse, by the small-gain theorem.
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

    def mean_square(G: Array) -> Array:
        """Return per mode the mean of |G inv(W) e|^2, as a quadratic form in T e."""
        return np.asarray(transpose_each(V) @ mean(transpose_each(G) @ G) @ V)

    def rms_gain(G: Array) -> Array:
        squares = norm(mean_square(G), ord=2) + own_rounding * mean(norm(G) ** 2) * norm(V) ** 2
        return np.asarray(np.sqrt(squares))

    # Covers five nested sums of up to size + 32 terms each, the mean, and the singular values.
    own_rounding = (8 * (size + 32) + losses.count) * np.finfo(np.float64).eps
    norm = np.linalg.matrix_norm
    with np.errstate(all="ignore"):
        try:
            # W V stands for inv(T). Squaring only after W keeps units and conditioning out of it.
            W = np.linalg.inv(factors[0])
            V = np.linalg.inv(factors @ W)
            G = factors[after] @ F @ W
            exact = rms_gain(G)
            # Its mean square is within |e|' spread |e|, and |e| <= |W V| |T e|.
            added = np.abs(factors[after]) @ rounding
            spread, inverse = mean(transpose_each(added) @ added), np.abs(W @ V)
            inverse += own_rounding * np.abs(W) @ np.abs(V)
            steps = norm(transpose_each(inverse) @ spread @ inverse, ord=2) * (1 + own_rounding)
        except np.linalg.LinAlgError:
            return np.inf
        residual = norm(factors @ W @ V - np.eye(size))
        residual += own_rounding * norm(np.abs(factors) @ np.abs(W) @ np.abs(V))
        terms = norm(np.abs(factors[after]) @ magnitude @ np.abs(W))
        error_in_G = own_rounding * np.sqrt(mean(terms**2)) * norm(V)
        norms = exact + np.sqrt(steps) + error_in_G
        if _NEGLIGIBLE * (1 - exact.max()) < np.sqrt(steps).max() < np.inf and exact.max() < 1:
            for stacked in _small_gain_rows(G, factors[after], rounding, W, V, mean_square):
                # The further rows hold G again, times a matrix whose norm is below 1.
                norms = np.fmin(norms, rms_gain(stacked) + 3 * error_in_G)
        bound = float((norms / (1 - residual)).max())
    return bound if (residual < 0.5).all() and np.isfinite(bound) else np.inf


def _small_gain_rows(
    G: Array, T: Array, E: Array, W: Array, V: Array, mean_square: Callable[[Array], Array]
) -> Iterator[Array]:
    """Yield per entry G with further rows, whose norm then bounds |T (F e + w)| for |w| <= E |e|.

    For any positive s and l, Cauchy's inequality gives w = B v with |v| <= |H e|, where
    B^2 = diag(E s / l) and H^2 = diag(l' E / s). If |T B|^2 <= 1/4, Young's inequality gives

        |T F e + T B v|^2  <=  |T F e|^2 + 4/3 |B T' T F e|^2 + |H e|^2.

    Each round takes s and l from the directions that shrink least.
    """
    values, vectors = np.linalg.eigh(mean_square(G))
    E, columns, gap = E * (1 + 1e-12), np.linalg.norm(T, axis=1), (1 - values.max()) / 2
    for _ in range(_SCALING_ROUNDS):
        slow = V @ vectors / np.sqrt(values.max() + gap - values)[:, None]
        slow = np.asarray(np.linalg.qr(np.concatenate(transpose_each(slow)), mode="r")).T
        s = np.linalg.norm(W @ slow, axis=1)
        # The second term keeps the Frobenius norm of T B below 1/2.
        l = np.linalg.norm(transpose_each(T) @ G @ slow, axis=2)
        l += 4.1 * columns * (columns * (E @ s)).sum(axis=1, keepdims=True) + np.finfo(float).tiny
        B, H = np.sqrt(E @ s / l), np.sqrt(np.einsum("ei,eij->ej", l, E) / s)
        rows = [G, np.sqrt(4 / 3) * B[:, :, None] * transpose_each(T) @ G, H[:, :, None] * W]
        stacked = np.concatenate(rows, axis=1)
        if not np.isfinite(square := mean_square(stacked)).all():
            return
        yield stacked
        gap = max(np.linalg.eigvalsh(square).max() - values.max(), 1e-15)
