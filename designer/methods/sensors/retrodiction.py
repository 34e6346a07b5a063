"""How a late sample is compared with the present estimate, with no replay.

Let o be any trajectory of the model under the same inputs: the *input response*. Then z - o moves
by A alone, and the outputs of d samples ago follow from the present:

    C z[k-d] = C o[k-d] + M (z[k] - o[k]),    M = C inv(A)^d.

So the innovation is M times the *present* error, plus noise, and the delay leaves the error's
dynamics. This is the retrodiction of Bar-Shalom, "Update with Out-of-Sequence Measurements in
Tracking: Exact Solution" (2002).

A mode that dies out within the delay cannot be run backwards. M leaves it out, and its part of the
output comes from o alone, which follows it in open loop. That only adds to the noise.
"""

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.arrays import Array, Matrix, spectral_radius
from swobs.designer.errors import CheckError

_FADED = (0.01, 0.2)
"""Over the longest delay, a mode is fast below a factor in this range, and slow above it."""
_TOLERANCE = 64
"""In units of the last place of the terms."""


def fast_projector(A: Matrix, delay: int, scale: Array) -> Matrix | None:
    """Return the spectral projector on the modes that fade within `delay`, if there are any.

    `scale` holds a size for each entry of z.
    """
    if not delay:
        return None
    with np.errstate(all="ignore"):
        fading = delay * np.log(np.abs(np.linalg.eigvals(A)))
    low, high = np.log(_FADED)
    # The cut that is furthest from any mode gives the best conditioned projector.
    cuts = np.linspace(low, high, 33)
    cut = cuts[np.abs(cuts[:, None] - fading).clip(max=1).min(axis=1).argmax()]
    if not (fading < cut).any():
        return None
    balanced, radius = A * scale / scale[:, None], np.exp(cut / delay)
    T, Z, count = scipy.linalg.schur(balanced, sort=lambda re, im: np.hypot(re, im) < radius)
    if count == len(A):
        return np.eye(count)
    fast, slow = slice(count), slice(count, None)
    coupling = scipy.linalg.solve_sylvester(T[fast, fast], -T[slow, slow], T[fast, slow])
    projector = Z[:, fast] @ (Z[:, fast].T + coupling @ Z[:, slow].T)
    return np.asarray(_within_pattern(projector, A) * scale[:, None] / scale)


def retrodictions(A: Matrix, C: Matrix, fast: Matrix | None, ages: range) -> Array:
    """Return M for each of these ages."""
    if ages.stop == 1:
        return C[None]
    fast = np.zeros_like(A) if fast is None else fast
    back = _within_pattern(np.linalg.inv(A - A @ fast + fast), A)
    first = (C - C @ fast) @ np.linalg.matrix_power(back, ages.start)
    return np.array([first @ np.linalg.matrix_power(back, k) for k in range(len(ages))])


def require_retrodiction(
    A: Matrix, C: Matrix, fast: Matrix | None, M: Array, ages: range, roundoff: float, scales: Array
) -> None:
    """Raise CheckError unless M undoes A on the slow modes, and the fast ones die out.

    That makes the innovation free of the signals, so that the certificate is about the error.
    `scales` holds a size for each entry of z, by which the terms of a row are compared.
    """
    fast, identity = np.zeros_like(A) if fast is None else fast, np.eye(len(A))
    powers = np.array([np.linalg.matrix_power(A, age) for age in ages])
    size, slow = np.abs(fast), np.abs(identity - fast)
    equations = (
        (M @ powers - C + C @ fast, np.abs(M) @ np.abs(powers) + np.abs(C) @ (size + identity)),
        (M @ fast, np.abs(M) @ size),
        (fast @ fast - fast, size @ size + size + slow @ size),
        (A @ fast - fast @ A, np.abs(A) @ size + size @ np.abs(A) + size),
    )
    allowed = _TOLERANCE * max(roundoff, 1e-11 * ages.stop)
    rows = (np.abs(C) @ scales,) * 2 + (scales,) * 2
    for (residual, terms), row in zip(equations, rows, strict=True):
        floor = 1e-3 * row[:, None] / scales
        if not (np.abs(residual) <= allowed * (terms + floor)).all():
            raise CheckError("A late sensor's retrodiction is not that of the spec's plant.")
    if not spectral_radius(fast @ powers[-1]) < 2 * _FADED[1]:
        raise CheckError("A mode that a late sensor takes as fast does not fade within its delay.")


def reachable(A: Matrix) -> Array:
    """Return the pattern of the entries that any power of A can have."""
    pattern = (A != 0) | np.eye(len(A), dtype=bool)
    for _ in range(len(A).bit_length()):
        pattern = pattern @ pattern
    return np.asarray(pattern)


def _within_pattern(function: Matrix, A: Matrix) -> Matrix:
    """Return a function of A with exact zeros where the pattern of A demands them."""
    return np.where(reachable(A), function, 0.0)
