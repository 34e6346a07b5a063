"""The linear matrix inequalities (LMIs) of the descriptor observer, and their solution.

The error follows e[k+1] = G (e, f), where G = [Pi TH] and f is the error in phi. With the
S-procedure's multiplier tau and Q_i = blockdiag(decay^2 P_i - tau lipschitz^2 I, tau I), each pair
of modes needs G' P_j G < Q_i. Every pair has gains of its own, so by Finsler's lemma they exist
exactly when Q_i > 0 and the inequality holds where no gain acts. They then have a closed form.

All is in scaled units, and each program is posed in coordinates in which the last Lyapunov factors
are I, which keeps it well conditioned. No result here is trusted until it has been checked.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.arrays import Array, Matrix
from swobs.designer.methods.descriptor.decoupling import (
    Coefficients,
    DecoupledGains,
    Decoupling,
    step_coefficients,
)
from swobs.designer.methods.descriptor.problem import DescriptorProblem
from swobs.designer.numerics import exact
from swobs.designer.numerics.solvers import solve_sdp

_NEGLIGIBLE = 1e-9
_ROUNDS = 4
_MAX_STEP = 1e4
"""How far one round may move a Lyapunov matrix, or the square of the Lipschitz constant."""
_MAX_CONDITION = 1e15
_SETTINGS = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
_ROUNDING_MARGIN = 0.01
"""Left for rounding, as a share of the decay's distance from 1."""
_MIN_NOISE = 1e-3
"""The least noise assumed on any signal, as a share of the largest."""


@dataclass(frozen=True, eq=False)
class _PairData:
    """One pair of modes. Its gains are X = start + Z directions, and [Pi TH] = X model."""

    source: int
    target: int
    model: Matrix
    start: Matrix
    directions: Matrix
    acted_on: Matrix
    """Orthonormal rows: the combinations of (e, f) on which Z acts."""
    preimage: Matrix
    """The combinations of `directions` with preimage @ model = acted_on."""
    null_space: Matrix
    """Orthonormal columns: the (e, f) on which no gain acts."""


@dataclass(frozen=True, eq=False)
class LmiSolution:
    """X per pair and a Lyapunov factor per mode, in scaled units."""

    X: Array
    factors: Array


@dataclass(frozen=True, eq=False)
class LmiData:
    """The matrices of a problem's LMIs. `terms` is 0 if they leave phi out."""

    problem: DescriptorProblem
    cancels_phi: bool
    decouplings: list[Decoupling]
    pairs: list[_PairData]
    terms: int
    phi_scale: float

    @property
    def sector(self) -> Matrix:
        """The matrix with |f| <= lipschitz |sector e|."""
        return np.diag(self.problem.scales.state) / self.phi_scale

    def unscaled(self, solution: LmiSolution) -> tuple[DecoupledGains, Coefficients]:
        """Return a solution in the user's units, with its unrounded coefficients."""
        state = self.problem.scales.state
        X = np.where(np.abs(solution.X) > _NEGLIGIBLE, solution.X, 0)
        X, free = X * state[:, None] / self.problem.signal_scale, np.zeros_like(X)
        for pair, found in enumerate(self.decouplings):
            free[pair][:, found.free] = X[pair][:, found.free]
        gains = DecoupledGains(
            cancels_phi=self.cancels_phi,
            order=np.array([found.order for found in self.decouplings]),
            free=free,
            factors=solution.factors / state * self.phi_scale,
        )
        return gains, step_coefficients(self.decouplings, free)


def lmi_data(
    problem: DescriptorProblem,
    decouplings: list[Decoupling],
    *,
    nonlinear: bool,
    cancels_phi: bool = False,
) -> LmiData:
    """Return the data for choosing among these decoupling gains."""
    state, signal = problem.scales.state, problem.signal_scale[:, None]
    terms = problem.terms if nonlinear else 0
    effects = [found.to_T_times(found.plant.H)[:, :terms] / signal for found in decouplings]
    phi_scale = 1 / (float(np.abs(effects).max(initial=0.0)) or 1.0)
    pairs = []
    for (i, j), found, effect in zip(problem.pairs, decouplings, effects, strict=True):
        model = np.hstack([found.to_Pi * state / signal, effect * phi_scale])
        start = exact.nearest_floats(found.particular) * signal.T / state[:, None]
        directions = np.linalg.qr(exact.nearest_floats(found.directions).T * signal)[0].T
        left, sizes, right = np.linalg.svd(directions @ model)
        rank = int((sizes > _NEGLIGIBLE).sum())
        preimage = (left[:, :rank] / sizes[:rank]).T @ directions
        start = start - start @ directions.T @ directions
        pairs.append(
            _PairData(i, j, model, start, directions, right[:rank], preimage, right[rank:].T)
        )
    return LmiData(problem, cancels_phi, decouplings, pairs, terms, phi_scale)


