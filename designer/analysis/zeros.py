"""The obstructions to decoupling an unknown input: the rank of C Bd, and invariant zeros.

An unknown-input observer needs rank(C Bd) = rank(Bd), and every invariant zero of (A, Bd, C) inside
the decay's circle: Hautus's strong detectability. Floating point finds each obstruction, and exact
or interval arithmetic then tries to prove it.
"""

import numpy as np
from flint import arb, arb_mat, ctx

from swobs.designer.analysis.detectability import (
    HiddenMode,
    normalise_rows,
    refine_eigenpair,
    slowest_mode,
    weakly_observable_eigenpairs,
)
from swobs.designer.arrays import Array, Matrix
from swobs.designer.numerics import exact

_NEGLIGIBLE = 1e-11
_SQUARINGS = 32


def input_rank(Bd: Matrix, C: Matrix, unit: Array) -> int:
    """Return the rank of C Bd, not counting what cancellation has left at the level of rounding."""
    Bd, C = normalise_rows(Bd.T / unit).T, normalise_rows(C * unit)
    product, size = C @ Bd, np.abs(C) @ np.abs(Bd)
    for axis in (0, 1):
        largest = size.max(axis=axis, keepdims=True, initial=0.0)
        largest[largest == 0] = 1
        product, size = product / largest, size / largest
    return int(np.linalg.matrix_rank(product, tol=_NEGLIGIBLE)) if len(C) else 0


def input_rank_bound(A: Matrix, Bd: Matrix, C: Matrix, dt: float | None) -> int:
    """Return a proved upper bound on the rank of C Bd, after sampling if `dt` is given."""
    dynamics, inputs, outputs = map(exact.decimal_matrix, (A, Bd, C))
    if not dt:
        return int((outputs * inputs).rank())
    # The sampled C Bd is a sum of the C A^k Bd, so what all of them annul, it annuls.
    reached = exact.observability_rows(dynamics.transpose(), inputs.transpose()).transpose()
    return int(
        min(
            (exact.observability_rows(dynamics, outputs) * inputs).rank(),
            (outputs * reached).rank(),
        )
    )


def slow_zero(
    A: Matrix, Bd: Matrix, C: Matrix, decay: float, unit: Array, precision: float
) -> HiddenMode | None:
    """Return the slowest zero with |z| >= decay of a sampled plant whose C Bd has full rank."""
    A, Bd, C = A * unit / unit[:, None], normalise_rows(Bd.T / unit).T, normalise_rows(C * unit)
    q = Bd.shape[1]
    left, sizes, right = np.linalg.svd(C @ Bd)
    cancelling = -right.T / sizes @ left[:, :q].T @ C @ A
    S = np.block([[A, Bd], [C, np.zeros((len(C), q))]])
    found = weakly_observable_eigenpairs(A + Bd @ cancelling, left[:, q:].T @ C @ A)
    for value, state in sorted(found, key=lambda pair: -abs(pair[0])):
        if abs(value) >= decay - _NEGLIGIBLE:
            z, vector, change = refine_eigenpair(
                S, len(A), value, np.append(state, cancelling @ state)
            )
            if change <= precision or len(C) == q:
                return HiddenMode(z, np.abs(vector[: len(A)]) * unit, change)
    return None


def has_slow_zero(A: Matrix, Bd: Matrix, C: Matrix, dt: float | None, decay: float) -> bool:
    """Return whether a zero with |z| >= decay is proved, after sampling if `dt` is given."""
    (n, q), outputs = Bd.shape, exact.row_space(exact.decimal_matrix(C))
    if dt:
        at_rest = exact.decimal_matrix(np.block([[A, Bd], [C, np.zeros((len(C), q))]]))
        if at_rest.rank() < n + q:  # a zero at s = 0 is a zero at z = 1
            return True
        return outputs.nrows() == q and _sampled_zero_outside(A, Bd, outputs, dt, decay)
    dynamics, inputs = exact.decimal_matrix(A), exact.decimal_matrix(Bd)
    G = outputs * inputs
    if G.rank() < q:
        return False
    M = dynamics - inputs * (G.transpose() * G).solve(G.transpose() * outputs * dynamics)
    hidden = exact.null_space(exact.observability_rows(M, outputs))
    return slowest_mode(M, hidden, decay, None) is not None


def _sampled_zero_outside(
    A: Matrix, Bd: Matrix, C: exact.Rational, dt: float, decay: float
) -> bool:
    """Return whether a square plant, sampled, provably has a zero outside the circle.

    Its zeros are eigenvalues of M = A - Bd inv(C Bd) C A, and the other eigenvalues are 0.
    If all were within the circle, no power of M / decay could have a trace above n.
    """
    n, q = Bd.shape
    generator = exact.decimal_matrix(
        np.block([[A, Bd], [np.zeros((q, n + q))]])
    ) * exact.decimal_fraction(dt)
    with ctx.workprec(1024):
        rows = arb_mat(generator).exp().tolist()[:n]
        dynamics, inputs = arb_mat([row[:n] for row in rows]), arb_mat([row[n:] for row in rows])
        try:
            M = dynamics - inputs * (arb_mat(C) * inputs).solve(arb_mat(C) * dynamics)
        except ZeroDivisionError:
            return False
        M *= 1 / arb(exact.decimal_fraction(decay))
        for _ in range(_SQUARINGS):
            if abs(M.trace()) > n:
                return True
            M *= M
    return False
