"""The inequalities that decide whether gains exist, with the gains eliminated.

With G = [Pi TH] and Q_i = blockdiag(decay^2 P_i - tau lipschitz^2 I, tau I), each pair needs
G' P_j G < Q_i. Every pair has gains of its own, so by Finsler's lemma they exist exactly when
Q_i > 0 and the inequality holds where no gain acts. The gains then have a closed form.

Each program is posed in coordinates in which the last factors are I, which keeps it well scaled.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from swobs.designer.arrays import Array, Matrix
from swobs.designer.descriptor.problem import Problem, Solution, Step
from swobs.designer.numerics.sdp import solved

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
