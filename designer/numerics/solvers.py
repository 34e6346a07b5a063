"""Small solvers that the syntheses share: an SDP, a backtracking descent, and a projection."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeVar

import numpy as np

from swobs.designer.arrays import Array

_RESIDUE = 1e-13
"""A term below this share of the largest in its sum is rounding error."""
_CANCELLED = 1e-8
"""An entry that a projection shrinks to this share of itself is meant to be zero."""


class _HasCost(Protocol):
    @property
    def J(self) -> float: ...


_Point = TypeVar("_Point", bound=_HasCost)


def solve_sdp(problem: Any, **settings: float) -> bool:
    """Solve a cvxpy problem with Clarabel, and return whether its variables now hold values.

    They may be inaccurate or wrong: a result counts only once it has been rechecked.
    """
    import cvxpy as cp  # slow to load

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(cp.CLARABEL, max_threads=1, **settings)
        except cp.SolverError:
            return False
    return all(variable.value is not None for variable in problem.variables())


def backtracking_descent(
    start: _Point, trials: Callable[[_Point], Iterable[_Point | None]], steps: int, tolerance: float
) -> _Point:
    """Move to the first trial of lower J, until none is or J falls by less than this share.

    `trials` yields ever shorter steps from a point, and None for one whose cost is not finite.
    """
    best = start
    for _ in range(steps):
        better = next((trial for trial in trials(best) if trial and trial.J < best.J), None)
        if better is None:
            break
        gain, best = 1 - better.J / best.J, better
        if gain < tolerance:
            break
    return best


def project_onto_constraint(K: Array, G: Array, target: Array) -> Array:
    """Return the nearest K with K G = `target`, each row to the rounding of its own terms.

    This is K + (target - K G) pinv(G), with one step of iterative refinement. G has full column
    rank, and rows of similar size. K and G may be stacks.
    """
    sizes = np.linalg.norm(G, axis=-2, keepdims=True)
    inverse = np.linalg.pinv(G / sizes) * np.expand_dims(G.any(axis=-1), -2)
    for _ in range(2):
        moved = K + (target - K @ G) / sizes @ inverse
        K = np.where(np.abs(moved) < _CANCELLED * np.abs(K), 0.0, moved)
    return drop_rounding_residue(K, G)


def drop_rounding_residue(K: Array, G: Array) -> Array:
    """Return K with 0 for each entry whose part in its row of K G is no more than rounding.

    Where K G must be 0 and such an entry is its only term, the product is off by all of its size.
    Entries that meet a zero row of G stay. Both may be stacks.
    """
    sizes = np.linalg.norm(G, axis=-2, keepdims=True)
    reach = np.linalg.norm(G / np.where(sizes > 0, sizes, 1.0), axis=-1)[..., None, :]
    parts = np.abs(K) * reach
    return np.where((reach > 0) & (parts < _RESIDUE * parts.max(axis=-1, keepdims=True)), 0.0, K)
