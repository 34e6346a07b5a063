"""Make K G equal its target entry by entry, also where that is zero or tiny."""

import numpy as np

from swobs.designer.arrays import Array

_RESIDUE = 1e-13
_CANCELLED = 1e-8


def nearest_solution(K: Array, G: Array, target: Array) -> Array:
    """Return the nearest K with K G = `target`, each row to the rounding of its own terms.

    G has full column rank, and its rows are of a size. K and G may be stacks.
    """
    sizes = np.linalg.norm(G, axis=-2, keepdims=True)
    inverse = np.linalg.pinv(G / sizes) * np.expand_dims(G.any(axis=-1), -2)
    for _ in range(2):
        moved = K + (target - K @ G) / sizes @ inverse
        K = np.where(np.abs(moved) < _CANCELLED * np.abs(K), 0.0, moved)
    return without_residue(K, G)


def without_residue(K: Array, G: Array) -> Array:
    """Return K with 0 for each entry whose part in its row of K G is no more than rounding.

    Where K G must be 0 and such an entry is its only term, the product is off by all of its size.
    Entries that meet a zero row of G stay. Both may be stacks.
    """
    sizes = np.linalg.norm(G, axis=-2, keepdims=True)
    reach = np.linalg.norm(G / np.where(sizes > 0, sizes, 1.0), axis=-1)[..., None, :]
    parts = np.abs(K) * reach
    return np.where((reach > 0) & (parts < _RESIDUE * parts.max(axis=-1, keepdims=True)), 0.0, K)
