"""Symmetric matrices as vectors, in an orthonormal basis, and bilinear forms on those vectors."""

from functools import cache

import numpy as np

from swobs.designer.arrays import Array, Indices, transposed


def packed(matrices: Array) -> Array:
    """Return the coordinates of each matrix's symmetric part."""
    i, j, weight = _basis(matrices.shape[-1])
    return np.asarray(weight * (matrices[..., i, j] + matrices[..., j, i]))


def unpacked(values: Array, size: int) -> Array:
    """Return the symmetric matrices with these coordinates."""
    i, j, weight = _basis(size)
    upper = np.zeros((*values.shape[:-1], size, size))
    upper[..., i, j] = weight * values
    return upper + transposed(upper)


def summed_forms(group: Indices, A: Array, B: Array, groups: int) -> Array:
    """Return per group the sum of the forms trace(X A Y B'), on packed X and packed Y."""
    size = A.shape[-1]
    i, j, weight = _basis(size)
    A, B = A.reshape(len(A), -1), B.reshape(len(B), -1)
    products = np.stack([A[group == g].T @ B[group == g] for g in range(groups)])
    products = products + transposed(products)
    ik, jl = i[:, None] * size + i, j[:, None] * size + j
    il, jk = i[:, None] * size + j, j[:, None] * size + i
    return np.asarray(np.outer(weight, weight) * (products[:, ik, jl] + products[:, il, jk]))


def mixed_forms(A: Array, B: Array) -> Array:
    """Return each form trace(X A Y B), on packed X and on any Y, flattened by rows."""
    i, j, weight = _basis(A.shape[1])
    B = transposed(B)
    left = np.stack([A[:, i], A[:, j]], axis=-1) * weight[:, None, None]
    right = np.stack([B[:, j], B[:, i]], axis=-2)
    return np.asarray(left @ right).reshape(len(A), len(i), -1)


@cache
def _basis(size: int) -> tuple[Indices, Indices, Array]:
    """Return i, j and w per basis matrix, which is w at (i, j) plus w at (j, i)."""
    i, j = np.triu_indices(size)
    return i, j, np.where(i == j, 0.5, np.sqrt(0.5))
