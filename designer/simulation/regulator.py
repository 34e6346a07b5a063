"""State feedback u = -K x for a simulated plant: the scenario's gain, or an LQR.

It has no bearing on the observer's gains.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.arrays import Array, Flags, Matrix, spectral_radius
from swobs.designer.errors import InputError
from swobs.designer.model.plant import Plant
from swobs.designer.simulation.scenario import Scenario
from swobs.designer.spec.schema import ScenarioSpec
from swobs.designer.spec.shapes import per_entry, shaped_matrix

MARGINAL_RADIUS = 1 + 1e-6
"""Rounding can move the poles of a chain of integrators this far from 1."""
_STABLE_RADIUS = 1 - 1e-9
_INPUT_WEIGHT = 100
"""The default cost of an input that moves the state by its scale, beside 1 for such a state."""


def holding_gain(plant: Plant, scale: Array, scenario: Scenario) -> Matrix:
    """Return the LQR gain that keeps an open-loop run bounded, or zeros if it needs or has none.

    `scale` is a size for each state. Under a scripted input, a marginally stable plant is left as
    it is, so that the input is applied as written.
    """
    radius = spectral_radius(plant.A)
    needs_none = radius <= MARGINAL_RADIUS if scenario.input else radius < _STABLE_RADIUS
    return np.zeros(plant.B.T.shape) if needs_none or not plant.inputs else _lqr_gain(plant, scale)


def closed_loop_gains(given: ScenarioSpec, plants: Sequence[Plant], scale: Array) -> list[Matrix]:
    """Return per mode the gain that [scenario] asks for. Raise InputError unless it stabilises."""
    if not plants[0].inputs:
        raise InputError("The plant has no inputs, so there is no loop to close. Add plant.B.")
    gain, weights = parse_feedback(given, plants[0])
    gains = [_lqr_gain(plant, scale, weights) if gain is None else gain for plant in plants]
    for number, (plant, K) in enumerate(zip(plants, gains, strict=True), 1):
        with np.errstate(all="ignore"):
            closed = plant.A - plant.B @ K
        steered = np.ix_(*[~_drifting_states(plant)] * 2)
        radius = spectral_radius(closed[steered]) if np.isfinite(closed).all() else np.inf
        if radius < _STABLE_RADIUS:
            continue
        what = f"mode {number}" if len(plants) > 1 else "the plant"
        if gain is not None:
            raise InputError(
                f"scenario.gain does not stabilise {what}, even from the true state: A - B K has a "
                f"pole of magnitude {radius:.6g}. Mind the sign in u = -K x, or leave it out."
            )
        raise InputError(
            f"No LQR gain was found that stabilises {what}. The inputs must reach, and "
            "scenario.state_weight must weigh, every pole that is not stable."
        )
    return gains


def parse_feedback(
    given: ScenarioSpec, plant: Plant
) -> tuple[Matrix | None, tuple[Array, Array] | None]:
    """Return the scenario's gain, and its weights on the states and the inputs, where given."""
    n, p = plant.B.shape
    weighted = given.state_weight is not None or given.input_weight is not None
    if given.gain is not None:
        if weighted:
            raise InputError("scenario.gain leaves the LQR weights unused. Give one or the other.")
        return shaped_matrix("scenario.gain", given.gain, (p, "input"), (n, "state")), None
    Q = per_entry("scenario.state_weight", given.state_weight or [1.0], n, "state")
    R = per_entry("scenario.input_weight", given.input_weight or [1.0], p, "input")
    return None, (Q, R) if weighted else None


def _drifting_states(plant: Plant) -> Flags:
    """Return the states, such as a sensor's bias, that only their own noise moves."""
    return np.asarray((np.eye(len(plant.A)) == plant.A).all(axis=1) & ~plant.B.any(axis=1))


def _lqr_gain(plant: Plant, scale: Array, weights: tuple[Array, Array] | None = None) -> Matrix:
    """Return the K that minimises the sum of x'Qx + u'Ru, or zeros if SciPy finds none.

    No input can bring back a state that drifts, so it is taken to be gone by the next sample.
    """
    n, p = plant.B.shape
    A, B = plant.A * scale / scale[:, None], plant.B / scale[:, None]
    A[_drifting_states(plant)] = 0
    effect = np.linalg.norm(B, axis=0)
    effect[effect == 0] = 1
    B, Q, R = B / effect, np.eye(n), _INPUT_WEIGHT * np.eye(p)
    try:
        with np.errstate(all="ignore"):
            if weights:
                Q, R = np.diag(weights[0] * scale**2), np.diag(weights[1] / effect**2)
                Q, R = Q / R.max(), R / R.max()
            cost = scipy.linalg.solve_discrete_are(A, B, Q, R)
        gain = np.linalg.solve(R + B.T @ cost @ B, B.T @ cost @ A)
    except (np.linalg.LinAlgError, ValueError):
        return np.zeros((p, n))
    return np.asarray(gain / effect[:, None] / scale)
