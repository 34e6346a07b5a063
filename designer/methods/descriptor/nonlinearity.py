"""The nonlinearity phi(x, u, k), from formulas or a callable, and its Lipschitz constant."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from swobs.designer.arrays import Array
from swobs.designer.errors import InputError
from swobs.designer.model.plant import Plant
from swobs.designer.spec.expressions import read_formula

Phi = Callable[[Array, Array, int], Array]
"""From x[k], u[k] with its offset still in, and k, to one value per column of H."""

_SCALES = 10.0 ** np.arange(-3, 4)
_POINTS_PER_SCALE = 12


def phi_from_formulas(texts: list[str], plant: Plant) -> Phi:
    """Return the phi that a spec writes. A name that the user gave wins over a standard one."""
    terms, n, inputs = plant.H.shape[1], len(plant.states), len(plant.inputs)
    if len(texts) != terms:
        raise InputError(
            f"nonlinearity.phi has {len(texts)} formulas. Give one per column of H ({terms})."
        )
    standard = [*(f"x{i + 1}" for i in range(n)), *(f"u{i + 1}" for i in range(inputs)), "k", "t"]
    if both := sorted(set(plant.states) & set(plant.inputs)):
        raise InputError(f'"{both[0]}" names a state and an input, so phi is unclear. Rename one.')
    places = {
        name: place
        for names in (standard, plant.states + plant.inputs)
        for place, name in enumerate(names)
    }
    formulas = [
        read_formula(f"Formula {number} of nonlinearity.phi", text, places)
        for number, text in enumerate(texts, 1)
    ]

    def phi(x: Array, u: Array, k: int) -> Array:
        values = [*x.tolist(), *u.tolist(), float(k), k * plant.dt]
        return np.array([formula(values) for formula in formulas])

    return phi


def phi_from_callable(function: Callable[[Array, Array, int], ArrayLike], plant: Plant) -> Phi:
    """Return a user's function with its result checked, and NaN where it is undefined."""
    terms = plant.H.shape[1]

    def phi(x: Array, u: Array, k: int) -> Array:
        try:
            with np.errstate(all="ignore"):
                result = function(x.copy(), u.copy(), k)
        except (ArithmeticError, ValueError):
            return np.full(terms, np.nan)
        values = np.ravel(result)
        if values.shape != (terms,) or values.dtype.kind not in "fiu":
            raise InputError(
                f"phi returned {result!r}. Return one real number per column of H ({terms})."
            )
        return values.astype(np.float64)

    return phi


def placeholder_phi(plant: Plant, lipschitz: float) -> Phi:
    """Return some phi with this Lipschitz constant, to simulate a spec that gives none."""
    terms = plant.H.shape[1]
    states = np.arange(terms) % len(plant.states)
    return lambda x, u, k: lipschitz / np.sqrt(max(terms, 1)) * np.sin(x[states])


def require_lipschitz(phi: Phi, plant: Plant, lipschitz: float) -> None:
    """Raise InputError if two states show the constant to be too small. Passing proves nothing."""
    slope, states = 0.0, list[Array]()
    with np.errstate(all="ignore"):
        for u, k, first, second in _trial_points(phi, plant):
            values, distance = phi(first, u, k), np.linalg.norm(second - first)
            rounding = 1e-10 * (np.linalg.norm(values) + lipschitz * (1 + np.linalg.norm(first)))
            found = float((np.linalg.norm(phi(second, u, k) - values) - rounding) / distance)
            if slope < found < np.inf:
                slope, states = found, [first, second]
    if slope > lipschitz * (1 + 1e-4):
        raise InputError(
            f"Assumption A1 fails: nonlinearity.lipschitz = {lipschitz:g} is too small. Between "
            f"x = {' and '.join(map(_format_state, states))}, phi changes {slope:.5g} times "
            "as much as x. Raise it. If it holds only where the plant works, confine the states in "
            "phi to that range, as in clip(x1, -2, 2)**2."
        )


def _trial_points(phi: Phi, plant: Plant) -> Iterator[tuple[Array, int, Array, Array]]:
    """Yield u, k and two states: near ones along the steepest direction, and far ones.

    u stays at the operating point, since the spec gives it no range.
    """
    random, n, u = np.random.default_rng(0), len(plant.states), plant.u_offset
    for scale, _ in product(_SCALES, range(_POINTS_PER_SCALE)):
        x, far = random.normal(0, scale, (2, n))
        k, step = int(random.integers(1000)), 1e-3 * min(scale, 1)
        jacobian = np.array([phi(x + move, u, k) for move in step * np.eye(n)]) - phi(x, u, k)
        steepest = np.linalg.svd(np.where(np.isfinite(jacobian), jacobian, 0))[0][:, 0]
        yield u, k, x, x + step * steepest
        yield u, k, x, far


def _format_state(values: Array) -> str:
    return "(" + ", ".join(f"{value:.8g}" for value in values) + ")"
