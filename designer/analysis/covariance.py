"""The expected error of a gain table under typical losses, and its slope in the gains.

The table's entries e = (h, s) follow a Markov chain. Between two samples the chain is in a
situation: what the observer remembers and, if losses come in bursts, the last loss set. All
covariances here are conditional, on the entry or on the situation.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.arrays import Array, Indices, transposed
from swobs.designer.model.losses import Losses

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Chain:
    """How entries and situations follow each other. Each row of each matrix sums to 1."""

    entry_share: Array
    situation_share: Array
    situation_before: csr_array
    situation_after: csr_array
    entry_before: csr_array
    entry_after: csr_array


def chain_of(losses: Losses, memory: Indices) -> Chain:
    """Return the stationary chain. Every loss set must have a chance above zero."""
    rows, sets = losses.transitions.shape
    following = (memory * rows + np.arange(sets) % rows).ravel()
    situations, after = np.unique(following, return_inverse=True)
    entries = np.arange(memory.size)
    situation_after = scipy.sparse.csr_array((np.ones(memory.size), (entries, after)))
    chances = scipy.sparse.kron(
        scipy.sparse.eye_array(len(memory)), losses.transitions, format="csr"
    )
    entry_after = scipy.sparse.csr_array(chances[situations])
    entry_share = np.tile(losses.probabilities, len(memory)) / len(memory)
    for _ in memory:  # the memory looks back on fewer samples than it has states
        entry_share = entry_share @ situation_after @ entry_after
    situation_share = entry_share @ situation_after
    return Chain(
        entry_share,
        situation_share,
        situation_before=_reversed(entry_after, situation_share, entry_share),
        situation_after=situation_after,
        entry_before=_reversed(situation_after, entry_share, situation_share),
        entry_after=entry_after,
    )


def mixed(chances: csr_array, matrices: Array) -> Array:
    """Return, for each row of `chances`, that weighted sum of the matrices."""
    flat = chances @ matrices.reshape(len(matrices), -1)
    return np.asarray(flat).reshape(-1, *matrices.shape[1:])


def settled_covariance(chain: Chain, F: Array, added: Array) -> Array | None:
    """Return per situation the covariance of e = F e + w, where w has the covariance `added`.

    `F` and `added` are per entry. The result is None if the covariance grows without bound.
    """
    return _fixed_point(chain, chain.entry_before, F, chain.situation_before, added)


def cost_to_go(chain: Chain, F: Array, cost: Array) -> Array | None:
    """Return per situation the V for which e' V e is the expected sum of all later e' cost e."""
    return _fixed_point(chain, chain.entry_after, transposed(F), chain.situation_after, cost)


def _reversed(chances: csr_array, start: Array, end: Array) -> csr_array:
    """Apply Bayes' rule: return the chance of each start, given the end."""
    return scipy.sparse.csr_array(
        scipy.sparse.diags_array(1 / end) @ chances.T @ scipy.sparse.diags_array(start)
    )


def _fixed_point(
    chain: Chain, gather: csr_array, F: Array, spread: csr_array, constant: Array
) -> Array | None:
    """Solve X = gather (F (spread X) F' + constant), if it has a positive definite solution.

    The slow modes are those of the same equation with all situations lumped into one. That one
    is solved directly, and preconditions the whole.
    """
    n = F.shape[-1]
    shape = (len(chain.situation_share), n, n)
    flat = F.reshape(len(F), -1)
    products = (flat.T * chain.entry_share @ flat).reshape(n, n, n, n)
    lumped = products.swapaxes(1, 2).reshape(n * n, n * n)
    if not (np.isfinite(lumped).all() and np.isfinite(constant).all()):
        return None
    # The shift keeps the preconditioner regular when a mode lies on the unit circle.
    factored = scipy.linalg.lu_factor((1 + 1e-12) * np.eye(n * n) - lumped, check_finite=False)
    F_transposed = np.ascontiguousarray(transposed(F))

    def preconditioned(values: Array) -> Array:
        rows = values.reshape(shape[0], -1)
        slow = scipy.linalg.lu_solve(
            factored, lumped @ (chain.situation_share @ rows), check_finite=False
        )
        return np.asarray(rows + slow).reshape(shape)

    def residual(values: Array) -> Array:
        X = preconditioned(values)
        return np.ravel(X - mixed(gather, F @ mixed(spread, X) @ F_transposed))

    right = mixed(gather, constant).ravel()
    operator = scipy.sparse.linalg.LinearOperator(
        (right.size, right.size), residual, dtype=np.float64
    )
    with np.errstate(all="ignore"):
        solution, failed = scipy.sparse.linalg.gmres(
            operator, right, rtol=1e-8, restart=100, maxiter=4
        )
    X = preconditioned(solution)
    X = (X + transposed(X)) / 2
    if failed or not np.isfinite(X).all() or np.linalg.eigvalsh(X).min() <= 0:
        return None
    return X
