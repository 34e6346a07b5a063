"""The guarantee's figures as a design file holds them, and the proof of each bound among them.

A bound is proved from the design's own certificate, or from a second one that was shaped for it,
whichever gives less. Neither proof needs a solver, and both cover the rounding of each step.
"""

import math
from dataclasses import replace

import numpy as np
from pydantic import BaseModel, ConfigDict

from swobs.designer.analysis.error_system import SIGMAS, ErrorSystem
from swobs.designer.analysis.rounding import ErrorDynamics
from swobs.designer.arrays import Array, SavedArray, transpose_each
from swobs.designer.errors import CheckError
from swobs.designer.graph import Graph

_OWN_ROUNDING = 1e-13
"""Covers the float64 of the sums here, as a share of the same sums over absolute values."""


class _Saved(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Figure(_Saved):
    """One row of the guarantee. An entry is None if it is not known."""

    proved: float | None = None
    """No covered case exceeds it. `check` proves it again."""
    found: float | None = None
    """The worst that a search of the covered cases met, on the error's recursion."""
    typical: float | None = None
    """Under the spec's typical traffic, which may go beyond what is covered. It is an estimate."""


class EstimateError(Figure):
    """The error of one estimate as the caller reads it, in its own units. `typical` is its RMS."""

    name: str
    unit: float
    """Its unit in the size of the whole error: `typical`, or 1 if that is 0 or None."""


class InvariantEllipsoids(_Saved):
    """Proves that noise cannot drive |T s| beyond 1, with a factor T per node.

    With B the system's `box`, each column over the root of its share of `weights`, it shows that

        |T_target (F s + B b)|^2  <=  kept |T_source s|^2 + (1 - kept) |b|^2.
    """

    factors: SavedArray
    kept: float
    weights: SavedArray


class Bounds(_Saved):
    """What a design's error does, in the user's units.

    A *covered* case is any sequence of losses and modes that the guarantee names, with the plant as
    in the spec. The error is that of the estimates which the caller reads after `step`.

    `errors` has a row for each state, then for each disturbance that is estimated, then for the
    rest of its model. `proved` bounds the error's magnitude at every sample from an exact start, if
    at every sample each entry of these is within 3 times its level under [noise]:

    - the state noise and the sensor noise;
    - the change of d, beyond its model, where d is estimated;
    - d itself, for "luenberger", "uio" and "multirate". The other methods take any d.

    The bound includes all rounding, as long as the signals keep within [range]. For the rounding
    alone, those in `unsized` are taken to be 0, or at their offsets.

    The *size* of the error is the root of the sum of (error / unit)^2 over the first `sized` rows.
    `overshoot` and `halving` are about the part of the error that comes from a wrong x0, or from
    the error at any later sample ("renewal": from x0 alone). The part from noise and from the
    signals' rounding, which `errors` bounds, adds to it. So with z the size at the start, the error
    of a row is never more than its `proved` + `unit` z `overshoot.proved`.
    """

    errors: list[EstimateError]
    sized: int
    unsized: list[str]
    overshoot: Figure
    """The largest factor by which the size can grow."""
    halving: Figure
    """In seconds: from then on, the size is at most half of what it was. `typical` is the median
    over starts in typical traffic, for the worst direction of the error."""
    kalman_ratio: float | None = None
    """For the worst state, the RMS of its error in deviations of a time-varying Kalman filter's at
    the same sample, under typical traffic and the spec's noise. It is an estimate."""
    kalman_state: str | None = None
    """That state."""
    ellipsoids: InvariantEllipsoids | None = None
    overshoot_factors: SavedArray | None = None
    """A second certificate of decay: slower than the design's own, but rounder."""


def check_bounds(bounds: Bounds, system: ErrorSystem, dt: float) -> None:
    """Raise CheckError unless every `proved` figure follows from the certificates."""
    units = np.array([row.unit for row in bounds.errors])
    if (
        tuple(row.name for row in bounds.errors) != system.names
        or bounds.sized != system.leading.stop
        or not (units > 0).all()
    ):
        raise CheckError("bounds must have a row for each estimate, with a unit above 0.")
    if tuple(bounds.unsized) != system.unsized:
        raise CheckError("bounds.unsized must list the signals that have no [range].")
    overshoot, samples = proved_transient(system, units, bounds.overshoot_factors)
    claims = [
        ("overshoot", bounds.overshoot, overshoot),
        ("time to halve", bounds.halving, in_seconds(samples, dt)),
    ]
    errors = proved_errors(system, bounds.ellipsoids)
    claims += [(f'error of "{row.name}"', row, errors[i]) for i, row in enumerate(bounds.errors)]
    for name, figure, proved in claims:
        if figure.proved is not None and not proved <= figure.proved:
            raise CheckError(
                f"The certificate does not hold: it bounds the {name} by {proved:.6g}, not by "
                f"{figure.proved}."
            )
        if figure.proved is not None and (figure.found or 0) > figure.proved:
            raise CheckError(f"The {name} that a search found is beyond its bound.")


def in_seconds(samples: float, dt: float) -> float:
    """Return the time of the next whole sample, without the last digits of the product."""
    return float(f"{np.ceil(samples) * dt:.15g}")


def proved_transient(
    system: ErrorSystem, units: Array, second: Array | None
) -> tuple[float, float]:
    """Return bounds on the overshoot and on the samples to halve. Each is inf if there is none."""
    candidates = [system.whole.factors]
    if second is not None and system.nonlinear_decay is None:
        candidates.append(second)
    with np.errstate(all="ignore"):
        overshoots, samples = zip(*(_transient(system, units, T) for T in candidates), strict=True)
    return min(overshoots), min(samples)


def proved_errors(system: ErrorSystem, ellipsoids: InvariantEllipsoids | None) -> Array:
    """Return per estimate a bound on its error from noise, or inf."""
    T, graph = system.whole.factors, system.graph
    with np.errstate(all="ignore"):
        gains = _gains(system, T)
        pushes = _box_norms(T[graph.target], system.box[graph.label][:, system.certified])
        radii = np.where(gains < 1, pushes / (1 - gains), np.inf)
        bounds = _errors_within(system, T, float(radii[~system.switches].max()))
        if ellipsoids is not None and are_invariant(system, ellipsoids):
            bounds = np.minimum(bounds, _errors_within(system, ellipsoids.factors, 1.0))
    return bounds


def are_invariant(system: ErrorSystem, ellipsoids: InvariantEllipsoids) -> bool:
    """Return whether the inequality holds on every edge that is no switch, with its rounding."""
    T, kept, weights = ellipsoids.factors, ellipsoids.kept, ellipsoids.weights
    dynamics, box = system.dynamics(T), system.box[:, system.certified]
    if T.shape != system.whole.factors.shape or weights.shape != box.shape[-1:]:
        raise CheckError("bounds.ellipsoids does not have the shapes that the spec needs.")
    if system.nonlinear_decay is not None or not (0 < kept < 1 and (weights > 0).all()):
        return False
    B, n = box * np.sqrt(weights.sum() / weights / (1 - kept)), T.shape[-1]
    if not np.isfinite(B).all():
        return False
    F, magnitude, rounding = (
        np.pad(each / math.sqrt(kept), ((0, 0), (0, n), (0, n)))
        for each in (dynamics.F, dynamics.magnitude, dynamics.rounding)
    )
    # A square root of B B' serves as well as B. Each of its rows is accurate to the row's norm.
    F[:, :n, n:] = transpose_each(np.asarray(np.linalg.qr(transpose_each(B), mode="r")))
    magnitude[:, :n, n:] = 4 * np.linalg.norm(B, axis=2, keepdims=True)
    padded = np.tile(np.eye(2 * n), (len(T), 1, 1))
    padded[:, :n, :n] = T
    return ErrorDynamics(staying_edges(system), F, magnitude, rounding, padded).decay_bound() < 1


def staying_edges(system: ErrorSystem) -> Graph:
    """Return the graph less the edges that have to wait for a dwell time."""
    graph, stays = system.graph, ~system.switches
    return Graph(graph.nodes, graph.source[stays], graph.target[stays], graph.label[stays])


def _gains(system: ErrorSystem, T: Array) -> Array:
    """Return per edge a bound on the factor by which a step scales |T s|."""
    if system.nonlinear_decay is not None:
        return np.full(len(system.graph.label), system.nonlinear_decay)
    dynamics = system.dynamics(T)
    if not system.switches.any():
        return dynamics.edge_gains()
    gains = dynamics.edge_gains()
    gains[~system.switches] = replace(dynamics, graph=staying_edges(system)).edge_gains()
    return gains


def _transient(system: ErrorSystem, units: Array, T: Array) -> tuple[float, float]:
    """Return the overshoot and the samples to halve that |T s| <= jump decay^k |T s[0]| gives."""
    gains, switches = _gains(system, T), system.switches
    staying = max(float(gains[~switches].max()), 1e-9)
    jump = float(gains[switches].max(initial=staying)) / staying
    decay = staying * jump ** (1 / system.dwell)
    if not decay < 1:
        return math.inf, math.inf
    x, read, starts = system.certified, system.leading, system.starts
    units, label = units[read], system.graph.label
    first = T[starts.node]
    into = _norms(first @ starts.state[:, x] * units)
    into += _norms(abs(first) @ (starts.rounding + _OWN_ROUNDING * abs(starts.state))[:, x] * units)
    H, E = (each[label][:, read, x] / units[:, None] for each in (system.H, system.read_rounding))
    inverse = _inverses(T)[system.graph.source]
    out = _norms(H @ inverse) + _norms((E + _OWN_ROUNDING * abs(H)) @ abs(inverse))
    overshoot = max(jump * float(into.max() * out.max()), 1.0)
    if not math.isfinite(overshoot):
        return math.inf, math.inf
    return overshoot, math.log(2 * overshoot) / -math.log(decay)


def _errors_within(system: ErrorSystem, T: Array, radius: float) -> Array:
    """Return the bounds, if only a switch can take |T s| out of a ball of `radius` or more."""
    graph, x, starts, box = system.graph, system.certified, system.starts, system.box
    radius = max(radius, float(_box_norms(T[starts.node], starts.box[:, x]).max()))
    if (switches := system.switches).any():
        # After a switch, the error is one that starts from zero, plus one that fades.
        gains = _gains(system, T)
        staying, jump = gains[~switches].max(), gains[switches].max()
        push = _box_norms(T[graph.target], box[graph.label][:, x])[switches].max()
        fading = staying ** (system.dwell - 1)
        before = (radius + fading * push) / (1 - fading * jump) if fading * jump < 1 else np.inf
        radius = max(before, radius + jump * before + push)
    inverse = _inverses(T)[graph.source]

    def reach(rows: Array, rounding: Array) -> Array:
        """Return per edge a bound on each row times the leading entries, with its rounding."""
        rows, rounding = rows[graph.label][:, :, x], rounding[graph.label][:, :, x]
        inexact = (rounding + _OWN_ROUNDING * abs(rows)) @ abs(inverse)
        sizes = np.linalg.norm(rows @ inverse, axis=2) + np.linalg.norm(inexact, axis=2)
        return np.asarray(radius * sizes)

    # Each entry is also within what one step can make of it, which is little if it fades fast.
    rest, whole = slice(x.stop, None), system.whole
    entries = reach(whole.F, whole.rounding) + abs(box[graph.label]).sum(axis=2)
    if system.nonlinear_decay is not None:  # then F is not all that a step does
        entries[:] = np.inf
    kept = (abs(whole.F) + whole.rounding)[graph.label][:, rest, rest]
    own = np.linalg.diagonal(kept)
    are_filters = (own < 1).all() and np.count_nonzero(kept) == np.count_nonzero(own)
    entries[:, rest] = entries[:, rest] / (1 - own) if are_filters else np.inf
    entries = np.maximum(entries.max(axis=0), abs(starts.box).sum(axis=2).max(axis=0))
    shown = (abs(system.H) + system.read_rounding)[graph.label]
    parts = np.where(shown > 0, shown * entries, 0.0)
    bounds = np.minimum(reach(system.H, system.read_rounding), parts[:, :, x].sum(axis=2))
    bounds += parts[:, :, rest].sum(axis=2)
    bounds += (SIGMAS * abs(system.J).sum(axis=2) + system.read_forced)[graph.label]
    return np.asarray(np.where(np.isnan(bounds), np.inf, bounds).max(axis=0) * (1 + 1e-9))


def _box_norms(T: Array, B: Array) -> Array:
    """Return for each pair a bound on |T B b| over all b with entries within 1."""
    product = T @ B
    each = np.linalg.norm(product, axis=1)
    sizes = np.where(each > 0, each, 1.0)
    # Cauchy's inequality, with the columns' own sizes as weights, gains where they are orthogonal.
    joint = _norms(product / np.sqrt(sizes)[:, None]) * np.sqrt(each.sum(axis=1))
    inexact = _OWN_ROUNDING * np.linalg.norm(abs(T) @ abs(B), axis=1).sum(axis=1)
    return np.asarray(joint + inexact)


def _inverses(T: Array) -> Array:
    """Return an X for each T, such that no product with inv(T) has a larger norm than with X."""
    try:
        X = np.linalg.inv(T)
    except np.linalg.LinAlgError:
        return np.full_like(T, np.inf)
    residual = abs(T @ X - np.eye(T.shape[-1])) + _OWN_ROUNDING * abs(T) @ abs(X)
    return np.asarray(X / np.maximum(1 - np.linalg.matrix_norm(residual), 0.0)[:, None, None])


def _norms(matrices: Array) -> Array:
    """Return the 2-norm of each, or inf for all if any is not finite."""
    if not np.isfinite(matrices).all():
        return np.full(len(matrices), np.inf)
    return np.asarray(np.linalg.matrix_norm(matrices, ord=2))
