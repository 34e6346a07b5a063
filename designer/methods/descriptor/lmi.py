"""The inequalities that decide whether gains exist, with the gains eliminated.

With G = [Pi TH] and Q_i = blockdiag(decay^2 P_i - tau lipschitz^2 I, tau I), each pair needs
G' P_j G < Q_i. Every pair has gains of its own, so by Finsler's lemma they exist exactly when
Q_i > 0 and the inequality holds where no gain acts. The gains then have a closed form.

Each program is posed in coordinates in which the last factors are I, which keeps it well scaled.

MERGED: The design problem in floats and in balanced units, and the way back to the user's.

MERGED: Among the gains that meet a decay, those with the least bound on the error from noise.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from swobs.designer.arrays import Array, Matrix
from swobs.designer.methods.descriptor.decoupling import (
    Coefficients,
    Decoupling,
    Gains,
    coefficients_of,
    well_posed_decoupling,
)
from swobs.designer.methods.descriptor.problem import Task
from swobs.designer.numerics import exact
from swobs.designer.numerics.solvers import solved

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Step:
    """One pair of modes. Its gains are X = start + Z directions, and [Pi TH] = X model."""

    source: int
    target: int
    model: Matrix
    start: Matrix
    directions: Matrix
    seen: Matrix
    """Orthonormal rows: the combinations of (e, f) on which Z acts."""
    levers: Matrix
    """The directions with levers @ model = seen."""
    hidden: Matrix
    """Orthonormal columns: the (e, f) on which no gain acts."""


@dataclass(frozen=True, eq=False)
class Solution:
    """X per pair and a Lyapunov factor per mode, in balanced units."""

    X: Array
    factors: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """A task's steps. Unless it is nonlinear, it leaves phi out."""

    task: Task
    cancels_phi: bool
    decouplings: list[Decoupling]
    steps: list[Step]
    terms: int
    phi_unit: float

    @property
    def reach(self) -> Matrix:
        """The matrix with |f| <= lipschitz |reach e|."""
        return np.diag(self.task.units.state) / self.phi_unit

    def saved(self, solution: Solution) -> tuple[Gains, Coefficients]:
        """Return a solution in the user's units, with its unrounded coefficients."""
        state = self.task.units.state
        X = np.where(np.abs(solution.X) > _NEGLIGIBLE, solution.X, 0)
        X, free = X * state[:, None] / signal_units(self.task), np.zeros_like(X)
        for pair, found in enumerate(self.decouplings):
            free[pair][:, found.free] = X[pair][:, found.free]
        gains = Gains(
            cancels_phi=self.cancels_phi,
            order=np.array([found.order for found in self.decouplings]),
            free=free,
            factors=solution.factors / state * self.phi_unit,
        )
        return gains, coefficients_of(self.decouplings, free)


def signal_units(task: Task) -> Array:
    """Return the unit of what each column of X multiplies."""
    return np.concatenate([task.units.equation, task.units.output, task.units.output])


def decouplings_of(task: Task, cancels_phi: bool) -> list[Decoupling | None]:
    """Return the gains of each pair, or None for a pair that has none."""
    modes, unit = task.modes, signal_units(task)
    return [well_posed_decoupling(modes[i], modes[j], cancels_phi, unit) for i, j in task.pairs]


def problem_of(
    task: Task, decouplings: list[Decoupling], *, nonlinear: bool, cancels_phi: bool = False
) -> Problem:
    """Return the problem of choosing among these gains."""
    state, signal = task.units.state, signal_units(task)[:, None]
    terms = task.terms if nonlinear else 0
    effects = [found.padded(found.plant.H)[:, :terms] / signal for found in decouplings]
    phi_unit = 1 / (float(np.abs(effects).max(initial=0.0)) or 1.0)
    steps = []
    for (i, j), found, effect in zip(task.pairs, decouplings, effects, strict=True):
        model = np.hstack([found.dynamics * state / signal, effect * phi_unit])
        start = exact.floats(found.particular) * signal.T / state[:, None]
        directions = np.linalg.qr(exact.floats(found.directions).T * signal)[0].T
        left, sizes, right = np.linalg.svd(directions @ model)
        rank = int((sizes > _NEGLIGIBLE).sum())
        levers = (left[:, :rank] / sizes[:rank]).T @ directions
        start = start - start @ directions.T @ directions
        steps.append(Step(i, j, model, start, directions, right[:rank], levers, right[rank:].T))
    return Problem(task, cancels_phi, decouplings, steps, terms, phi_unit)


_ROUNDS = 4
_STRIDE = 1e4
"""How far one round may move a Lyapunov matrix, or the square of the Lipschitz constant."""
_MOST_CONDITION = 1e15
_SETTINGS = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def feasible(problem: Problem, lipschitz: float, decay: float, factors: Array) -> Solution | None:
    """Return gains that hold with the widest margin, or None. The search starts at `factors`."""
    import cvxpy as cp

    nodes, n, _ = factors.shape
    for _ in range(_ROUNDS):
        P, margin = [cp.Variable((n, n), symmetric=True) for _ in factors], cp.Variable()
        tau: Any = cp.Variable() if problem.terms else cp.Constant(1.0)
        Q = [
            allowance(problem, decay**2 * each, L, tau * lipschitz**2, tau)
            for each, L in zip(P, factors, strict=True)
        ]
        size = sum(cp.trace(each) for each in P) + tau == nodes * n + 1
        constraints = [size, *_inequalities(problem, factors, P, Q, margin)]
        if not solved(cp.Problem(cp.Maximize(margin), constraints), **_SETTINGS):
            return None
        if float(margin.value) < -1e-6:
            return None
        floor = 1e-12 if float(margin.value) > 1e-10 else 1e-6
        factors = moved(factors, P, floor) / np.sqrt(max(float(tau.value), floor))
        if not _is_regular(factors):
            return None
        if (solution := _with_gains(problem, lipschitz, decay, factors)) is not None:
            return solution
    return None


