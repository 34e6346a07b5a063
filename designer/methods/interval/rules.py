"""Rules: each bounds one state from the last box and some signals, whatever its gains are.

For any rows L and N, with t the row that picks the state and T = t - N C,

    t x[k] = (T A - L C) x[k-1] + (T B - L D) u[k-1] + L y[k-1] + N y[k] - N D u[k]
             + T (all that is uncertain in the step) - L v[k-1] - N v[k].

A rule keeps the coefficients of the first line as the target holds them. Its margin covers the
second line, the other modes, and all rounding. docs/interval.md has the argument.
"""

from collections.abc import Iterator

import numpy as np
from pydantic import BaseModel, ConfigDict

from swobs.designer.arrays import (
    Flags,
    Indices,
    Matrix,
    NumberType,
    SavedArray,
    SavedIndices,
    rounded,
)
from swobs.designer.methods.interval.model import Model
from swobs.designer.numerics.exact import Fractions, held, nearest, upward

NO_STATE = -1
"""The state of a rule that bounds zero, and so tests a measurement against the box."""


class Rules(BaseModel):
    """One rule per row. The signals s are u[k-1], y[k-1], y[k] and u[k], less their offsets.

    margin = own size(box) + fed size(global box) + signal_margin |s| + floor
    low    = M+ box_low  - M- box_high + gains s - margin
    high   = M+ box_high - M- box_low  + gains s + margin

    A box's size is the largest magnitude that it allows. A signal that is missing has size inf.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    state: SavedIndices
    M: SavedArray
    gains: SavedArray
    own: SavedArray
    fed: SavedArray
    signal_margin: SavedArray
    floor: SavedArray

    def usable(self, model: Model, arrived: Flags) -> Flags:
        """Return per row of `arrived`, for y[k-1] and then y[k], whether each rule can be used."""
        return np.asarray(~(~arrived @ (self.signal_margin[:, measured(model)] > 0).T))


def measured(model: Model) -> slice:
    """Return the place of y[k-1] and y[k] among the signals."""
    _, p, m = model.sizes
    return slice(p, p + 2 * m)


def rounding_share(model: Model) -> float:
    """Return a bound on the error of any sum in a rule, as a share of its terms' magnitudes."""
    n, p, m = model.sizes
    return (n + 2 * p + 2 * m + 4) * float(np.finfo(model.number_type).eps)


def rules_of(model: Model, state: Indices, LN: Matrix, *, glocal: bool = False) -> Rules:
    """Return the rules with the gains [L N], centred among the modes and with the least margins."""
    n, number_type = model.sizes[0], model.number_type
    LN = rounded(LN, number_type)
    if not np.isfinite(LN).all():
        raise OverflowError
    cases = np.array([nearest(exact) for exact, _, _ in _cases(model, state, held(LN))])
    centre = cases.max(axis=0) / 2 + cases.min(axis=0) / 2
    # What is left of a coefficient that the gains were meant to cancel goes into the margin.
    parts = np.max(
        [np.abs(LN[:, : len(each.CD)]) @ nearest(abs(each.CD)) for each in model.motions], 0
    )
    centre[:, : parts.shape[1]] *= np.abs(centre[:, : parts.shape[1]]) > 1e-7 * parts
    centre = rounded(centre, number_type)
    if not np.isfinite(centre).all():
        raise OverflowError
    M, gains = centre[:, :n], centre[:, n:]
    margins = least_margins(model, state, M, gains, glocal=glocal)
    return Rules(state=state, M=M, gains=gains, **_upward(margins, number_type))


def least_margins(
    model: Model, state: Indices, M: Matrix, gains: Matrix, *, glocal: bool
) -> dict[str, Fractions]:
    """Return, by the names that `Rules` gives them, margins with which these rules are true."""
    n, limits = model.sizes[0], np.finfo(model.number_type)
    share, eps, tiny = held(np.array([rounding_share(model), limits.eps, limits.smallest_normal]))
    kept = held(np.hstack([M, gains]))
    doubt, floor = 0 * kept, 0 * kept[:, 0]
    for exact, spread, push in _cases(model, state, kept[:, n:][:, measured(model)]):
        doubt, floor = np.maximum(doubt, abs(exact - kept) + spread), np.maximum(floor, push)
    # A signal is rounded, and so are its offset and their difference.
    weight = (abs(kept) + doubt)[:, n:]
    offsets = np.concatenate([model.u_offset, model.y_offset, model.y_offset, model.u_offset])
    floor = floor + weight @ (2 * eps * abs(offsets) + tiny) + tiny * share / eps
    arithmetic = share * abs(kept)
    margins = {
        "own": arithmetic[:, :n] + doubt[:, :n] * int(not glocal),
        "fed": doubt[:, :n] * int(glocal),
        "signal_margin": arithmetic[:, n:] + doubt[:, n:] + 2 * eps * weight,
        "floor": floor,
    }
    # The margin is a rounded sum itself, and a term of another.
    return {name: margin / (1 - share) ** 2 for name, margin in margins.items()}


def first_box(model: Model) -> Matrix:
    """Return the spec's first box, low then high, with room for the rounding of a shift."""
    eps = held([np.finfo(model.number_type).eps])
    outward = [end + 4 * eps * abs(end) for end in (-model.first_low, model.first_high)]
    return upward(np.array(outward), model.number_type) * [[-1], [1]] + 0.0


def _upward(margins: dict[str, Fractions], number_type: NumberType) -> dict[str, Matrix]:
    return {name: upward(margin, number_type) for name, margin in margins.items()}


def _cases(
    model: Model, state: Indices, LN: Fractions
) -> Iterator[tuple[Fractions, Fractions, Fractions]]:
    """Yield per pair of modes the coefficients of (x[k-1], s), their spread, and all the rest."""
    n, _, m = model.sizes
    L, N = LN[:, :m], LN[:, m:]
    noise = (abs(L) + abs(N)) @ model.noise
    for CD in model.sensors:
        T = held(state[:, None] == np.arange(n)) - N @ CD[:, :n]
        direct = np.hstack([LN, -N @ CD[:, n:]])
        for motion in model.motions:
            yield (
                np.hstack([T @ motion.AB - L @ motion.CD, direct]),
                np.hstack([abs(T) @ motion.spread, 0 * direct]),
                abs(T) @ motion.push + noise,
            )
