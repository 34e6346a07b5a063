"""The least covariance bounds that satisfy many coupled Lyapunov inequalities.

The unknowns are a few symmetric matrices X[v]. With P(w) the sum of w[v] X[v], each condition is

    P(target)  >=  F P(source) F' + Q.

This is a semidefinite program, solved by an infeasible primal-dual path with the scaling of
Nesterov and Todd. A general solver would not know that thousands of conditions share a few
unknowns, which makes the Newton system small and its assembly a handful of matrix products.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from swobs.designer.arrays import Array, transpose_each

_MAX_ITERATIONS = 70
_GAP = 0.2
"""The duality gap, as a share of the objective, at which the search ends."""
_HOPELESS = 1e8
"""A lower bound on the mean trace that counts as no solution."""
_TO_BOUNDARY = 0.9


@dataclass(frozen=True, eq=False)
class Conditions:
    """Stacks with one entry per condition. Coordinates should make the solution about I."""

    target: Array
    source: Array
    F: Array
    Q: Array


def least_bounds(conditions: Conditions, weights: Array) -> Array | None:
    """Return X that satisfies all conditions, with P(`weights`) of nearly least trace, or None."""
    with np.errstate(all="ignore"):
        try:
            return _follow_path(_Operator(conditions), conditions.Q, weights)
        except (np.linalg.LinAlgError, ValueError):
            return None


class _Operator:
    """The map from X to each P(target) - F P(source) F', on packed symmetric matrices."""

    def __init__(self, conditions: Conditions) -> None:
        self.size = conditions.F.shape[-1]
        self._i, self._j = np.triu_indices(self.size)
        self._scale = np.where(self._i == self._j, 1.0, np.sqrt(2))
        # F is near I and the target near the source, so their differences keep more digits.
        self._moved, self._source = conditions.target - conditions.source, conditions.source
        self._change = self._congruence(conditions.F) - np.eye(len(self._i))
        pairs = (self._moved,) * 2, (self._moved, self._source), (self._source,) * 2
        self._pairs = [
            scipy.sparse.csr_array((left[:, :, None] * right[:, None]).reshape(len(left), -1).T)
            for left, right in pairs
        ]

    def pack(self, matrices: Array) -> Array:
        return np.asarray(matrices[..., self._i, self._j] * self._scale)

    def unpack(self, packed: Array) -> Array:
        matrices = np.empty((len(packed), self.size, self.size))
        matrices[:, self._i, self._j] = matrices[:, self._j, self._i] = packed / self._scale
        return matrices

    def apply(self, X: Array) -> Array:
        return self.unpack(self._moved @ X - (self._change @ (self._source @ X)[..., None])[..., 0])

    def adjoint(self, Z: Array) -> Array:
        packed = self.pack(Z)
        changed = (packed[:, None] @ self._change)[:, 0]
        return np.asarray(self._moved.T @ packed - self._source.T @ changed)

    def normal_matrix(self, W: Array) -> Array:
        """Return the matrix of X -> adjoint(W apply(X) W)."""
        plain = self._congruence(W)
        mixed, count, length = plain @ self._change, self._source.shape[1], len(self._i)

        own, cross, both = (
            (pairs @ blocks.reshape(len(W), -1))
            .reshape(count, count, length, length)
            .swapaxes(1, 2)
            .reshape(count * length, -1)
            for pairs, blocks in zip(
                self._pairs, (plain, mixed, transpose_each(self._change) @ mixed), strict=True
            )
        )
        return np.asarray(own - cross - cross.T + both)

    def _congruence(self, M: Array) -> Array:
        """Return the matrix of P -> M P M'."""
        i, j = self._i, self._j
        upper, lower = M[:, i], M[:, j]
        products = upper[:, :, i] * lower[:, :, j] + upper[:, :, j] * lower[:, :, i]
        return np.asarray(products * np.outer(self._scale, self._scale) / 2)


def _follow_path(operator: _Operator, Q: Array, weights: Array) -> Array | None:
    identity, count = np.eye(operator.size), len(Q) * operator.size
    cost = np.outer(weights, operator.pack(identity)) / operator.size
    X, S = 0 * cost, np.tile(1e3 * identity, (len(Q), 1, 1))
    Z, found = S / count, None
    for _ in range(_MAX_ITERATIONS):
        slack = operator.apply(X) - Q
        gap, residual = np.vdot(S, Z), slack - S
        # Half of each Q is margin enough, and spares the last steps to feasibility.
        if np.linalg.eigvalsh(slack + Q / 2).min() > 0:
            found = operator.unpack(X)
            if gap < _GAP * np.vdot(cost, X):
                break
        elif np.vdot(Q, Z) > _HOPELESS:
            break
        # R' S R and inv(R) Z inv(R)' are both diag(values), and W = R R' takes S to Z.
        dual = np.linalg.cholesky(Z)
        squares, U = np.linalg.eigh(transpose_each(dual) @ S @ dual)
        values = np.sqrt(squares)
        R = dual @ U / np.sqrt(values)[:, None]
        Rt, root = transpose_each(R), 1 / np.sqrt(values[:, :, None] * values[:, None])
        W, diagonal = R @ Rt, values[:, :, None] * identity
        normal = operator.normal_matrix(W)
        unit = 1 / np.sqrt(normal.diagonal())
        balanced = normal * unit * unit[:, None] + 1e-13 * np.eye(len(unit))
        try:
            factor = scipy.linalg.cho_factor(balanced, check_finite=False)
        except np.linalg.LinAlgError:
            break
        wanted = -diagonal
        for is_corrector in (False, True):  # Mehrotra's predictor and corrector
            right = operator.adjoint(R @ wanted @ Rt + Z - W @ residual @ W) - cost
            dX = (unit * scipy.linalg.cho_solve(factor, unit * right.ravel())).reshape(X.shape)
            dS = operator.apply(dX) + residual
            scaled_dS = Rt @ dS @ R
            scaled_dZ = wanted - scaled_dS
            steps = [_longest_step(each * root) for each in (scaled_dS, scaled_dZ)]
            if not is_corrector:
                left = np.vdot(diagonal + steps[0] * scaled_dS, diagonal + steps[1] * scaled_dZ)
                centring, product = max((left / gap) ** 2, 0.05), scaled_dS @ scaled_dZ
                second = (product + transpose_each(product)) / (
                    values[:, :, None] + values[:, None]
                )
                wanted = centring * gap / count * identity * root - diagonal - second
        X, S, Z = X + steps[0] * dX, S + steps[0] * dS, Z + steps[1] * R @ scaled_dZ @ Rt
    return found


def _longest_step(direction: Array) -> float:
    """Return the step, up to 1, that keeps each I + step `direction` well positive."""
    return float(_TO_BOUNDARY / max(-np.linalg.eigvalsh(direction).min(), _TO_BOUNDARY))
