"""A lower bound on the l2 gain by lifting: a cross-check that shares nothing with the certificate.

Taken a frame at a time, a periodic system is time-invariant, and its l2 gain is the H-infinity norm
of that lifted system: the peak over frequency of its response's largest singular value. That
response is never formed, since its size is the square of the frame's: it is applied by solving the
frame's sparse equations.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np
import scipy  # loads the slow scipy.optimize only when it is used
from scipy import sparse
from scipy.sparse.linalg import splu

from swobs.designer.arrays import Complex
from swobs.designer.methods.multirate.problem import PeriodicErrorSystem

_GRID_FREQUENCIES = 9
_LANCZOS_STEPS = 30


def lifted_l2_gain(errors: PeriodicErrorSystem) -> float:
    """Return the largest gain that a search over frequency finds: never above the true one."""
    frame, n, _ = errors.a.shape
    size = frame * n
    within = sparse.eye(size, k=n) - sparse.block_diag(errors.a)
    wrap = sparse.eye(size, k=n - size)
    b, W = sparse.block_diag(errors.b, "csr"), sparse.block_diag([errors.W] * frame, "csr")
    b_adjoint, W_adjoint = b.T, W.T

    def gain(angle: float) -> float:
        # e[k+1] - a[k] e[k] = b[k] n[k], where e[frame] is e[0] turned by the angle.
        equations = splu(sparse.csc_array(within + np.exp(1j * angle) * wrap))

        def apply_gram(z: Complex) -> Complex:
            noise = b_adjoint @ equations.solve(W_adjoint @ z, "H")
            return np.asarray(W @ equations.solve(b @ noise))

        return float(np.sqrt(_largest_eigenvalue(apply_gram, W.shape[0])))

    poles = np.linalg.eigvals(reduce(lambda product, a: a @ product, errors.a))
    resonances = np.abs(np.angle(poles[np.abs(poles) > 0.5]))
    angles = np.unique(np.concatenate([np.linspace(0, np.pi, _GRID_FREQUENCIES), resonances]))
    gains = [gain(angle) for angle in angles]
    best = int(np.argmax(gains))
    bounds = angles[max(best - 1, 0)], angles[min(best + 1, len(angles) - 1)]
    refined = scipy.optimize.minimize_scalar(
        lambda angle: -gain(angle), bounds=bounds, options={"maxiter": 8}
    )
    return max(gains[best], -float(refined.fun))


def _largest_eigenvalue(apply: Callable[[Complex], Complex], size: int) -> float:
    """Return Lanczos's estimate for a positive semidefinite operator, which is never too high."""
    basis = np.zeros((min(size, _LANCZOS_STEPS), size), dtype=np.complex128)
    images = np.zeros_like(basis)
    vector = np.random.default_rng(0).normal(size=size) + 0j
    for i in range(len(basis)):
        length = np.linalg.norm(vector)
        for _ in range(2):
            vector = vector - (basis[:i] @ vector.conj()).conj() @ basis[:i]
        if not np.linalg.norm(vector) > 1e-10 * length:
            break
        basis[i] = vector / np.linalg.norm(vector)
        images[i] = vector = apply(basis[i])
    return max(float(np.linalg.eigvalsh(basis.conj() @ images.T)[-1]), 0.0)
