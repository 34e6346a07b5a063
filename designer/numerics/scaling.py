"""Diagonal scaling: a size for each state, so that a design does not depend on the state's unit.

If a state is given in a unit 1e6 times smaller, its scale is 1e6 times larger, and the plant in
the coordinates x / scale is the same as before. Solvers and rank tests work in those coordinates.

    scale = state_scales(A, Q, C, R)
    A, B, C = A * scale / scale[:, None], B / scale[:, None], C * scale

`equilibrate` needs the coefficients alone. It is for a descriptor plant, which has no recursion to
propagate noise through, and for a result that must not depend on the noise levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, spectral_radius, transpose_each
from swobs.designer.model.plant import Plant

_REWEIGHTINGS = 8
_MAX_EXPONENT = 200


@dataclass(frozen=True, eq=False)
class PencilScales:
    """The size of each state, equation and output. Powers of two, so that scaling is exact."""

    state: Array
    equation: Array
    output: Array


def state_scales(A: Array, Q: Array, C: Array | None = None, R: Array | None = None) -> Array:
    """Return a positive size per state of x[k+1] = A x + w, y = C x + v.

    Q is the covariance of w, and R the variance of each entry of v (by default 0). The size is the
    standard deviation that w builds up in n + 1 samples, from the controllability Gramian:

        scale^2 = diag(sum of A^k Q A'^k),    k = 0 .. n.

    A state that w does not reach gets the least change that the sensors would resolve in n
    samples, from the observability Gramian. One that they do not show either gets 1. An unstable
    A is first divided by its spectral radius.

    A, Q and C may each be a stack with one matrix per mode. The largest Gramian entry then counts.
    """
    n = A.shape[-1]
    A = np.array([each / max(1.0, spectral_radius(each)) for each in A.reshape(-1, n, n)])
    with np.errstate(all="ignore"):
        gramian = Q
        for _ in range(n):
            gramian = A @ gramian @ transpose_each(A) + Q
        variance = gramian.diagonal(axis1=1, axis2=2).max(axis=0).clip(min=0)
        if C is not None and not variance.all():
            output_variance = C**2 @ variance + (0.0 if R is None else R)
            variance = np.where(variance > 0, variance, 1 / _information(A, C, output_variance))
    return np.sqrt(np.where(np.isfinite(variance) & (variance > 0), variance, 1.0))


def equilibrate(modes: Sequence[Plant]) -> PencilScales:
    """Return the scales that bring the non-zero coefficients of all modes nearest to 1.

    This is Curtis and Reid's scaling of [[max(|E|, |A|), Bd], [C, Dd]]: a least-squares fit of a
    row and a column exponent to the logarithm of each entry. The fit is reweighted, so that entries
    far below the others, such as what rounding leaves, hardly count.
    """
    (p, n), m = modes[0].A.shape, len(modes[0].C)
    blocks = [
        np.block([[np.maximum(abs(mode.E), abs(mode.A)), mode.Bd], [mode.C, mode.Dd]])
        for mode in modes
    ]
    sizes = np.abs(blocks).max(axis=0)
    rows, columns = np.nonzero(sizes)
    logarithms = np.log2(sizes[rows, columns])
    incidence = np.hstack([np.eye(p + m)[rows], -np.eye(sizes.shape[1])[columns]])
    weights = np.ones(len(rows))
    for _ in range(_REWEIGHTINGS):
        exponents = np.linalg.lstsq(incidence * weights[:, None], logarithms * weights)[0]
        weights = 1 / (1 + np.maximum(incidence @ exponents - logarithms, 0))
    exponents -= np.median(exponents[p + m :][:n])
    scales = 2.0 ** np.round(exponents).clip(-_MAX_EXPONENT, _MAX_EXPONENT)
    return PencilScales(state=scales[p + m :][:n], equation=scales[:p], output=scales[p : p + m])


def _information(A: Array, C: Array, output_variance: Array) -> Array:
    """Return the diagonal of the observability Gramian, with each output in its own deviations."""
    rows = C / np.sqrt(np.where(output_variance > 0, output_variance, 1.0))[..., None]
    diagonal = np.zeros(A.shape[:2])
    for _ in range(A.shape[-1]):
        diagonal, rows = diagonal + (rows**2).sum(axis=-2), rows @ A
    return np.asarray(diagonal.max(axis=0))
