"""Work out a design's `Bounds`: shape certificates for them, and search for the worst cases."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import ROUND_CEILING, Context

import numpy as np

from swobs.designer.analysis.bounds import (
    Bounds,
    EstimateError,
    Figure,
    InvariantEllipsoids,
    are_invariant,
    in_seconds,
    proved_errors,
    proved_transient,
    staying_edges,
)
from swobs.designer.analysis.error_system import ErrorSystem, TypicalTraffic
from swobs.designer.analysis.typical import (
    kalman_variances,
    periodic_covariance,
    typical_halving,
    typical_variances,
)
from swobs.designer.analysis.worst_case import worst_errors, worst_transient
from swobs.designer.arrays import Array, sum_by_group, transpose_each
from swobs.designer.graph import Graph
from swobs.designer.numerics.ellipsoids import EllipsoidProblem, least_ellipsoids, scaled_to_fit

_DIGITS = 3
_ROOM = 1.001
"""On a bound, for another machine's rounding."""
_LEAST_DECAY = 0.3
"""A second certificate is not made faster, as that would only make it less round."""
_OVERSHOOT_RATE = 0.15
"""The share of the design's decay rate that the certificate of the overshoot keeps."""
_ROUNDING_RATE = 0.04
"""The share of it that the ellipsoids leave for rounding."""
_ENLARGEMENTS = (1.005, 1.05, 1.3, 2.0, 5.0)
"""Of the ellipsoids, to try until they hold with rounding."""


def find_bounds(system: ErrorSystem, traffic: TypicalTraffic, dt: float) -> Bounds:
    """Return the figures, with the certificates that prove the bounds among them."""
    with np.errstate(all="ignore"):
        variances = typical_variances(system, traffic)
        mean = np.full(len(system.names), np.nan) if variances is None else variances.mean(axis=0)
        typical = [_nearest(value) for value in np.sqrt(mean)]
        units = np.array([value or 1.0 for value in typical])
        second = _overshoot_factors(system, units)
        overshoot, samples = proved_transient(system, units, second)
        guides = [system.whole.factors] + ([] if second is None else [second])
        peak, slowest = np.max([worst_transient(system, units, T) for T in guides], axis=0)
        ellipsoids, proved, found = _noise_bounds(system, units)
        ratio, state = _kalman_ratio(system, traffic, variances)
        usual = typical_halving(system, traffic, units)
    return Bounds(
        errors=[
            EstimateError(
                name=name,
                unit=float(units[i]),
                typical=typical[i],
                proved=_rounded_up(proved[i] * _ROOM),
                found=_nearest(found[i]) if np.isfinite(proved[i]) else None,
            )
            for i, name in enumerate(system.names)
        ],
        sized=system.leading.stop,
        unsized=list(system.unsized),
        overshoot=Figure(proved=_rounded_up(overshoot * _ROOM), found=_nearest(peak)),
        halving=Figure(
            proved=_rounded_up(in_seconds(samples * _ROOM, dt)),
            found=_nearest(slowest * dt),
            typical=_nearest(usual * dt),
        ),
        kalman_ratio=ratio,
        kalman_state=state,
        ellipsoids=ellipsoids,
        overshoot_factors=second,
    )


def _overshoot_factors(system: ErrorSystem, units: Array) -> Array | None:
    """Return the factors of ellipsoids that hold every start of size 1, and shrink slowly."""
    x, starts = system.certified, system.starts
    first = starts.state[:, x] * units[system.leading]
    kept = _own_decay(system) ** (2 * _OVERSHOOT_RATE)
    undriven = np.zeros((len(system.G), *first.shape[1:]))
    problem = _ellipsoid_problem(system, kept, undriven, first, units, system.leading)
    if system.nonlinear_decay is None:
        with suppress(np.linalg.LinAlgError):
            return _saved(_least_factors(problem, system.whole.factors))
    return None


def _noise_bounds(
    system: ErrorSystem, units: Array
) -> tuple[InvariantEllipsoids | None, Array, Array]:
    """Return the best ellipsoids, if any, the bounds on the errors, and the worst errors found."""
    own, best = system.whole.factors, None
    spread = np.abs(own[system.graph.target] @ system.box[system.graph.label][:, system.certified])
    guide = own * (1 - _own_decay(system)) / max(spread.sum(axis=2).max(), 1e-100)
    found, effects = worst_errors(system, guide)
    proved = proved_errors(system, None)
    for ellipsoids in _invariant_ellipsoids(system, units, effects[system.leading]):
        bounds = proved_errors(system, ellipsoids)
        if np.nansum(np.log(bounds / proved)) < 0:
            best, proved = ellipsoids, bounds
            if system.dwell == 1:
                break
    if best is not None:
        found = np.maximum(found, worst_errors(system, best.factors)[0])
    return best, proved, found


