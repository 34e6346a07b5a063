"""Modes that reach no sensor, found in exact arithmetic: each one is a proof."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import arb, ctx, fmpq_mat

from swobs.designer.arrays import Array, Flags, Matrix
from swobs.designer.numerics import exact
from swobs.designer.numerics.exact import Rational


@dataclass(frozen=True, eq=False)
class Mode:
    """A motion that is multiplied by `z` in each sample, and leaves no trace in the outputs."""

    z: complex
    shape: Array
    """How far it moves each state."""
    change: float | None = None
    """None if it is proved. Else the relative change of the coefficients that would hide it."""


@dataclass(frozen=True, eq=False)
class System:
    """x[k+1] = A x and y = C x or, if `dt` is given, dx/dt = A x sampled at that interval."""

    A: Matrix
    C: Matrix
    dt: float | None = None

    @cached_property
    def exact_dynamics(self) -> Rational:
        """A, as typed."""
        return exact.rational(self.A)

    @cached_property
    def shown(self) -> list[Rational]:
        """Per channel, all that it ever shows of a state."""
        return [exact.observed(self.exact_dynamics, exact.rational(row[None])) for row in self.C]

    def sampled(self, eigenvalue: complex) -> complex:
        """Return the factor per sample of a mode of A."""
        return complex(np.exp(eigenvalue * self.dt) if self.dt else eigenvalue)


def hidden_mode(system: System, received: Flags, decay: float) -> Mode | None:
    """Return the slowest mode with |z| >= decay that none of the received channels shows.

    A subspace that a continuous A keeps is kept by exp(A dt), so the proof survives sampling.
    """
    n, shown = len(system.A), [system.shown[i] for i in np.flatnonzero(received)]
    if any(rows.nrows() == n for rows in shown):
        return None
    seen = fmpq_mat(0, n)
    for rows in shown:
        seen = exact.row_space(exact.stacked([seen, rows], n))
        if seen.nrows() == n:
            return None
    return slowest_mode(system.exact_dynamics, exact.null_space(seen), decay, system.dt)


def slowest_mode(A: Rational, basis: Rational, decay: float, dt: float | None) -> Mode | None:
    """Return the slowest mode in a subspace that A keeps, if it provably has |z| >= decay."""
    if not basis.ncols():
        return None
    M, slow = exact.restricted(A, basis), []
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
    values, vectors = np.linalg.eig(exact.floats(exact.restricted(A, basis)))
    return Mode(z, np.abs(exact.floats(basis) @ vectors[:, np.abs(values - root).argmin()]))


def _slow_root(polynomial: Rational, decay: float, dt: float | None) -> complex | None:
    """Return the slowest root if it is on or outside the decay circle, by interval arithmetic.

    Intervals cannot show that a root is on the circle. But if the mirror image of every root in
    the circle is a root too, then not all are inside.
    """
    radius, coefficients = exact.number(decay), polynomial.coeffs()
    if dt:
        mirrored = decay == 1 and not any(coefficients[-2::-2])
    else:
        scaled = [value * radius**power for power, value in enumerate(coefficients)]
        mirrored = scaled[::-1] in (scaled, [-value for value in scaled])
    with ctx.workprec(128):
        roots = [root for root, _ in polynomial.complex_roots()]
        sizes = [(root.real * exact.number(dt)).exp() if dt else abs(root) for root in roots]
        slowest = max(range(len(roots)), key=lambda i: sizes[i].mid())
        return complex(roots[slowest]) if mirrored or sizes[slowest] > arb(radius) else None
