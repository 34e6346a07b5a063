"""From continuous time to samples."""

import numpy as np
from flint import arb, arb_mat, ctx

from swobs.designer.arrays import Matrix
from swobs.designer.errors import InputError
from swobs.designer.spec.schema import PlantSpec

_PRECISIONS = (192, 1536)
"""In bits. The first serves unless terms cancel, as they do for a very stiff plant."""
_SURE_BITS = 100
_LARGEST_RATE = 1e40
"""Per sample. The exponential takes a matrix product, and loses a bit or two, per power of 2."""


def hold_time(given: PlantSpec) -> float | None:
    """Return the interval at which the typed matrices are sampled, or None if they are discrete."""
    return given.dt if given.time == "continuous" else None


def zero_order_hold(A: Matrix, B: Matrix, dt: float) -> tuple[Matrix, Matrix]:
    """Return the sampled A and B of dx/dt = A x + B u, with u constant over each sample.

    Ball arithmetic gives every entry to its last digit, however small it is beside the others. So
    a saved design meets the same plant on every machine, and in any units.
    """
    n, p = B.shape
    sampled = _exponential(np.block([[A, B], [np.zeros((p, n + p))]]), dt)
    if sampled is None or not np.isfinite(sampled).all():
        raise InputError(
            f"Sampling plant.A every {dt:g} s overflows. Check that plant.dt is in seconds, and "
            'that plant.time is rightly "continuous".'
        )
    return sampled[:n, :n], sampled[:n, n:]


def _exponential(generator: Matrix, dt: float) -> Matrix | None:
    if not float(np.abs(generator).max()) * dt <= _LARGEST_RATE:
        return None
    for precision in _PRECISIONS:
        with ctx.workprec(precision):
            balls = (arb_mat(generator.tolist()) * arb(dt)).exp().entries()
        if all(map(_is_settled, balls)):
            return np.reshape([float(ball) + 0.0 for ball in balls], generator.shape)
    return None


def _is_settled(ball: arb) -> bool:
    return bool(ball.rel_accuracy_bits() >= _SURE_BITS or float(ball.abs_upper()) == 0)
