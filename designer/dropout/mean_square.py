"""Find the certificate that `mean_square_check` checks, for a table of gains that is given."""

from collections.abc import Iterator

import numpy as np

from swobs.designer.arrays import Array, Indices
from swobs.designer.certificate import stated_decay
from swobs.designer.dropout.claims import error_matrices
from swobs.designer.dropout.covariance import Chain, chain_of, cost_to_go
from swobs.designer.dropout.mean_square_check import mean_square_bound
from swobs.designer.dropout.observer import DropoutDesign
from swobs.designer.losses.sets import Losses

_MOST_STEPS = 30
_TOLERANCE = 0.01
"""On the decay, as a share of its distance from 1."""
_DIGITS = (4, 7, 10)
"""To try for the factors, which can be the largest part of a design file."""


def with_mean_square(design: DropoutDesign) -> DropoutDesign:
    """Return the design with a certificate for its typical losses, if one is needed and found."""
    if not design.losses.rates.any():
        return design
    F, magnitude = error_matrices(design.Az, design.Cz, design.K)
    found = _certificate(design.losses, design.memory, F, magnitude, design.factors[0])
    decay, factors = found or (None, None)
    return design.model_copy(update={"mean_square_decay": decay, "mean_square_factors": factors})


def _certificate(
    losses: Losses, memory: Indices, F: Array, magnitude: Array, basis: Array
) -> tuple[float, Array] | None:
    """Return a decay below 1 and the factors that prove it, if any are found.

    `basis` takes the error to coordinates in which it is roughly as large in all directions.
    """

    def proved(factors: Array) -> float:
        return mean_square_bound(losses, memory, F, magnitude, factors)

    chain = chain_of(losses.with_least_rate(1e-9), memory)
    factors, decay = None, 1.0
    # Inverse iteration: each step solves at the decay that the last one proved, in its coordinates.
    for _ in range(_MOST_STEPS):
        found = _factors_at(chain, F / decay, basis)
        if found is None or not (bound := proved(found[0])) < decay:
            break
        progress, decay, (factors, basis) = decay - bound, bound, found
        if progress < _TOLERANCE * (1 - decay) or decay < _TOLERANCE:
            break
    if factors is None:
        return None
    enough = decay + _TOLERANCE * (1 - decay)
    factors = next((short for short in _shortened(factors) if proved(short) <= enough), factors)
    factors.flags.writeable = False
    return stated_decay(proved(factors)), factors


def _factors_at(chain: Chain, F: Array, basis: Array) -> tuple[Array, Array] | None:
    """Return the triangular factors of the expected sum of |basis e|^2, and that of their mean."""
    try:
        F = basis @ F @ np.linalg.inv(basis)
        V = cost_to_go(chain, F, np.broadcast_to(np.eye(len(basis)), F.shape))
        if V is None:
            return None
        V = np.concatenate([V, [np.tensordot(chain.situation_share, V, 1)]])
        factors = np.asarray(np.linalg.qr(np.linalg.cholesky(V, upper=True) @ basis, mode="r"))
    except np.linalg.LinAlgError:
        return None
    return factors[:-1], factors[-1]


def _shortened(factors: Array) -> Iterator[Array]:
    for digits in _DIGITS:
        values = [float(f"{value:.{digits}g}") for value in factors.ravel().tolist()]
        yield np.reshape(values, factors.shape)
