"""All that a spec allows the plant to do, in exact fractions."""

from dataclasses import dataclass, replace

import numpy as np
from flint import arb, arb_mat, ctx

from swobs.designer.arrays import Array, Matrix, NumberType
from swobs.designer.errors import InputError
from swobs.designer.model.plant import mode_matrices, sampled_plant
from swobs.designer.numerics import exact
from swobs.designer.numerics.exact import Fractions, held, typed
from swobs.designer.spec.schema import BoundsSpec, Rows, Spec
from swobs.designer.spec.shapes import matrix, per_entry


@dataclass(frozen=True, eq=False)
class Motion:
    """One mode: x[k+1] = (AB +- spread) (x[k], u[k]) +- push, and y[k] = CD (x[k], u[k]) + v."""

    AB: Fractions
    spread: Fractions
    push: Fractions
    CD: Fractions


@dataclass(frozen=True, eq=False)
class Model:
    """The plant, with u and y less their offsets."""

    motions: tuple[Motion, ...]
    """What may act from one sample to the next."""
    sensors: tuple[Fractions, ...]
    """Each CD that may measure the next sample."""
    noise: Fractions
    """The bound on each entry of v."""
    u_offset: Fractions
    y_offset: Fractions
    first_low: Fractions
    first_high: Fractions
    number_type: NumberType

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of states, inputs and outputs."""
        return len(self.first_low), len(self.u_offset), len(self.y_offset)

    def in_mode(self, mode: int) -> "Model":
        """Return the plant when the mode with this index acts until the next sample."""
        return replace(self, motions=(self.motions[mode],))

    def frozen(self) -> "Model":
        """Return the plant when no time passes."""
        n, p, _ = self.sizes
        same = held(np.eye(n, n + p))
        return replace(self, motions=(Motion(same, 0 * same, 0 * same[:, 0], self.sensors[0]),))


def model_of(spec: Spec) -> Model:
    """Return the spec's plant and bounds. A bound that is not given is zero."""
    plant, bounds = sampled_plant(spec), spec.bounds or BoundsSpec()
    (n, p), q = plant.B.shape, len(plant.disturbances)
    if q and bounds.disturbance is None:
        raise InputError("The plant has Bd, so a box needs bounds.disturbance. Add that key.")
    if not q and bounds.disturbance is not None:
        raise InputError("bounds.disturbance is given, but the plant has no Bd. Add or drop one.")
    widths = [_half_widths("A", bounds.A, n, n), _half_widths("B", bounds.B, n, p)]
    spread = np.hstack([*widths, np.zeros((n, q))])
    d = typed(per_entry("bounds.disturbance", bounds.disturbance or [0], q, "disturbance"))
    w = typed(per_entry("bounds.state", bounds.state or [0], n, "state"))
    motions = []
    for mode in mode_matrices(spec):
        written = np.hstack([mode["A"], mode["B"], mode["Bd"]])
        centre, radius = typed(written), typed(spread)
        if spec.plant.time == "continuous":
            centre, radius = _sampled(written, spread, plant.dt)
        push = w + (abs(centre) + radius)[:, n + p :] @ d
        CD = typed(np.hstack([mode["C"], mode["D"]]))
        motions.append(Motion(centre[:, : n + p], radius[:, : n + p], push, CD))
    low, high = _first_box(bounds, plant.states)
    return Model(
        motions=tuple(motions),
        sensors=tuple({tuple(each.CD.flat): each.CD for each in motions}.values()),
        noise=typed(per_entry("bounds.sensor", bounds.sensor or [0], len(plant.C), "output")),
        u_offset=typed(plant.u_offset),
        y_offset=typed(plant.y_offset),
        first_low=typed(low),
        first_high=typed(high),
        number_type=spec.type,
    )


def _half_widths(letter: str, given: float | Rows | None, rows: int, columns: int) -> Matrix:
    if isinstance(given, list):
        across = "state" if letter == "A" else "input"
        return matrix(f"bounds.{letter}", given, (rows, "state"), (columns, across))
    return np.full((rows, columns), given or 0.0)


def _first_box(bounds: BoundsSpec, states: tuple[str, ...]) -> tuple[Array, Array]:
    if bounds.x0_low is None or bounds.x0_high is None:
        raise InputError(
            "An interval observer starts from a box that holds the first state, and cannot guess "
            "one. Give bounds.x0_low and bounds.x0_high; a generous box is soon forgotten."
        )
    low = per_entry("bounds.x0_low", bounds.x0_low, len(states), "state")
    high = per_entry("bounds.x0_high", bounds.x0_high, len(states), "state")
    for i in np.flatnonzero(low > high):
        raise InputError(
            f'For "{states[i]}", bounds.x0_low is {low[i]:g}, which is above bounds.x0_high, '
            f"{high[i]:g}. Swap them."
        )
    return low, high


def _sampled(written: Matrix, spread: Matrix, dt: float) -> tuple[Fractions, Fractions]:
    """Enclose the zero-order hold of every [A B Bd] within `spread`, even one that varies.

    With F the matrix of magnitudes that keeps the signs of A's diagonal, each term of the series
    for the change is at most that of exp((F + spread) dt) - exp(F dt). Balls bound the rounding.
    """
    n, size = written.shape

    def flow(rows: Fractions) -> Fractions:
        square = np.vstack([rows * exact.number(dt), held(np.zeros((size - n, size)))])
        return np.array(arb_mat(square.tolist()).exp().tolist(), dtype=object)[:n]

    with ctx.workprec(256):
        balls = flow(typed(written))
        centre = balls.astype(np.float64)
        error = balls - np.vectorize(arb, otypes=[object])(centre)
        if spread.any():
            F = typed(np.where(np.eye(n, size, dtype=bool), written, np.abs(written)))
            error = abs(error) + flow(F + typed(spread)) - flow(F)
        upper = [
            0 if e.is_zero() else np.nextafter(float(e.abs_upper()), np.inf) for e in error.flat
        ]
    if not np.isfinite(np.append(centre, upper)).all():
        raise InputError(
            f"Over {dt:g} s the effect of bounds.A and bounds.B cannot be bounded. Shorten "
            'plant.dt, or give the sampled plant and its bounds with plant.time = "discrete".'
        )
    return held(centre), held(np.reshape(upper, centre.shape))
