"""The observers' recursions on the plant's twin, for several runs at once.

`u`, `y` and the results are indexed by sample, entry and run. NaN in y counts as lost.
"""

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices, Matrix
from swobs.designer.dropout.observer import DropoutDesign
from swobs.designer.numerics.recursion import responses
from swobs.designer.renewal.law import first_branch
from swobs.designer.renewal.observer import RenewalDesign


def filtered(A: Matrix, C: Matrix, K: Array, u: Array, y: Array) -> Array:
    """Return z[k|k], given each sample's gain, whose column is zero for a lost channel."""
    n = u.shape[1]

    def step(samples: Indices, z: Array, given: Array) -> tuple[Array, Array]:
        corrected = z + K[samples] @ (given[:, n:] - C @ z)
        predicted = A @ corrected
        predicted[:, :n] += given[:, :n]
        return corrected, predicted

    return responses(step, np.zeros((len(A), u.shape[2])), _joined(u, y))


def dropout_twin(design: DropoutDesign, lost: Flags, u: Array, y: Array) -> Array:
    """Return z[k|k] under the design's table."""
    sets, served = design.losses.sets_of(lost)
    memory, history = design.memory.tolist(), [0]
    for each in sets[:-1].tolist():
        history.append(memory[history[-1]][each])
    arrived = design.losses.received[sets] & served[:, None]
    return filtered(design.Az, design.Cz, design.K[history, sets] * arrived[:, None], u, y)


def renewal_twin(design: RenewalDesign, lost: Flags, u: Array, y: Array) -> Array:
    """Return xh[k] above dh[k]. The state is xi, the plain prediction, dh[k] and dh[k-1]."""
    sets, served = design.losses.sets_of(lost)
    arrived = (design.losses.received[sets] & served[:, None])[:, None]
    M, L, (n, q) = design.M[sets] * arrived, design.L[sets] * arrived, design.Bd.shape
    infers = first_branch(design.losses)[sets, None, None]

    def step(samples: Indices, state: Array, given: Array) -> tuple[Array, Array]:
        xi, predicted, dh, earlier = np.split(state, [n, 2 * n, 2 * n + q], axis=1)
        inferred = M[samples] @ (given[:, n:] - design.C @ predicted)
        xh = xi + np.where(infers[samples], inferred, design.Bd @ earlier)
        correction = L[samples] @ (given[:, n:] - design.C @ xh)
        predicted = design.A @ xh + given[:, :n]
        following = [predicted + correction[:, :n], predicted, dh + correction[:, n:], dh]
        return np.hstack([xh, dh]), np.hstack(following)

    return responses(step, np.zeros((2 * (n + q), u.shape[2])), _joined(u, y))


def _joined(u: Array, y: Array) -> Array:
    return np.hstack([u, np.where(np.isnan(y), 0.0, y)])