def _invariant_ellipsoids(
    system: ErrorSystem, units: Array, effects: Array
) -> Iterator[InvariantEllipsoids]:
    """Yield the least ellipsoids if they hold, then those of the shape of the design's own.

    Cauchy's inequality, which turns the box into a ball, is tight if each column's weight is its
    share of the error.
    """
    if system.nonlinear_decay is not None:
        return
    shares = np.nan_to_num(effects / effects.sum(axis=1, keepdims=True)).mean(axis=0)
    weights, kept, x = _saved(shares + 1e-4), _own_decay(system), system.certified
    B = system.box[:, x] * np.sqrt(weights.sum() / weights / (1 - kept))
    first = system.starts.box[:, x] * math.sqrt(system.starts.box.shape[-1])
    problem = _ellipsoid_problem(system, kept ** (1 + _ROUNDING_RATE), B, first, units, slice(None))
    for shape in (_least_factors, scaled_to_fit):
        with suppress(np.linalg.LinAlgError):
            factors = scaled_to_fit(problem, shape(problem, system.whole.factors))
            for size in _ENLARGEMENTS:
                trial = InvariantEllipsoids(factors=factors / size, kept=kept, weights=weights)
                if are_invariant(system, trial):  # then a little larger, for another machine
                    yield trial.model_copy(update={"factors": _saved(trial.factors / 1.005)})
                    break


def _ellipsoid_problem(
    system: ErrorSystem, kept: float, G: Array, first: Array, units: Array, rows: slice
) -> EllipsoidProblem:
    """Return the problem for F / sqrt(kept) and G per label, with a loop that holds each start."""
    edges, x, nodes = staying_edges(system), system.certified, system.starts.node
    source, target = (np.append(ends, nodes) for ends in (edges.source, edges.target))
    F = np.pad(system.whole.F[edges.label][:, x, x], ((0, len(nodes)), (0, 0), (0, 0)))
    width = max(G.shape[-1], first.shape[-1])
    inputs = [
        np.pad(each, ((0, 0), (0, 0), (0, width - each.shape[-1])))
        for each in (G[edges.label], first)
    ]
    outputs = system.H[edges.label][:, rows, x] / units[rows, None]
    graph = Graph(edges.nodes, source, target, np.arange(len(F)))
    return EllipsoidProblem(
        graph, F / math.sqrt(kept), np.concatenate(inputs), edges.source, outputs
    )


def _least_factors(problem: EllipsoidProblem, own: Array) -> Array:
    """Return the least ellipsoids, sought from the design's own shape.

    On a cycle, such as a long schedule, the periodic Lyapunov equation gives a far better start.
    """
    graph, nodes = problem.graph, problem.graph.nodes
    steps = np.flatnonzero(problem.F.any(axis=(1, 2)))
    ends = graph.source[steps], (graph.target[steps] - 1) % nodes
    if all(np.array_equal(each, np.arange(nodes)) for each in ends):
        added = sum_by_group(graph.target, problem.G @ transpose_each(problem.G), nodes)
        if (P := periodic_covariance(problem.F[steps], np.roll(added, -1, axis=0))) is not None:
            with suppress(np.linalg.LinAlgError):
                return least_ellipsoids(problem, np.linalg.inv(np.linalg.cholesky(P)))
    return least_ellipsoids(problem, own)


def _own_decay(system: ErrorSystem) -> float:
    """Return the decay that the design's own factors prove between switches."""
    dynamics = system.dynamics(system.whole.factors)
    decay = system.nonlinear_decay or replace(dynamics, graph=staying_edges(system)).decay_bound()
    return max(decay, _LEAST_DECAY)


def _kalman_ratio(
    system: ErrorSystem, traffic: TypicalTraffic, variances: Array | None
) -> tuple[float | None, str | None]:
    if variances is None or (least := kalman_variances(traffic)) is None:
        return None, None
    ratios = np.sqrt((variances[:, : least.shape[1]] / least).mean(axis=0))
    if not np.isfinite(ratios).all():
        return None, None
    return _nearest(max(ratios.max(), 1.0)), system.names[ratios.argmax()]


def _rounded_up(value: float) -> float | None:
    rounded = float(Context(_DIGITS, ROUND_CEILING).create_decimal(repr(float(value))))
    return rounded if math.isfinite(rounded) else None


def _nearest(value: float) -> float | None:
    return float(f"{value:.{_DIGITS}g}") if np.isfinite(value) else None


def _saved(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise np.linalg.LinAlgError("The certificate overflows.")
    values.flags.writeable = False
    return values
