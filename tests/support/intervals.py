"""The truth for interval observers: a discrete plant in long double, straight from its spec."""

import numpy as np
from numpy.typing import ArrayLike

from swobs.codegen.host.script import Script, episode
from swobs.codegen.ir import Program
from swobs.codegen.records import Records, inputs_of
from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.model.plant import sampled_modes
from swobs.designer.model.samples import Estimates, Samples
from swobs.designer.spec.schema import Spec


def extreme_run(
    spec: Spec, u: Array, modes: Indices, random: np.random.Generator, loss: float = 0.0
) -> Samples:
    """Return samples with every uncertainty at a random extreme. Modes count from 1."""
    plants, bounds, steps = sampled_modes(spec), spec.bounds, len(u)
    assert bounds is not None
    first = plants[0]
    A, B, Bd, C, D = (
        np.array([getattr(plant, letter) for plant in plants], np.longdouble)[modes - 1]
        for letter in ("A", "B", "Bd", "C", "D")
    )

    def extreme(bound: ArrayLike | None, *shape: int) -> Array:
        signs = random.choice([-1, 1], (steps, *shape))
        return np.asarray(np.array(bound or 0, np.longdouble) * signs)

    def times(matrices: Array, rows: Array) -> Array:
        return np.asarray((matrices * rows[:, None]).sum(axis=2))

    (n, p), moved = first.B.shape, u.astype(np.longdouble) - first.u_offset
    A = A + extreme(bounds.A, n, n)
    x = times(B + extreme(bounds.B, n, p), moved) + extreme(bounds.state, n)
    x += times(Bd, extreme(bounds.disturbance, Bd.shape[2]))
    low, high = (np.array(end, np.longdouble) for end in (bounds.x0_low, bounds.x0_high))
    state = np.where(random.random(n) < 0.5, low, high)
    for row, matrix in zip(x, A, strict=True):
        row[:], state = state, matrix @ state + row
    y = times(C, x) + times(D, moved) + extreme(bounds.sensor, len(first.C)) + first.y_offset
    y[random.random(y.shape) < loss] = np.nan
    return Samples(u, y, {"x": x}, modes)


def script_of(program: Program, samples: Samples) -> Script:
    """Return the script that starts with NULL and takes these samples."""
    script = episode(program, len(samples))
    script["inputs"] = inputs_of(program, samples)
    return script


def misses(results: Records | Estimates, x: Array, box: str = "x") -> Flags:
    """Return per sample whether the box fails to hold x. A NaN holds nothing."""
    low, high = (np.asarray(results[f"{box}_{end}"]) for end in ("low", "high"))
    return np.asarray(~((low <= x) & (x <= high)).all(axis=1))
