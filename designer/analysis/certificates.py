"""Check a path-complete Lyapunov function with no solver, allowing for the check's own rounding.

A certificate is a matrix T per node of a graph. If |T_target F e| <= decay |T_source e| on every
edge, then along any path the error shrinks by `decay` per sample, up to a constant factor. This is
F' P_target F <= decay^2 P_source with P = T'T, in a form that does not square the condition number.
"""

import math
from decimal import ROUND_CEILING, Context

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.errors import CheckError
from swobs.designer.graph import Graph


def edge_gains(
    graph: Graph,
    F: Array,
    factors: Array,
    magnitude: Array | None = None,
    rounding: Array | None = None,
) -> Array:
    """Return per edge an upper bound on the 2-norm of T_target F inv(T_source); inf if none.

    If `F` was itself computed, `magnitude` is the same sums of products over absolute values.
    With `rounding` = E, the bound holds for F e + w whenever |w| <= E |e| entry by entry: it adds
    the 2-norm of |T_target| E |inv(T_source)|.
    """
    size = F.shape[-1]
    if factors.shape != (graph.nodes, size, size):
        raise CheckError(
            f"The certificate has the shape {factors.shape}, but the spec needs "
            f"{(graph.nodes, size, size)}."
        )
    magnitude = np.abs(F) if magnitude is None else magnitude
    # Covers five nested sums of up to size + 32 terms each, and the singular values.
    own_rounding = 8 * (size + 32) * np.finfo(np.float64).eps
    with np.errstate(all="ignore"):
        try:
            inverses = np.linalg.inv(factors)
            residual = _frobenius(factors @ inverses - np.eye(size))
            residual += own_rounding * _frobenius(np.abs(factors) @ np.abs(inverses))
            left, right = factors[graph.target], inverses[graph.source]
            norms = np.linalg.matrix_norm(left @ F[graph.label] @ right, ord=2)
            if rounding is not None:
                added = np.abs(left) @ rounding[graph.label] @ np.abs(right)
                norms += (1 + own_rounding) * np.linalg.matrix_norm(added, ord=2)
        except np.linalg.LinAlgError:
            return np.full(len(graph.label), np.inf)
        norms += own_rounding * _frobenius(np.abs(left) @ magnitude[graph.label] @ np.abs(right))
        bounds = norms / (1 - residual[graph.source])
    return np.where((residual < 0.5).all() & np.isfinite(bounds), bounds, np.inf)


def round_up_decay(bound: float, digits: int = 4) -> float:
    """Round a proven bound up to so many digits of its distance from 1.

    That leaves room for another machine's rounding.
    """
    if not bound < 1:
        return bound
    digits -= 1 + math.floor(math.log10(1 - bound))
    return round(math.ceil((bound + (1 - bound) * 1e-4) * 10.0**digits) / 10.0**digits, digits)


def round_up_digits(value: float, digits: int) -> float:
    """Return a number of so many digits that is no smaller, with room for another machine."""
    return float(Context(digits, ROUND_CEILING).create_decimal(value * (1 + 1e-9)))


def _frobenius(matrices: Array) -> Array:
    return np.asarray(np.linalg.matrix_norm(matrices))