def largest_lipschitz(problem: Problem, linear: Array) -> tuple[float, Array]:
    """Return the supremum of the constants with gains, and its factors. Neither is checked.

    `linear` holds the factors of some gains that converge without phi.
    """
    import cvxpy as cp

    factors, n = _sized(problem, linear), linear.shape[-1]
    lipschitz = 1 / _largest_norm(problem.reach @ np.linalg.inv(factors))
    for done in range(2 * _ROUNDS):
        P, growth = [cp.Variable((n, n), symmetric=True) for _ in factors], cp.Variable()
        Q = [
            allowance(problem, each, L, growth * lipschitz**2, 1.0)
            for each, L in zip(P, factors, strict=True)
        ]
        bounded = [growth <= _STRIDE, *(cp.trace(each) <= n * _STRIDE for each in P)]
        constraints = [*bounded, *_inequalities(problem, factors, P, Q, 0.0)]
        if not solved(cp.Problem(cp.Maximize(growth), constraints), **_SETTINGS):
            break
        if not _is_regular(further := moved(factors, P, 1 / _STRIDE)):
            break
        ratio = max(float(growth.value), 1 / _STRIDE)
        factors, lipschitz = further, lipschitz * ratio**0.5
        if done and abs(ratio - 1) < 1e-6:
            break
    return lipschitz, factors


def with_one_matrix(problem: Problem) -> Problem:
    """Return the problem in which all modes share one Lyapunov matrix."""
    return replace(problem, steps=[replace(step, source=0, target=0) for step in problem.steps])


def allowance(problem: Problem, energy: Any, L: Matrix, price: Any, tau: Any) -> Any:
    """Return blockdiag(energy - price reach' reach, tau I), in the coordinates of the factor L."""
    import cvxpy as cp

    if not problem.terms:
        return energy
    reach, zeros = problem.reach @ np.linalg.inv(L), np.zeros((len(L), problem.terms))
    left = energy - price * (reach.T @ reach)
    return cp.bmat([[left, zeros], [zeros.T, tau * np.eye(problem.terms)]])


def moved(factors: Array, P: list[Any], floor: float) -> Array:
    """Return the factors of solved Lyapunov matrices, whose eigenvalues are raised to `floor`."""
    values, vectors = np.linalg.eigh([each.value for each in P])
    roots = np.sqrt(np.maximum(values, floor))[:, :, None] * vectors.swapaxes(1, 2)
    return np.asarray(np.linalg.qr(roots @ factors, mode="r"))


def extended(problem: Problem, L: Matrix) -> Matrix:
    """Return the factor of (e, f)."""
    return np.asarray(block_diag(L, np.eye(problem.terms)))


def _inequalities(
    problem: Problem, factors: Array, P: list[Any], Q: list[Any], margin: Any
) -> list[Any]:
    matrices = list(Q)
    for step in (step for step in problem.steps if step.hidden.size):
        L = extended(problem, factors[step.source])
        basis = np.linalg.qr(L @ step.hidden)[0]
        G = factors[step.target] @ step.start @ step.model @ np.linalg.solve(L, basis)
        matrices.append(basis.T @ Q[step.source] @ basis - G.T @ P[step.target] @ G)
    return [matrix >> margin * np.eye(matrix.shape[0]) for matrix in matrices]


def _with_gains(
    problem: Problem, lipschitz: float, decay: float, factors: Array
) -> Solution | None:
    """Return the best gains for these factors, if they hold."""
    gains = [_best_gains(problem, step, lipschitz, decay, factors) for step in problem.steps]
    return None if any(X is None for X in gains) else Solution(np.array(gains), factors)


def _best_gains(
    problem: Problem, step: Step, lipschitz: float, decay: float, factors: Array
) -> Matrix | None:
    inverse = np.linalg.inv(factors[step.source])
    reach = (lipschitz if problem.terms else 0.0) * problem.reach @ inverse
    values, vectors = np.linalg.eigh(decay**2 * np.eye(len(inverse)) - reach.T @ reach)
    if values[0] <= 0:
        return None
    root = extended(problem, inverse @ vectors / np.sqrt(values))  # root root' = inv(Q)
    Z = np.linalg.lstsq((step.seen @ root).T, (step.start @ step.model @ root).T)[0].T
    X = step.start - Z @ step.levers
    return X if _largest_norm(factors[step.target] @ X @ step.model @ root) < 1 else None


def _is_regular(factors: Array) -> bool:
    """Return whether factors can still be inverted. At a limit of the search they may not."""
    return bool(np.isfinite(factors).all() and np.linalg.cond(factors).max() < _MOST_CONDITION)


def _sized(problem: Problem, factors: Array) -> Array:
    """Return a multiple of the factors for which phi has an effect of about 1."""
    n = factors.shape[-1]
    effects = [factors[step.target] @ step.start @ step.model[:, n:] for step in problem.steps]
    return factors / (_largest_norm(np.array(effects)) or 1.0)


def _largest_norm(matrices: Array) -> float:
    return float(np.linalg.matrix_norm(matrices, ord=2).max())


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
