"""What given coefficients and factors prove, with no solver and allowing for rounding."""

import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.certificate import edge_gains
from swobs.designer.graph import graph_of
from swobs.designer.plant import Plant
from swobs.designer.rounding import ErrorDynamics
from swobs.designer.switched_uio.model import drift

MOST_DWELL = 2**31
"""In samples, which the C counts in a uint32_t."""
MOST_LEAK = 1e-3
_EPSILON = float(np.finfo(np.float64).eps)


def mode_bound(dA: Array, V: Array, W: Array, C: Matrix, factors: Array) -> float:
    """Return a bound on the factor by which one sample of any mode i scales |T_i e|."""
    dynamics = mode_dynamics(dA, V, W, C, factors)
    return float(edge_gains(dynamics.graph, dynamics.F, factors, dynamics.magnitude).max())


def mode_dynamics(dA: Array, V: Array, W: Array, C: Matrix, factors: Array) -> ErrorDynamics:
    """Return the recursion of the error while any one mode lasts."""
    count, eye = len(dA), np.eye(dA.shape[-1])
    with np.errstate(all="ignore"):
        L = eye + drift(dA, V, C) - W @ C
        magnitude = eye + np.abs(dA) + np.abs(V) @ np.abs(C) @ np.abs(dA) + np.abs(W) @ np.abs(C)
    stays = graph_of(count, ((mode, mode, mode) for mode in range(count)))
    return ErrorDynamics(stays, L, magnitude, factors)


def jump_bound(factors: Array) -> float:
    """Return a bound on |T_j e| / |T_i e|: what a switch from any i to any j can cost."""
    if (factors == factors[0]).all():
        return 1.0
    count, n, _ = factors.shape
    switches = graph_of(count, ((i, j, 0) for i, j in permutations(range(count), 2)))
    return max(1.0, float(edge_gains(switches, np.eye(n)[None], factors).max()))


def decay_bound(mode_decay: float, jump: float, dwell: int) -> float:
    """Return a bound on the decay per sample with at most one switch in `dwell` samples."""
    if jump == 1:
        return mode_decay
    return mode_decay * math.pow(jump, 1 / dwell) * (1 + 8 * _EPSILON)


def leak_bound(modes: Sequence[Plant], V: Array, C: Matrix) -> float:
    """Return a bound on the largest entry of a column of (I - V C) Bd, over that of Bd."""
    Bd = np.array([plant.Bd for plant in modes])
    with np.errstate(all="ignore"):
        rounding = 4 * sum(C.shape) * _EPSILON * (np.abs(Bd) + np.abs(V) @ np.abs(C) @ np.abs(Bd))
        # The plant shows d through its own C, whatever the observer holds.
        left = np.abs(Bd - V @ (modes[0].C @ Bd)) + rounding
        return float((left.max(axis=1) / np.abs(Bd).max(axis=1)).max(initial=0.0))
