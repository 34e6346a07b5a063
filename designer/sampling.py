"""From continuous time to samples."""

import numpy as np
from scipy.linalg import expm, matrix_balance

from swobs.designer.arrays import Matrix
from swobs.designer.errors import InputError
from swobs.designer.spec import PlantSpec


def hold_time(given: PlantSpec) -> float | None:
    """Return the interval at which the typed matrices are sampled, or None if they are discrete."""
    return given.dt if given.time == "continuous" else None


def zero_order_hold(A: Matrix, B: Matrix, dt: float) -> tuple[Matrix, Matrix]:
    """Return the sampled A and B of dx/dt = A x + B u, with u constant over each sample."""
    n, p = B.shape
    with np.errstate(all="ignore"):
        generator = np.block([[A, B], [np.zeros((p, n + p))]]) * dt
        sampled = generator
        if np.isfinite(generator).all():
            balanced, (scale, _) = matrix_balance(generator, permute=False, separate=True)
            sampled = expm(balanced) * np.outer(scale, 1 / scale)
    if not np.isfinite(sampled).all():
        raise InputError(
            f"Sampling plant.A every {dt:g} s overflows. Check that plant.dt is in seconds, and "
            'that plant.time is rightly "continuous".'
        )
    # Where no chain of couplings leads, the exact entry is 0; expm can leave rounding there.
    reaches = np.linalg.matrix_power((generator != 0) | np.eye(n + p, dtype=bool), n + p)
    sampled = np.where(reaches, sampled, 0.0)
    return sampled[:n, :n], sampled[:n, n:]
