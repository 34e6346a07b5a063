"""Zero the gains that do next to nothing, so that the C neither stores nor multiplies them.

The model's coefficients are never pruned: the certificate would then be about another plant.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from swobs.designer.arrays import Array, Flags
from swobs.designer.dropout.least_error import innovation_covariances, performance, users_variances
from swobs.designer.dropout.problem import Problem

_MOST_RISE = 0.005
"""Of the error's variance, in any entry of z."""
_ROUNDING_NOISE = 1e-14
"""The same with no losses, where the gains are to stay the classical ones."""
_MOST_TRIALS = 24


def pruned(problem: Problem, K: Array, certifies: Callable[[Array], bool]) -> Array:
    """Return the user's gains, with as many (state, channel) pairs zero in every entry as may be.

    The pairs are tried in batches, most negligible first, and a batch that fails is halved.
    """
    before = _variances(problem, K)
    if before is None:
        return K
    has_losses = problem.losses.max_lost or problem.losses.max_burst
    harm = np.where(_may_go(problem, K), _added_variance(problem, K) / before[:, None], np.inf)
    order = np.argsort(harm, axis=None, kind="stable")
    order = order[harm.flat[order] < (_MOST_RISE if has_losses else _ROUNDING_NOISE)]
    kept, batches = np.ones(harm.shape, bool), deque([order] if len(order) else [])
    for _ in range(_MOST_TRIALS):
        if not batches:
            break
        batch, fewer = batches.popleft(), kept.copy()
        fewer.flat[batch] = False
        trial = np.where(fewer, K, 0.0)
        after = _variances(problem, trial) if certifies(trial) else None
        if after is not None and (after <= (1 + _MOST_RISE) * before).all():
            kept = fewer
        elif len(batch) > 1:
            batches.extendleft(reversed(np.array_split(batch, 2)))
    return np.where(kept, K, 0.0)


def _may_go(problem: Problem, K: Array) -> Flags:
    """Return the pairs that are in use, and that play no part in the decoupling."""
    decouples = np.zeros(K.shape[-2:], bool)
    decouples[: len(problem.Bd)] = problem.signatures.any(axis=(0, 2))
    return np.asarray(K.any(axis=(0, 1)) & ~decouples)


def _added_variance(problem: Problem, K: Array) -> Array:
    """Return per pair the mean square of the correction that it makes."""
    gains = performance(problem, problem.own_gains(K))
    assert gains is not None
    S = innovation_covariances(problem, np.arange(problem.memory.size), gains.predicted)
    spread = problem.chain.entry_share[:, None] * np.linalg.diagonal(S) * problem.y_unit**2
    return np.asarray(np.einsum("ej,eij->ij", spread, K.reshape(gains.K.shape) ** 2))


def _variances(problem: Problem, K: Array) -> Array | None:
    gains = performance(problem, problem.own_gains(K))
    return None if gains is None else users_variances(problem, gains)
