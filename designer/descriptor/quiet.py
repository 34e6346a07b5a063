"""Among the gains that meet a decay, those with the least bound on the error from noise."""

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.descriptor.lmi import allowance, extended, moved
from swobs.designer.descriptor.problem import Problem, Solution, signal_units
from swobs.designer.numerics.sdp import solved

_ROOM = 0.01
"""Left for rounding, as a share of the decay's distance from 1."""
_QUIETEST = 1e-3
"""The least noise assumed on any signal, as a share of the largest."""


def quietest(problem: Problem, lipschitz: float, decay: float, start: Solution) -> Solution | None:
    """Return gains, unchecked, whose V = e' P e meets the decay and falls by |e|^2 at each step.

    The mean of |e|^2 is then at most what the noise adds to V per step, which is minimised. That
    takes the noise of y[k] and y[k+1] as new at each step, so it is a guide and not a claim.
    """
    import cvxpy as cp

    factors, n, noise = start.factors, start.factors.shape[-1], _noise(problem)
    room, inverses = _ROOM * (1 - decay), np.linalg.inv(factors)
    weights = inverses.swapaxes(1, 2) @ inverses
    weights *= (1 - decay**2) / np.linalg.matrix_norm(weights, ord=2).max()
    P, kept = ([cp.Variable((n, n), symmetric=True) for _ in factors] for _ in range(2))
    tau = cp.Variable(nonneg=True) if problem.terms else cp.Constant(1.0)
    constraints = []
    for each, rest, weight in zip(P, kept, weights, strict=True):
        constraints += [rest << (decay - room) ** 2 * each, rest << each - weight]
    costs, parts, present = [], [], 0.0
    for step, X in zip(problem.steps, start.X, strict=True):
        i, j = step.source, step.target
        directions = np.linalg.qr((step.directions * noise).T)[0].T / noise
        centre = step.start - (step.start * noise) @ (directions * noise).T @ directions
        model = step.model @ extended(problem, inverses[i])
        spread, S = factors[j] @ centre * noise, P[j] @ (factors[j] @ centre @ model)
        costs.append(cp.trace(P[j] @ (spread @ spread.T)))
        U = cp.Variable((n, len(directions))) if len(directions) else None
        if U is not None:
            S = S + U @ (directions @ model)
            bound = cp.Variable((len(directions),) * 2, symmetric=True)
            constraints.append(cp.bmat([[P[j], U], [U.T, bound]]) >> 0)
            costs.append(cp.trace(bound))
        Q = allowance(problem, kept[i], factors[i], tau * lipschitz**2, (1 - room) * tau)
        constraints.append(cp.bmat([[P[j], S], [S.T, Q]]) >> 0)
        parts.append((j, centre, U, directions))
        present += float(np.square(factors[j] @ X * noise).sum())
    if not solved(cp.Problem(cp.Minimize(sum(costs) / present), constraints)):
        return None
    if not float(tau.value) > 0:
        return None
    gains = [
        centre
        if U is None
        else centre + inverses[j] @ np.linalg.lstsq(P[j].value, U.value)[0] @ directions
        for j, centre, U, directions in parts
    ]
    return Solution(np.array(gains), moved(factors, P, 1e-12) / np.sqrt(float(tau.value)))


def _noise(problem: Problem) -> Array:
    """Return the noise on what each column of X multiplies: all alike if the spec gives none."""
    task = problem.task
    levels = np.concatenate([task.state_noise, task.sensor_noise, task.sensor_noise])
    levels = levels / signal_units(task)
    return np.maximum(levels / levels.max(), _QUIETEST) if levels.any() else np.ones(len(levels))
