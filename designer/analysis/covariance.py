"""Second moments of a Markov jump linear system: an observer's error under random losses.

The error follows e[k+1] = F e + w, where F belongs to an entry (h, s) of the gain table: h is the
state of the gains' memory, and s the loss set. Between two samples the Markov chain is in a mode: h
and, if losses are bursty, the last loss set. Covariances and costs are conditional on the entry or
on the mode, and solve coupled Lyapunov equations.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.arrays import Array, Indices, transpose_each
from swobs.designer.model.losses import Losses

if TYPE_CHECKING:
    from scipy.sparse import csr_array
from collections.abc import Iterator

from swobs.designer.analysis.certificates import round_up_decay
from swobs.designer.analysis.mean_square import mean_square_bound

_MAX_ITERATIONS = 30
_TOLERANCE = 0.01
"""On a mean-square decay, as a share of its distance from 1."""
_DIGITS = (4, 7, 10)
"""To try for a certificate's factors, which can be the largest part of a design file."""


@dataclass(frozen=True, eq=False)
class JumpChain:
    """The stationary Markov chain that alternates between entries and modes.

    Each matrix holds conditional probabilities: `mode_before[e, i]` is that of mode i just before
    entry e, and `entry_after[i, e]` that of entry e just after mode i.
    """

    entry_probability: Array
    mode_probability: Array
    mode_before: csr_array
    mode_after: csr_array
    entry_before: csr_array
    entry_after: csr_array


def jump_chain(losses: Losses, memory: Indices) -> JumpChain:
    """Return the chain of the typical losses. Every loss set must have a probability above zero."""
    rows, sets = losses.transitions.shape
    following = (memory * rows + np.arange(sets) % rows).ravel()
    modes, after = np.unique(following, return_inverse=True)
    entries = np.arange(memory.size)
    mode_after = scipy.sparse.csr_array((np.ones(memory.size), (entries, after)))
    probabilities = scipy.sparse.kron(
        scipy.sparse.eye_array(len(memory)), losses.transitions, format="csr"
    )
    entry_after = scipy.sparse.csr_array(probabilities[modes])
    entry_probability = np.tile(losses.probabilities, len(memory)) / len(memory)
    for _ in memory:  # the memory looks back on fewer samples than it has states
        entry_probability = entry_probability @ mode_after @ entry_after
    mode_probability = entry_probability @ mode_after
    return JumpChain(
        entry_probability,
        mode_probability,
        mode_before=_reverse_in_time(entry_after, mode_probability, entry_probability),
        mode_after=mode_after,
        entry_before=_reverse_in_time(mode_after, entry_probability, mode_probability),
        entry_after=entry_after,
    )


def expectation(probabilities: csr_array, matrices: Array) -> Array:
    """Return the conditional mean of the matrices under each row of `probabilities`."""
    flat = probabilities @ matrices.reshape(len(matrices), -1)
    return np.asarray(flat).reshape(-1, *matrices.shape[1:])


def stationary_covariance(chain: JumpChain, F: Array, added: Array) -> Array | None:
    """Return per mode the covariance of e = F e + w, where w has the covariance `added`.

    `F` and `added` are per entry. The result is None if the covariance grows without bound.
    """
    return _solve_coupled_lyapunov(chain, chain.entry_before, F, chain.mode_before, added)


def cost_to_go(chain: JumpChain, F: Array, cost: Array) -> Array | None:
    """Return per mode the V for which e' V e is the expected sum of all later e' cost e."""
    return _solve_coupled_lyapunov(
        chain, chain.entry_after, transpose_each(F), chain.mode_after, cost
    )


