"""Whether any gains could teach the renewal law its estimate of d."""

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.arrays import Matrix
from swobs.designer.renewal.law import Law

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
