"""Find the slow modes that reach no sensor, and so make a plant undetectable.

`hidden_mode` computes the unobservable subspace in exact arithmetic, so what it finds is a proof.

`nearly_hidden_mode` and `aliased_mode` apply the PBH test (A v = z v and C v = 0) in floating
point, so what they find is no proof. Their measure is Oettli and Prager's componentwise backward
error: the relative change of each coefficient that would hide the mode exactly. It does not depend
on units, and a weak coupling has to change by all of itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import arb, ctx, fmpq_mat

from swobs.designer.arrays import Array, Complex, Flags, Matrix
from swobs.designer.numerics import exact
from swobs.designer.numerics.exact import Rational

_WEAKLY_OBSERVABLE = 1e-6
"""Below this |C v|, an eigenvector v is put to the PBH test."""
_NEWTON_STEPS = 3


@dataclass(frozen=True, eq=False)
class HiddenMode:
    """An unobservable mode or an invariant zero: it changes by `z` per sample, unseen in y."""

    z: complex
    shape: Array
    """The magnitude of each entry of its eigenvector."""
    change: float | None = None
    """None if it is proved. Else its backward error."""


@dataclass(frozen=True, eq=False)
class AutonomousSystem:
    """x[k+1] = A x and y = C x or, if `dt` is given, dx/dt = A x sampled at that interval."""

    A: Matrix
    C: Matrix
    dt: float | None = None

    @cached_property
    def exact_dynamics(self) -> Rational:
        """A, as the rational numbers that the spec gives."""
        return exact.decimal_matrix(self.A)

    @cached_property
    def observable_rows(self) -> list[Rational]:
        """Per channel, the row space of its observability matrix."""
        return [
            exact.observability_rows(self.exact_dynamics, exact.decimal_matrix(row[None]))
            for row in self.C
        ]

    def sampled(self, eigenvalue: complex) -> complex:
        """Return the factor per sample of a mode of A."""
        return complex(np.exp(eigenvalue * self.dt) if self.dt else eigenvalue)


def hidden_mode(system: AutonomousSystem, received: Flags, decay: float) -> HiddenMode | None:
    """Return the slowest mode with |z| >= decay that none of the received channels shows.

    A subspace that a continuous A keeps is kept by exp(A dt), so the proof survives sampling.
    """
    n, shown = len(system.A), [system.observable_rows[i] for i in np.flatnonzero(received)]
    if any(rows.nrows() == n for rows in shown):
        return None
    seen = fmpq_mat(0, n)
    for rows in shown:
        seen = exact.row_space(exact.stack_rows([seen, rows], n))
        if seen.nrows() == n:
            return None
    return slowest_mode(system.exact_dynamics, exact.null_space(seen), decay, system.dt)


def nearly_hidden_mode(
    system: AutonomousSystem, received: Flags, decay: float, unit: Array, precision: float
) -> HiddenMode | None:
    """Return the slowest mode with |z| >= decay that a change within `precision` would hide."""
    A, C = system.A * unit / unit[:, None], normalise_rows(system.C[received] * unit)
    rate = system.dt or 1.0
    for value, vector in weakly_observable_eigenpairs(A * rate, C):
        if abs(system.sampled(value / rate)) > decay - _WEAKLY_OBSERVABLE:
            value, vector, change = refine_eigenpair(
                np.vstack([A * rate, C]), len(A), value, vector
            )
            z = system.sampled(value / rate)
            if change <= precision and abs(z) >= decay - precision:
                return HiddenMode(z, np.abs(vector) * unit, change)
    return None


def aliased_mode(
    system: AutonomousSystem, received: Flags, decay: float, unit: Array, precision: float
) -> HiddenMode | None:
    """Return a sum of continuous modes that share one z, and so cancel at every sample."""
    if not system.dt:
        return None
    values, vectors = np.linalg.eig(system.A * unit / unit[:, None] * system.dt)
    C, vectors = normalise_rows(system.C[received] * unit), _zero_tiny_entries(vectors + 0j)
    for value in values[(np.exp(values.real) >= decay - precision) & (values.imag > 3)]:
        turns = np.round((value - values).imag / (2 * np.pi))
        mismatch = np.abs(value - values - 2j * np.pi * turns) / abs(value)
        alike = mismatch <= precision
        if turns[alike].any():
            mix = np.linalg.svd(C @ vectors[:, alike])[2][-1].conj()
            shape = vectors[:, alike] @ mix
            size = np.abs(C) @ np.abs(vectors[:, alike]) @ np.abs(mix)
            change = max(_largest_ratio(np.abs(C @ shape), size), mismatch[alike].max())
            if change <= precision:
                return HiddenMode(complex(np.exp(value)), np.abs(shape) * unit, change)
    return None


def slowest_mode(A: Rational, basis: Rational, decay: float, dt: float | None) -> HiddenMode | None:
    """Return the slowest mode in a subspace that A keeps, if it provably has |z| >= decay."""
    if not basis.ncols():
        return None
    M, slow = exact.restrict_to_subspace(A, basis), []
    for factor, _ in M.charpoly().factor()[1]:
        if (root := _slow_root(factor, decay, dt)) is not None:
            slow.append((complex(np.exp(root * dt)) if dt else root, root, factor))
    if not slow:
        return None
    z, root, factor = max(slow, key=lambda found: abs(found[0]))
    # In the null space of the factor no Jordan block is left, so floats give a sound shape.
    value = M * 0
    for coefficient in reversed(factor.coeffs()):
        value = value * M + M**0 * coefficient
    basis = basis * exact.null_space(value)
    values, vectors = np.linalg.eig(exact.nearest_floats(exact.restrict_to_subspace(A, basis)))
    return HiddenMode(
        z, np.abs(exact.nearest_floats(basis) @ vectors[:, np.abs(values - root).argmin()])
    )


def weakly_observable_eigenpairs(A: Matrix, C: Matrix) -> list[tuple[complex, Complex]]:
    """Return the eigenpairs with C v nearly zero, the slowest first.

    Random output injection leaves these in place and moves the others, which separates repeated
    eigenvalues.
    """
    feedback = np.random.default_rng(0).normal(size=C.T.shape) / len(A)
    values, vectors = np.linalg.eig(A + feedback @ C)
    faint = np.flatnonzero(np.linalg.norm(C @ vectors, axis=0) < _WEAKLY_OBSERVABLE)
    return [
        (complex(values[i]), vectors[:, i] + 0j) for i in faint[np.argsort(-values[faint].real)]
    ]


def refine_eigenpair(
    S: Matrix, n: int, value: complex, vector: Complex
) -> tuple[complex, Complex, float]:
    """Improve a solution of S v = value (v[:n], 0) by Newton's method. Add its backward error."""
    E = np.eye(*S.shape) * (np.arange(len(S)) < n)[:, None]
    best = value, vector, np.inf
    for _ in range(_NEWTON_STEPS):
        clean = _zero_tiny_entries(vector)
        size = np.abs(S) @ np.abs(clean)
        for tried in (value, complex(np.round(value, 11))):  # a row of zeros needs exactly 0
            change = _largest_ratio(np.abs((S - tried * E) @ clean), size)
            best = min(best, (tried, clean, change), key=lambda found: found[2])
        jacobian = np.block([[S - value * E, -(E @ vector)[:, None]], [vector.conj(), 0]])
        step = np.linalg.lstsq(jacobian, np.append((value * E - S) @ vector, 0))[0]
        value, vector = value + step[-1], vector + step[:-1]
    return best