def find_mean_square_certificate(
    losses: Losses, memory: Indices, F: Array, magnitude: Array, rounding: Array, whitening: Array
) -> tuple[float, Array] | None:
    """Return a decay below 1 and factors for which `mean_square_bound` proves it, if any are found.

    This is inverse iteration: each step solves the coupled Lyapunov equation of F / decay, at the
    decay that the last step proved for exact arithmetic, and in its coordinates. The first step's
    are `whitening` e, in which the error should be roughly as large in all directions. The step
    that proves the most with rounding is taken.
    """

    def proved(factors: Array, rounding: Array = rounding) -> float:
        return mean_square_bound(losses, memory, F, magnitude, rounding, factors)

    chain = jump_chain(losses.with_least_rate(1e-9), memory)
    candidates, exact = [], 1.0
    for _ in range(_MAX_ITERATIONS):
        found = _lyapunov_factors(chain, F / exact, whitening)
        if found is None or not (bound := proved(found[0], 0 * rounding)) < exact:
            break
        progress, exact, whitening = exact - bound, bound, found[1]
        candidates.append((proved(found[0]), found[0]))
        if progress < _TOLERANCE * (1 - exact) or exact < _TOLERANCE:
            break
    decay, factors = min(candidates, key=lambda each: each[0], default=(1.0, whitening))
    if decay >= 1:
        return None
    enough = decay + _TOLERANCE * (1 - decay)
    factors = next((T for T in _with_fewer_digits(factors) if proved(T) <= enough), factors)
    factors.flags.writeable = False
    decay = round_up_decay(proved(factors))
    return (decay, factors) if decay < 1 else None


def _lyapunov_factors(chain: JumpChain, F: Array, whitening: Array) -> tuple[Array, Array] | None:
    """Return the triangular factors of the cost to go of |whitening e|^2, and of its mean."""
    try:
        F = whitening @ F @ np.linalg.inv(whitening)
        V = cost_to_go(chain, F, np.broadcast_to(np.eye(len(whitening)), F.shape))
        if V is None:
            return None
        V = np.concatenate([V, [np.tensordot(chain.mode_probability, V, 1)]])
        factors = np.asarray(np.linalg.qr(np.linalg.cholesky(V, upper=True) @ whitening, mode="r"))
    except np.linalg.LinAlgError:
        return None
    return factors[:-1], factors[-1]


def _with_fewer_digits(factors: Array) -> Iterator[Array]:
    for digits in _DIGITS:
        values = [float(f"{value:.{digits}g}") for value in factors.ravel().tolist()]
        yield np.reshape(values, factors.shape)


def _reverse_in_time(probabilities: csr_array, start: Array, end: Array) -> csr_array:
    """Apply Bayes' rule: return the probability of each start, given the end."""
    return scipy.sparse.csr_array(
        scipy.sparse.diags_array(1 / end) @ probabilities.T @ scipy.sparse.diags_array(start)
    )


def _solve_coupled_lyapunov(
    chain: JumpChain, gather: csr_array, F: Array, spread: csr_array, constant: Array
) -> Array | None:
    """Solve X = gather (F (spread X) F' + constant) by GMRES, for a positive definite X if any.

    The slow components are those of the same equation with all modes lumped into one. That one is
    solved directly, and preconditions the whole.
    """
    n = F.shape[-1]
    shape = (len(chain.mode_probability), n, n)
    flat = F.reshape(len(F), -1)
    products = (flat.T * chain.entry_probability @ flat).reshape(n, n, n, n)
    lumped = products.swapaxes(1, 2).reshape(n * n, n * n)
    if not (np.isfinite(lumped).all() and np.isfinite(constant).all()):
        return None
    # The shift keeps the preconditioner regular when an eigenvalue lies on the unit circle.
    factored = scipy.linalg.lu_factor((1 + 1e-12) * np.eye(n * n) - lumped, check_finite=False)
    F_transposed = np.ascontiguousarray(transpose_each(F))

    def preconditioned(values: Array) -> Array:
        rows = values.reshape(shape[0], -1)
        slow = scipy.linalg.lu_solve(
            factored, lumped @ (chain.mode_probability @ rows), check_finite=False
        )
        return np.asarray(rows + slow).reshape(shape)

    def residual(values: Array) -> Array:
        X = preconditioned(values)
        return np.ravel(X - expectation(gather, F @ expectation(spread, X) @ F_transposed))

    right = expectation(gather, constant).ravel()
    operator = scipy.sparse.linalg.LinearOperator(
        (right.size, right.size), residual, dtype=np.float64
    )
    with np.errstate(all="ignore"):
        solution, failed = scipy.sparse.linalg.gmres(
            operator, right, rtol=1e-8, restart=100, maxiter=4
        )
    X = preconditioned(solution)
    X = (X + transpose_each(X)) / 2
    if failed or not np.isfinite(X).all() or np.linalg.eigvalsh(X).min() <= 0:
        return None
    return X
