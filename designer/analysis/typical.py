"""An observer's error under typical traffic, and that of a time-varying Kalman filter beside it.

The covariance follows P = F P F' + G G' exactly along one stretch of traffic, which is taken to
repeat. Its periodic solution serves a filter of any slowness, with no time spent on settling.
"""

import numpy as np

from swobs.designer.analysis.error_system import ErrorSystem, TypicalTraffic
from swobs.designer.analysis.estimation import floor_noise
from swobs.designer.analysis.kalman import steady_state_covariance, time_varying_gains
from swobs.designer.analysis.worst_case import Path, free_response
from swobs.designer.arrays import Array, spectral_radius, transpose_each
from swobs.designer.numerics.scaling import state_scales

_MAX_DOUBLINGS = 60
_STARTS = 5
_SETTLING = 1024
"""The samples that the Kalman filter gets to go from its mean covariance to that of the traffic."""


def typical_variances(system: ErrorSystem, traffic: TypicalTraffic) -> Array | None:
    """Return per sample and estimate the error's variance, or None if it grows without bound."""
    labels, (W, F, H) = traffic.labels, system.whitened
    G = W @ system.G
    P = periodic_covariance(F[labels], (G @ transpose_each(G))[labels])
    if P is None:
        return None
    H = H[labels]
    return np.asarray(np.abs((H @ P * H).sum(axis=2)) + (system.J**2).sum(axis=2)[labels])


def steady_offsets(system: ErrorSystem, traffic: TypicalTraffic, inputs: Array) -> Array | None:
    """Return per sample and estimate the sum of the squared errors that constant inputs leave.

    `inputs` holds per label a column for each, which a step adds to the state.
    """
    W, F, H = system.whitened
    F, added = F[traffic.labels], (W @ inputs)[traffic.labels]
    forced, whole = np.zeros(added.shape[1:]), np.eye(F.shape[-1])
    for step, each in zip(F, added, strict=True):
        forced, whole = step @ forced + each, step @ whole
    if not np.isfinite(whole).all() or spectral_radius(whole) >= 1:
        return None
    states = [np.linalg.solve(np.eye(len(whole)) - whole, forced)]
    for step, each in zip(F[:-1], added, strict=False):
        states.append(step @ states[-1] + each)
    return np.asarray(((H[traffic.labels] @ np.array(states)) ** 2).sum(axis=2))


def typical_halving(system: ErrorSystem, traffic: TypicalTraffic, units: Array) -> float:
    """Return the median over several starts of the samples after which any error has halved."""
    labels, start = traffic.labels, system.starts.state[0] * units[system.leading]
    paths = (
        Path(labels[:0], np.roll(labels, -(i * len(labels) // _STARTS + i))) for i in range(_STARTS)
    )
    return float(np.median([free_response(system, units, start, path)[1] for path in paths]))


def kalman_variances(traffic: TypicalTraffic) -> Array | None:
    """Return per sample the variance of each state's error after a Kalman filter's correction."""
    if traffic.sensor is None or traffic.received is None:
        return None
    model, count = traffic.models[0], len(traffic.labels)
    scale = state_scales(model.Az, model.Q, model.Cz, traffic.sensor**2)
    Q, R = floor_noise(model, traffic.sensor**2, scale**2)
    mode = np.zeros(count, np.int64) if traffic.mode is None else traffic.mode
    A = np.array([each.Az * scale / scale[:, None] for each in traffic.models])[mode]
    C, Q = model.Cz * scale / np.sqrt(R)[:, None], Q / np.outer(scale, scale)
    identity, share = np.eye(len(Q)), np.maximum(traffic.received.mean(axis=0), 1e-12)
    mean = steady_state_covariance(A[0], C, Q, 1 / share)
    run = np.arange(-_SETTLING, count) % count
    K = time_varying_gains(
        A[run], C, Q, np.ones(len(R)), traffic.received[run], identity if mean is None else mean
    )[_SETTLING:]
    kept, passed = identity - K @ C, K @ transpose_each(K)
    if (P := periodic_covariance(A @ kept, A @ passed @ transpose_each(A) + Q)) is None:
        return None
    H = model.basis @ np.diag(scale)[model.state]
    return np.asarray((H @ (kept @ P @ transpose_each(kept) + passed) * H).sum(axis=2))


def periodic_covariance(F: Array, added: Array) -> Array | None:
    """Return per sample the P of P[k+1] = F[k] P[k] F[k]' + added[k] that repeats, if stable."""
    P, whole = np.zeros((len(F) + 1, *F.shape[1:])), np.eye(F.shape[-1])
    transitions = np.empty_like(P)
    for k, step in enumerate(F):
        transitions[k], whole = whole, step @ whole
        P[k + 1] = step @ P[k] @ step.T + added[k]
    first = P[-1]
    for _ in range(_MAX_DOUBLINGS):
        first, whole = first + whole @ first @ whole.T, whole @ whole
        if not whole.any():
            return np.asarray(P[:-1] + transitions[:-1] @ first @ transpose_each(transitions[:-1]))
    return None
