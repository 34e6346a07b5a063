"""The linear programs that choose an interval observer's gains [L N] for the least widths.

The widths obey a positive linear system, so minimising their sum is an l1 problem. It only tunes:
the margins of a rule make any gains safe.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.arrays import Array, Flags, Matrix
from swobs.designer.methods.interval.model import BoundedPlant
from swobs.designer.numerics.exact import nearest_floats
from swobs.designer.numerics.scaling import state_scales

_STATE_TO_NOISE = 30
"""How many times its own noise a state is taken to be, if the first box is smaller."""
_MIN_NOISE = 1e-5
"""In scaled units, the least noise: with none, any gain would be as good as any other."""


@dataclass(frozen=True, eq=False)
class WidthModel:
    """The widths as a function of the gains, in scaled units.

    Row i of the gains, g, gives the row [M T L N] = base[i] + g slope. The next width of state i
    is at most the magnitudes of that row times (growth w + cost), where w is the last widths.
    """

    base: Matrix
    slope: Matrix
    growth: Matrix
    cost: Array
    state_scale: Array
    signal_scale: Array
    """Of each entry of y[k-1] and y[k]."""

    def widths(self, gains: Matrix, last: Array) -> Array:
        """Return the widths that follow the widths `last`, in scaled units."""
        rows = np.abs(self.base + gains @ self.slope)
        return np.asarray(rows @ (self.growth @ last + self.cost))

    def steady_widths(self, gains: Matrix) -> Array:
        """Return the widths at which gains from `steady_state_gains` settle."""
        rows = np.abs(self.base + gains @ self.slope)
        widths: Array = np.linalg.lstsq(np.eye(len(rows)) - rows @ self.growth, rows @ self.cost)[0]
        return np.abs(widths)

    def unscaled(self, gains: Matrix, scales: Array) -> Matrix:
        """Return rows of gains in the plant's units, given the scale of each row's state."""
        return np.where(np.abs(gains) > 1e-10, gains, 0) * scales[:, None] / self.signal_scale


def typical_magnitudes(model: BoundedPlant) -> tuple[Array, Array]:
    """Return a guess at the magnitude of each state and each input, from the spec's bounds.

    A state with neither noise nor a first box takes its scale from those that drive it.
    """
    n = model.sizes[0]
    AB = np.max([nearest_floats(abs(each.AB) + each.AB_radius) for each in model.modes], axis=0)
    w = np.max([nearest_floats(each.w_radius) for each in model.modes], axis=0)
    x = np.maximum(_STATE_TO_NOISE * w, nearest_floats(np.maximum(-model.x0_low, model.x0_high)))
    if not x.all():
        x = np.where(x > 0, x, state_scales(AB[:, :n], np.diag(x**2)))
    effect = (AB[:, n:] / x[:, None]).max(axis=0)
    return x, 1 / np.where(effect > 0, effect, 1.0)


def width_model(model: BoundedPlant, *, glocal: bool = False) -> WidthModel:
    """Return the widths' dynamics for the interval hull of the modes.

    A glocal box bounds the model error by the global box, so that adds no growth of its own.
    """
    (n, _, m), (x, u) = model.sizes, typical_magnitudes(model)
    scale = np.concatenate([x, u])
    steps = [
        nearest_floats(each.AB + sign * each.AB_radius) for each in model.modes for sign in (-1, 1)
    ]
    AB, dAB = _interval_hull(np.array(steps) * scale / x[:, None])
    CD, dCD = _interval_hull(
        np.array([nearest_floats(each) for each in model.output_matrices]) * scale
    )
    y = (np.abs(CD) + dCD)[:, :n].max(axis=1)
    y = np.where(y > 0, y, 1.0)
    A, C, dCD = AB[:, :n], CD[:, :n] / y[:, None], dCD / y[:, None]
    w = np.max([nearest_floats(each.w_radius) for each in model.modes], axis=0) / x
    noise = nearest_floats(model.v_radius) / y + dCD.sum(axis=1)
    model_error = np.vstack([dAB[:, :n], dCD[:, :n], dCD[:, :n] @ (np.abs(A) + dAB[:, :n])])
    forcing = np.concatenate([w + dAB.sum(axis=1), noise, noise]) + _MIN_NOISE
    return WidthModel(
        base=np.hstack([A, np.eye(n), np.zeros((n, 2 * m))]),
        slope=np.hstack([-np.vstack([C, C @ A]), -np.vstack([0 * C, C]), np.eye(2 * m)]),
        growth=np.vstack([np.eye(n), 0 * model_error if glocal else model_error]),
        cost=np.concatenate([np.zeros(n), 2 * forcing]),
        state_scale=x,
        signal_scale=np.tile(y, 2),
    )


def steady_state_gains(problem: WidthModel, arrived: Flags) -> Matrix | None:
    """Return the gains on these signals with the least sum of steady widths, if any has one.

    The unknowns are p >= 0 and diag(p) times the gains. With R = diag(p) [M T L N], which is
    linear in them, minimise the sum of |R| cost subject to 1' |R| growth + 1' <= p'.
    """
    n = len(problem.base)
    growth = np.kron(np.ones((1, n)), problem.growth.T)
    no_gains = np.zeros((n, n * int(arrived.sum())))
    stability = np.hstack([-np.eye(n), no_gains, growth, growth])
    return _solve_program(problem, arrived, problem.cost, stability)


def one_step_gains(problem: WidthModel, arrived: Flags, last: Array) -> Matrix:
    """Return the gains on these signals that give the least widths after the widths `last`."""
    cost = problem.growth @ last + problem.cost
    gains = _solve_program(problem, arrived, cost, None) if arrived.any() else None
    return np.zeros((len(last), len(arrived))) if gains is None else gains


def _interval_hull(matrices: Array) -> tuple[Matrix, Matrix]:
    """Return the centre and the radius of the least interval matrix that holds them all."""
    low, high = matrices.min(axis=0), matrices.max(axis=0)
    return (high + low) / 2, (high - low) / 2


def _solve_program(
    problem: WidthModel, arrived: Flags, cost: Array, stability: Matrix | None
) -> Matrix | None:
    """Solve for p, the gains and R = R+ - R-. With no `stability` constraint, p is 1."""
    (n, width), free = problem.base.shape, len(problem.base) * int(arrived.sum())
    parts = scipy.sparse.eye_array(n * width)
    weights = scipy.sparse.block_diag(list(problem.base[:, :, None]))
    slopes = scipy.sparse.kron(scipy.sparse.eye_array(n), problem.slope[arrived].T)
    result = scipy.optimize.linprog(
        np.concatenate([np.zeros(n + free), np.tile(cost / cost.max(), 2 * n)]),
        A_ub=stability,
        b_ub=None if stability is None else -np.ones(n),
        A_eq=scipy.sparse.hstack([weights, slopes, -parts, parts]),
        b_eq=np.zeros(n * width),
        bounds=[(1, 1 if stability is None else None)] * n
        + [(None, None)] * free
        + [(0, None)] * 2 * n * width,
    )
    if not result.success:
        return None
    gains = np.zeros((n, len(arrived)))
    gains[:, arrived] = result.x[n : n + free].reshape(n, -1) / result.x[:n, None]
    return gains
