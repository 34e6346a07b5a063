"""A plant with bounded uncertainty, in exact fractions: all that the spec allows it to do."""

from dataclasses import dataclass, replace

import numpy as np
from flint import arb, arb_mat, ctx

from swobs.designer.arrays import Array, Matrix, NumberType
from swobs.designer.errors import InputError
from swobs.designer.model.plant import mode_matrices, sampled_plant
from swobs.designer.numerics import exact
from swobs.designer.numerics.exact import Fractions, binary_fractions, decimal_fractions
from swobs.designer.spec.schema import BoundsSpec, Rows, Spec
from swobs.designer.spec.shapes import per_entry, shaped_matrix


@dataclass(frozen=True, eq=False)
class BoundedMode:
    """x[k+1] = (AB +- AB_radius) (x, u) +- w_radius, and y = CD (x, u) + v. w includes Bd d."""

    AB: Fractions
    AB_radius: Fractions
    w_radius: Fractions
    CD: Fractions


@dataclass(frozen=True, eq=False)
class BoundedPlant:
    """The plant, with u and y less their offsets."""

    modes: tuple[BoundedMode, ...]
    """The modes that may act from one sample to the next."""
    output_matrices: tuple[Fractions, ...]
    """Each CD that may measure the next sample."""
    v_radius: Fractions
    """The bound on each entry of v."""
    u_offset: Fractions
    y_offset: Fractions
    x0_low: Fractions
    x0_high: Fractions
    number_type: NumberType

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of states, inputs and outputs."""
        return len(self.x0_low), len(self.u_offset), len(self.y_offset)

    def in_mode(self, mode: int) -> "BoundedPlant":
        """Return the plant when the mode with this index acts until the next sample."""
        return replace(self, modes=(self.modes[mode],))

    def static(self) -> "BoundedPlant":
        """Return the plant with x[k+1] = x[k], for rules that span a single sample."""
        n, p, _ = self.sizes
        identity = binary_fractions(np.eye(n, n + p))
        still = BoundedMode(identity, 0 * identity, 0 * identity[:, 0], self.output_matrices[0])
        return replace(self, modes=(still,))


def bounded_plant(spec: Spec) -> BoundedPlant:
    """Return the spec's plant and bounds. A bound that is not given is zero."""
    plant, bounds = sampled_plant(spec), spec.bounds or BoundsSpec()
    (n, p), q = plant.B.shape, len(plant.disturbances)
    if q and bounds.disturbance is None:
        raise InputError("The plant has Bd, so a box needs bounds.disturbance. Add that key.")
    if not q and bounds.disturbance is not None:
        raise InputError("bounds.disturbance is given, but the plant has no Bd. Add or drop one.")
    widths = [_half_widths("A", bounds.A, n, n), _half_widths("B", bounds.B, n, p)]
    half_widths = np.hstack([*widths, np.zeros((n, q))])
    d = _signal_bound("disturbance", bounds.disturbance, q, "disturbance")
    w = _signal_bound("state", bounds.state, n, "state")
    modes = []
    for mode in mode_matrices(spec):
        written = np.hstack([mode["A"], mode["B"], mode["Bd"]])
        centre, radius = decimal_fractions(written), decimal_fractions(half_widths)
        if spec.plant.time == "continuous":
            centre, radius = _enclose_zero_order_hold(written, half_widths, plant.dt)
        w_radius = w + (abs(centre) + radius)[:, n + p :] @ d
        CD = decimal_fractions(np.hstack([mode["C"], mode["D"]]))
        modes.append(BoundedMode(centre[:, : n + p], radius[:, : n + p], w_radius, CD))
    low, high = _initial_box(bounds, plant.states)
    return BoundedPlant(
        modes=tuple(modes),
        output_matrices=tuple({tuple(each.CD.flat): each.CD for each in modes}.values()),
        v_radius=_signal_bound("sensor", bounds.sensor, len(plant.C), "output"),
        u_offset=decimal_fractions(plant.u_offset),
        y_offset=decimal_fractions(plant.y_offset),
        x0_low=decimal_fractions(low),
        x0_high=decimal_fractions(high),
        number_type=spec.type,
    )


def _signal_bound(key: str, given: list[float] | None, size: int, entry: str) -> Fractions:
    return decimal_fractions(per_entry(f"bounds.{key}", given or [0], size, entry))


def _half_widths(letter: str, given: float | Rows | None, rows: int, columns: int) -> Matrix:
    if isinstance(given, list):
        across = "state" if letter == "A" else "input"
        return shaped_matrix(f"bounds.{letter}", given, (rows, "state"), (columns, across))
    return np.full((rows, columns), given or 0.0)


def _initial_box(bounds: BoundsSpec, states: tuple[str, ...]) -> tuple[Array, Array]:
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


def _enclose_zero_order_hold(
    written: Matrix, half_widths: Matrix, dt: float
) -> tuple[Fractions, Fractions]:
    """Enclose the sampled form of every [A B Bd] within `half_widths`, even one that varies.

    With F the Metzler matrix of magnitudes that keeps the signs of A's diagonal, each term of the
    series for the change is at most that of exp((F + half_widths) dt) - exp(F dt). Ball arithmetic
    bounds the rounding. The result is a centre and a radius.
    """
    n, size = written.shape

    def flow(rows: Fractions) -> Fractions:
        square = np.vstack(
            [rows * exact.decimal_fraction(dt), binary_fractions(np.zeros((size - n, size)))]
        )
        return np.array(arb_mat(square.tolist()).exp().tolist(), dtype=object)[:n]

    with ctx.workprec(256):
        balls = flow(decimal_fractions(written))
        centre = balls.astype(np.float64)
        error = balls - np.vectorize(arb, otypes=[object])(centre)
        if half_widths.any():
            F = decimal_fractions(np.where(np.eye(n, size, dtype=bool), written, np.abs(written)))
            error = abs(error) + flow(F + decimal_fractions(half_widths)) - flow(F)
        upper = [
            0 if e.is_zero() else np.nextafter(float(e.abs_upper()), np.inf) for e in error.flat
        ]
    if not np.isfinite(np.append(centre, upper)).all():
        raise InputError(
            f"Over {dt:g} s the effect of bounds.A and bounds.B cannot be bounded. Shorten "
            'plant.dt, or give the sampled plant and its bounds with plant.time = "discrete".'
        )
    return binary_fractions(centre), binary_fractions(np.reshape(upper, centre.shape))