def max_margin_gains(
    lmi: LmiData, lipschitz: float, decay: float, factors: Array
) -> LmiSolution | None:
    """Return gains that hold with the widest margin, or None. The search starts at `factors`."""
    import cvxpy as cp

    nodes, n, _ = factors.shape
    for _ in range(_ROUNDS):
        P, margin = [cp.Variable((n, n), symmetric=True) for _ in factors], cp.Variable()
        tau: Any = cp.Variable() if lmi.terms else cp.Constant(1.0)
        Q = [
            _multiplier_form(lmi, decay**2 * each, L, tau * lipschitz**2, tau)
            for each, L in zip(P, factors, strict=True)
        ]
        size = sum(cp.trace(each) for each in P) + tau == nodes * n + 1
        constraints = [size, *_finsler_inequalities(lmi, factors, P, Q, margin)]
        if not solve_sdp(cp.Problem(cp.Maximize(margin), constraints), **_SETTINGS):
            return None
        if float(margin.value) < -1e-6:
            return None
        floor = 1e-12 if float(margin.value) > 1e-10 else 1e-6
        factors = _updated_factors(factors, P, floor) / np.sqrt(max(float(tau.value), floor))
        if not _is_invertible(factors):
            return None
        if (solution := _recover_gains(lmi, lipschitz, decay, factors)) is not None:
            return solution
    return None


def largest_lipschitz(lmi: LmiData, linear: Array) -> tuple[float, Array]:
    """Return the supremum of the Lipschitz constants for which the LMIs hold, and its factors.

    `linear` holds the factors of some gains that converge without phi.
    """
    import cvxpy as cp

    factors, n = _normalise_factors(lmi, linear), linear.shape[-1]
    lipschitz = 1 / _largest_norm(lmi.sector @ np.linalg.inv(factors))
    for done in range(2 * _ROUNDS):
        P, growth = [cp.Variable((n, n), symmetric=True) for _ in factors], cp.Variable()
        Q = [
            _multiplier_form(lmi, each, L, growth * lipschitz**2, 1.0)
            for each, L in zip(P, factors, strict=True)
        ]
        bounded = [growth <= _MAX_STEP, *(cp.trace(each) <= n * _MAX_STEP for each in P)]
        constraints = [*bounded, *_finsler_inequalities(lmi, factors, P, Q, 0.0)]
        if not solve_sdp(cp.Problem(cp.Maximize(growth), constraints), **_SETTINGS):
            break
        if not _is_invertible(further := _updated_factors(factors, P, 1 / _MAX_STEP)):
            break
        ratio = max(float(growth.value), 1 / _MAX_STEP)
        factors, lipschitz = further, lipschitz * ratio**0.5
        if done and abs(ratio - 1) < 1e-6:
            break
    return lipschitz, factors


def with_common_lyapunov(lmi: LmiData) -> LmiData:
    """Return the LMIs in which all modes share one Lyapunov matrix."""
    return replace(lmi, pairs=[replace(pair, source=0, target=0) for pair in lmi.pairs])


def least_noise_gains(
    lmi: LmiData, lipschitz: float, decay: float, start: LmiSolution
) -> LmiSolution | None:
    """Return gains whose V = e' P e meets the decay and falls by |e|^2 at each step.

    The mean of |e|^2 is then at most what the noise adds to V per step, and this H2 bound is
    minimised. It takes the noise of y[k] and y[k+1] as new at each step, so it is not a claim.
    """
    import cvxpy as cp

    factors, n, noise = start.factors, start.factors.shape[-1], _noise_levels(lmi)
    margin, inverses = _ROUNDING_MARGIN * (1 - decay), np.linalg.inv(factors)
    weights = inverses.swapaxes(1, 2) @ inverses
    weights *= (1 - decay**2) / np.linalg.matrix_norm(weights, ord=2).max()
    P, remaining = ([cp.Variable((n, n), symmetric=True) for _ in factors] for _ in range(2))
    tau = cp.Variable(nonneg=True) if lmi.terms else cp.Constant(1.0)
    constraints = []
    for each, rest, weight in zip(P, remaining, weights, strict=True):
        constraints += [rest << (decay - margin) ** 2 * each, rest << each - weight]
    costs, parts, start_cost = [], [], 0.0
    for pair, X in zip(lmi.pairs, start.X, strict=True):
        i, j = pair.source, pair.target
        directions = np.linalg.qr((pair.directions * noise).T)[0].T / noise
        centre = pair.start - (pair.start * noise) @ (directions * noise).T @ directions
        model = pair.model @ _extend_factor(lmi, inverses[i])
        noise_gain, S = factors[j] @ centre * noise, P[j] @ (factors[j] @ centre @ model)
        costs.append(cp.trace(P[j] @ (noise_gain @ noise_gain.T)))
        U = cp.Variable((n, len(directions))) if len(directions) else None
        if U is not None:
            S = S + U @ (directions @ model)
            bound = cp.Variable((len(directions),) * 2, symmetric=True)
            constraints.append(cp.bmat([[P[j], U], [U.T, bound]]) >> 0)
            costs.append(cp.trace(bound))
        Q = _multiplier_form(lmi, remaining[i], factors[i], tau * lipschitz**2, (1 - margin) * tau)
        constraints.append(cp.bmat([[P[j], S], [S.T, Q]]) >> 0)
        parts.append((j, centre, U, directions))
        start_cost += float(np.square(factors[j] @ X * noise).sum())
    if not solve_sdp(cp.Problem(cp.Minimize(sum(costs) / start_cost), constraints)):
        return None
    if not float(tau.value) > 0:
        return None
    gains = [
        centre
        if U is None
        else centre + inverses[j] @ np.linalg.lstsq(P[j].value, U.value)[0] @ directions
        for j, centre, U, directions in parts
    ]
    factors = _updated_factors(factors, P, 1e-12) / np.sqrt(float(tau.value))
    return LmiSolution(np.array(gains), factors)


