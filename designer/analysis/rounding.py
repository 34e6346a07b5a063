"""How the rounding of each step enters a certificate.

A sum of products in floating point is off by at most gamma_N = N u / (1 - N u) times the same sum
over absolute values, where u is the unit roundoff and N the most roundings that any term meets
(Higham, "Accuracy and Stability of Numerical Algorithms", chapter 3). So a step's rounding error is
within E |zh|, entry by entry, for a matrix E and the estimate zh. As |zh| <= |e| + |z|, it has two
parts. E |z| follows the size of the signals, and acts as noise does, as do underflow and the
rounding of u and y. E |e| feeds back, and can outweigh the decay: each certificate covers it.

Two bounds serve for that. The triangle inequality adds the norm of the perturbation to the decay.
Where the perturbation is large only in directions that fade fast, the small-gain theorem with
diagonal scalings is far tighter.

A state that moves little in a sample can be *compensated*. The observer then stores its row of
A - I, adds the change by Dekker's Fast2Sum, and carries what that sum drops to the next sample, as
Kahan's summation does. The state's own size then adds only second-order rounding.
"""

from dataclasses import dataclass, replace

import numpy as np

from swobs.designer.analysis.certificates import edge_gains
from swobs.designer.arrays import Array, Matrix, NumberType, round_for_target, transpose_each
from swobs.designer.graph import Graph

_COMPENSATION_ROUNDINGS = 9
"""What compensation adds to N. A remainder is within 4 u of its state, and other rows ignore it: 5.
It is a further term of the change: 1. Fast2Sum can lose u times a change that outweighs the
state: 3."""
_SECOND_ORDER = 12
"""Times u gamma_N, the error in a compensated state from its own size: that of the remainder."""
_SCALING_ROUNDS = 6
_NEGLIGIBLE = 0.01
"""The share of the decay rate that the triangle inequality may cost."""


@dataclass(frozen=True)
class Arithmetic:
    """The number type of an observer, and the entries of its state that are compensated."""

    number_type: NumberType
    compensated: tuple[int, ...] = ()

    @property
    def roundoff(self) -> float:
        """The largest relative error of one operation."""
        return float(np.finfo(self.number_type).eps) / 2

    def split_off(self, size: int) -> Matrix:
        """Return the part of A that is not stored: I, in the compensated rows."""
        return np.diag(np.isin(np.arange(size), self.compensated).astype(np.float64))

    def round_dynamics(self, A: Matrix) -> Matrix:
        """Return A as the observer holds it. Less `split_off`, it is exactly of the type."""
        identity = self.split_off(len(A))
        return identity + round_for_target("plant.A", A - identity, self.number_type)

    def magnitude(self, A: Matrix) -> Matrix:
        """Return the absolute values of the terms by which the observer multiplies by A."""
        identity = self.split_off(len(A))
        return identity + np.abs(A - identity)

    def error_bound(self, magnitude: Array, roundings: int, adds_last: bool = False) -> Array:
        """Return E, for a step whose sums over absolute values are `magnitude`.

        `roundings` is N, compensation aside. A step that `adds_last` has the form x + (the rest),
        so that a state's own size meets one rounding.
        """
        u, size = self.roundoff, magnitude.shape[-1]
        count = roundings + _COMPENSATION_ROUNDINGS * bool(self.compensated)
        gamma, compensated = count * u / (1 - count * u), self.split_off(size)
        apart = np.eye(size) if adds_last else compensated
        own = _SECOND_ORDER * u * gamma * compensated + u * (apart - compensated)
        return np.asarray(gamma * np.abs(magnitude - apart) + own)


def most_terms(*matrices: Array) -> int:
    """Return the most products in a row of these matrices side by side. Each may be a stack."""
    used = [matrix.any(axis=tuple(range(matrix.ndim - 2))) for matrix in matrices]
    return int(np.hstack(used).sum(axis=1).max(initial=0))


@dataclass(frozen=True, eq=False)
class ErrorDynamics:
    """e[k+1] = F[label] e + rounding along the paths of a graph, and a certificate of its decay."""

    graph: Graph
    F: Array
    magnitude: Array
    """The sums of products that make F, over absolute values."""
    rounding: Array
    """Per label E: the part of a step's rounding error that feeds back is within E |e|."""
    factors: Array

    def edge_gains(self) -> Array:
        """Return per edge a proved bound on the factor by which a step scales |T e|."""
        graph = self.graph
        exact = edge_gains(graph, self.F, self.factors, self.magnitude)
        if not self.rounding.any():
            return exact
        gains = edge_gains(graph, self.F, self.factors, self.magnitude, self.rounding)
        if not (exact.max() < 1 and np.isfinite(gains).all()):
            return gains
        tight = np.flatnonzero(gains > exact.max() + _NEGLIGIBLE * (1 - exact.max()))
        if len(tight):
            part = Graph(graph.nodes, graph.source[tight], graph.target[tight], graph.label[tight])
            gains[tight] = np.minimum(gains[tight], self._small_gains(part))
        return gains

    def _small_gains(self, graph: Graph) -> Array:
        """Return the small-gain theorem's bound on these edges, or inf where it has none.

        For any positive s and l, Cauchy's inequality turns |w| <= E |e| into w = B v with
        |v| <= |H e|, where B^2 = diag(E s / l) and H^2 = diag(l' E / s). If the loop
        [[F, B], [H, 0]] scales |(T e, v)| by at most g <= 1, then a step scales |T e| by at most g.
        Each round takes s and l from the directions in which the last round's loop was largest.
        """
        n = self.F.shape[-1]
        left, right = self.factors[graph.target], np.linalg.inv(self.factors)[graph.source]
        E, i = self.rounding[graph.label] * (1 + 1e-12), np.arange(n)
        each = Graph(graph.nodes, graph.source, graph.target, np.arange(len(E)))
        padded = np.tile(np.eye(2 * n), (graph.nodes, 1, 1))
        padded[:, :n, :n] = self.factors
        loop = np.pad(self.F[graph.label], ((0, 0), (0, n), (0, n)))
        magnitude = np.pad(self.magnitude[graph.label], ((0, 0), (0, n), (0, n)))
        s, l = np.linalg.norm(right, axis=2), np.linalg.norm(left, axis=1)
        best = np.full(len(E), np.inf)
        for _ in range(_SCALING_ROUNDS):
            loop[:, i, n + i] = magnitude[:, i, n + i] = np.sqrt(np.einsum("eij,ej->ei", E, s) / l)
            loop[:, n + i, i] = magnitude[:, n + i, i] = np.sqrt(np.einsum("ei,eij->ej", l, E) / s)
            gains = edge_gains(each, loop, padded, magnitude)
            if not np.isfinite(gains).all():
                break
            best = np.minimum(gains, best)
            scaled = padded[graph.target] @ loop @ np.linalg.inv(padded)[graph.source]
            U, values, V = np.linalg.svd(scaled)
            excess = gains - np.linalg.matrix_norm(scaled[:, :n, :n], ord=2)
            weights = 1 / np.sqrt((gains + excess + 1e-15)[:, None] - values)[:, None]
            s = np.linalg.norm(right @ transpose_each(V[:, :, :n]) * weights, axis=2)
            l = np.linalg.norm(transpose_each(left) @ U[:, :n] * weights, axis=2)
        return np.where(best <= 1, best, np.inf)

    def decay_bound(self) -> float:
        """Return the decay that the factors prove."""
        return float(self.edge_gains().max())

    def in_exact_arithmetic(self) -> "ErrorDynamics":
        """Return the same recursion with no rounding."""
        return replace(self, rounding=np.zeros_like(self.rounding))