def normalise_rows(matrix: Matrix) -> Matrix:
    """Return the matrix with each row that is not zero scaled to length 1."""
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.asarray(matrix / np.where(lengths > 0, lengths, 1.0))


def _slow_root(polynomial: Rational, decay: float, dt: float | None) -> complex | None:
    """Return the slowest root if it is on or outside the decay circle, by interval arithmetic.

    Intervals cannot show that a root is on the circle. But if the mirror image of every root in
    the circle is a root too, then not all are inside.
    """
    radius, coefficients = exact.decimal_fraction(decay), polynomial.coeffs()
    if dt:
        mirrored = decay == 1 and not any(coefficients[-2::-2])
    else:
        scaled = [value * radius**power for power, value in enumerate(coefficients)]
        mirrored = scaled[::-1] in (scaled, [-value for value in scaled])
    with ctx.workprec(128):
        roots = [root for root, _ in polynomial.complex_roots()]
        sizes = [
            (root.real * exact.decimal_fraction(dt)).exp() if dt else abs(root) for root in roots
        ]
        slowest = max(range(len(roots)), key=lambda i: sizes[i].mid())
        return complex(roots[slowest]) if mirrored or sizes[slowest] > arb(radius) else None


def _zero_tiny_entries(vectors: Complex) -> Complex:
    """Return the vectors with zeros where rounding alone can have left something."""
    return np.where(np.abs(vectors) > 1e-11 * np.abs(vectors).max(axis=0), vectors, 0)


def _largest_ratio(residual: Array, size: Array) -> float:
    ratios = np.divide(residual, size, out=np.where(residual > 0, np.inf, 0.0), where=size > 0)
    return float(ratios.max(initial=0.0))