def _multiplier_form(lmi: LmiData, P: Any, L: Matrix, penalty: Any, tau: Any) -> Any:
    """Return Q = blockdiag(P - penalty sector' sector, tau I), in the coordinates of L."""
    import cvxpy as cp

    if not lmi.terms:
        return P
    sector, zeros = lmi.sector @ np.linalg.inv(L), np.zeros((len(L), lmi.terms))
    left = P - penalty * (sector.T @ sector)
    return cp.bmat([[left, zeros], [zeros.T, tau * np.eye(lmi.terms)]])


def _updated_factors(factors: Array, P: list[Any], floor: float) -> Array:
    """Return the factors of solved Lyapunov matrices, whose eigenvalues are raised to `floor`."""
    values, vectors = np.linalg.eigh([each.value for each in P])
    roots = np.sqrt(np.maximum(values, floor))[:, :, None] * vectors.swapaxes(1, 2)
    return np.asarray(np.linalg.qr(roots @ factors, mode="r"))


def _extend_factor(lmi: LmiData, L: Matrix) -> Matrix:
    """Return blockdiag(L, I), the factor for (e, f)."""
    return np.asarray(scipy.linalg.block_diag(L, np.eye(lmi.terms)))


def _finsler_inequalities(
    lmi: LmiData, factors: Array, P: list[Any], Q: list[Any], margin: Any
) -> list[Any]:
    """Return Q > margin, and the decrease of the Lyapunov function where no gain acts."""
    matrices = list(Q)
    for pair in (pair for pair in lmi.pairs if pair.null_space.size):
        L = _extend_factor(lmi, factors[pair.source])
        basis = np.linalg.qr(L @ pair.null_space)[0]
        G = factors[pair.target] @ pair.start @ pair.model @ np.linalg.solve(L, basis)
        matrices.append(basis.T @ Q[pair.source] @ basis - G.T @ P[pair.target] @ G)
    return [matrix >> margin * np.eye(matrix.shape[0]) for matrix in matrices]


def _recover_gains(
    lmi: LmiData, lipschitz: float, decay: float, factors: Array
) -> LmiSolution | None:
    """Return the best gains for these factors, if they hold."""
    gains = [_recover_pair_gains(lmi, pair, lipschitz, decay, factors) for pair in lmi.pairs]
    return None if any(X is None for X in gains) else LmiSolution(np.array(gains), factors)


def _recover_pair_gains(
    lmi: LmiData, pair: _PairData, lipschitz: float, decay: float, factors: Array
) -> Matrix | None:
    """Return the X with the least norm of L_j G inv(Q)^(1/2), if that is below 1."""
    inverse = np.linalg.inv(factors[pair.source])
    sector = (lipschitz if lmi.terms else 0.0) * lmi.sector @ inverse
    values, vectors = np.linalg.eigh(decay**2 * np.eye(len(inverse)) - sector.T @ sector)
    if values[0] <= 0:
        return None
    root = _extend_factor(lmi, inverse @ vectors / np.sqrt(values))  # root root' = inv(Q)
    Z = np.linalg.lstsq((pair.acted_on @ root).T, (pair.start @ pair.model @ root).T)[0].T
    X = pair.start - Z @ pair.preimage
    return X if _largest_norm(factors[pair.target] @ X @ pair.model @ root) < 1 else None


def _is_invertible(factors: Array) -> bool:
    """Return whether factors can still be inverted. At a limit of the search they may not."""
    return bool(np.isfinite(factors).all() and np.linalg.cond(factors).max() < _MAX_CONDITION)


def _normalise_factors(lmi: LmiData, factors: Array) -> Array:
    """Return a multiple of the factors for which phi has an effect of about 1."""
    n = factors.shape[-1]
    effects = [factors[pair.target] @ pair.start @ pair.model[:, n:] for pair in lmi.pairs]
    return factors / (_largest_norm(np.array(effects)) or 1.0)


def _largest_norm(matrices: Array) -> float:
    return float(np.linalg.matrix_norm(matrices, ord=2).max())


def _noise_levels(lmi: LmiData) -> Array:
    """Return the noise on what each column of X multiplies: all alike if the spec gives none."""
    problem = lmi.problem
    levels = np.concatenate([problem.state_noise, problem.sensor_noise, problem.sensor_noise])
    levels = levels / problem.signal_scale
    return np.maximum(levels / levels.max(), _MIN_NOISE) if levels.any() else np.ones(len(levels))
