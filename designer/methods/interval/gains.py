"""The linear programs for the gains [L N]. They only tune: `rules` makes any gains safe."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.arrays import Array, Flags, Matrix
from swobs.designer.methods.interval.model import Model
from swobs.designer.numerics.exact import nearest

_TYPICAL = 30
"""How many times its own noise a state is taken to be, if the first box is smaller."""
_FLOOR = 1e-5
"""In scaled units, the least noise: with none, any gain would be as good as any other."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """The widths as a function of the gains, in units in which all states are alike.

    Row i of the gains, g, gives the row [M T L N] = plain[i] + g slope. The next width of state i
    is at most the magnitudes of that row times (growth w + cost), where w is the last widths.
    """

    plain: Matrix
    slope: Matrix
    growth: Matrix
    cost: Array
    unit: Array
    """Of each state."""
    signal_unit: Array
    """Of each entry of y[k-1] and y[k]."""

    def widths(self, gains: Matrix, last: Array) -> Array:
        """Return the widths that follow the widths `last`, in scaled units."""
        rows = np.abs(self.plain + gains @ self.slope)
        return np.asarray(rows @ (self.growth @ last + self.cost))

    def steady_widths(self, gains: Matrix) -> Array:
        """Return the widths at which gains from `steady_gains` settle."""
        rows = np.abs(self.plain + gains @ self.slope)
        widths: Array = np.linalg.lstsq(np.eye(len(rows)) - rows @ self.growth, rows @ self.cost)[0]
        return np.abs(widths)

    def unscaled(self, gains: Matrix, states: Array) -> Matrix:
        """Return rows of gains in the plant's units, given the unit of each row's state."""
        return np.where(np.abs(gains) > 1e-10, gains, 0) * states[:, None] / self.signal_unit


def typical_sizes(model: Model) -> tuple[Array, Array]:
    """Return a guess at the magnitude of each state and each input, in whatever units they have."""
    n = model.sizes[0]
    AB = np.max([nearest(abs(each.AB) + each.spread) for each in model.motions], axis=0)
    push = np.max([nearest(each.push) for each in model.motions], axis=0)
    x = np.maximum(_TYPICAL * push, nearest(np.maximum(-model.first_low, model.first_high)))
    for _ in range(n):
        x = np.where(x > 0, x, AB[:, :n] @ x)
    x = np.where(x > 0, x, 1.0)
    effect = (AB[:, n:] / x[:, None]).max(axis=0)
    return x, 1 / np.where(effect > 0, effect, 1.0)


def tuning_of(model: Model, *, glocal: bool = False) -> Tuning:
    """Return the problem around the centre of the modes. A glocal box does not feed its margin."""
    (n, _, m), (x, u) = model.sizes, typical_sizes(model)
    scale = np.concatenate([x, u])
    steps = [nearest(each.AB + sign * each.spread) for each in model.motions for sign in (-1, 1)]
    AB, dAB = _hull(np.array(steps) * scale / x[:, None])
    CD, dCD = _hull(np.array([nearest(each) for each in model.sensors]) * scale)
    y = (np.abs(CD) + dCD)[:, :n].max(axis=1)
    y = np.where(y > 0, y, 1.0)
    A, C, dCD = AB[:, :n], CD[:, :n] / y[:, None], dCD / y[:, None]
    push = np.max([nearest(each.push) for each in model.motions], axis=0) / x
    noise = nearest(model.noise) / y + dCD.sum(axis=1)
    doubts = np.vstack([dAB[:, :n], dCD[:, :n], dCD[:, :n] @ (np.abs(A) + dAB[:, :n])])
    pushes = np.concatenate([push + dAB.sum(axis=1), noise, noise]) + _FLOOR
    return Tuning(
        plain=np.hstack([A, np.eye(n), np.zeros((n, 2 * m))]),
        slope=np.hstack([-np.vstack([C, C @ A]), -np.vstack([0 * C, C]), np.eye(2 * m)]),
        growth=np.vstack([np.eye(n), 0 * doubts if glocal else doubts]),
        cost=np.concatenate([np.zeros(n), 2 * pushes]),
        unit=x,
        signal_unit=np.tile(y, 2),
    )


def steady_gains(tuning: Tuning, arrived: Flags) -> Matrix | None:
    """Return the gains on these signals with the least sum of steady widths, if any has one.

    The unknowns are p >= 0 and diag(p) times the gains. With R = diag(p) [M T L N], which is
    linear in them, minimise the sum of |R| cost subject to 1' |R| growth + 1' <= p'.
    """
    n = len(tuning.plain)
    each = np.ones((1, n))
    limit = (-np.eye(n), np.kron(each, tuning.growth.T))
    return _solved(tuning, arrived, tuning.cost, limit)


def next_gains(tuning: Tuning, arrived: Flags, last: Array) -> Matrix:
    """Return the gains on these signals that give the least widths after the widths `last`."""
    cost = tuning.growth @ last + tuning.cost
    gains = _solved(tuning, arrived, cost, None) if arrived.any() else None
    return np.zeros((len(last), len(arrived))) if gains is None else gains


def _hull(matrices: Array) -> tuple[Matrix, Matrix]:
    low, high = matrices.min(axis=0), matrices.max(axis=0)
    return (high + low) / 2, (high - low) / 2


def _solved(
    tuning: Tuning, arrived: Flags, cost: Array, limit: tuple[Matrix, Matrix] | None
) -> Matrix | None:
    """Solve for p, the scaled gains and the two signed parts of R. With no `limit`, p is 1."""
    (n, width), free = tuning.plain.shape, len(tuning.plain) * int(arrived.sum())
    parts = scipy.sparse.eye_array(n * width)
    weights = scipy.sparse.block_diag(list(tuning.plain[:, :, None]))
    slopes = scipy.sparse.kron(scipy.sparse.eye_array(n), tuning.slope[arrived].T)
    result = scipy.optimize.linprog(
        np.concatenate([np.zeros(n + free), np.tile(cost / cost.max(), 2 * n)]),
        A_ub=limit and np.hstack([limit[0], np.zeros((n, free)), limit[1], limit[1]]),
        b_ub=limit and -np.ones(n),
        A_eq=scipy.sparse.hstack([weights, slopes, -parts, parts]),
        b_eq=np.zeros(n * width),
        bounds=[(1, None if limit else 1)] * n
        + [(None, None)] * free
        + [(0, None)] * 2 * n * width,
    )
    if not result.success:
        return None
    gains = np.zeros((n, len(arrived)))
    gains[:, arrived] = result.x[n : n + free].reshape(n, -1) / result.x[:n, None]
    return gains
