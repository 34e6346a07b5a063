"""The truth for interval observers: a discrete plant in long double, straight from its spec."""

import numpy as np

from swobs.codegen.records import inputs_of
from swobs.codegen.script import episode
from swobs.designer.plant import sampled_modes
from swobs.designer.samples import Samples


def extreme_run(spec, u, modes, random, loss=0.0):
    """Return samples with every uncertainty at a random extreme. Modes count from 1."""
    plants, bounds, steps = sampled_modes(spec), spec.bounds, len(u)
    first = plants[0]
    A, B, Bd, C, D = (
        np.array([getattr(plant, letter) for plant in plants], np.longdouble)[modes - 1]
        for letter in ("A", "B", "Bd", "C", "D")
    )

    def extreme(bound, *shape):
        return np.array(bound or 0, np.longdouble) * random.choice([-1, 1], (steps, *shape))

    def times(matrices, rows):
        return (matrices * rows[:, None]).sum(axis=2)

    (n, p), moved = first.B.shape, u.astype(np.longdouble) - first.u_offset
    A = A + extreme(bounds.A, n, n)
    x = times(B + extreme(bounds.B, n, p), moved) + extreme(bounds.state, n)
    x += times(Bd, extreme(bounds.disturbance, Bd.shape[2]))
    state = np.where(random.random(n) < 0.5, bounds.x0_low, bounds.x0_high).astype(np.longdouble)
    for row, matrix in zip(x, A, strict=True):
        row[:], state = state, matrix @ state + row
    y = times(C, x) + times(D, moved) + extreme(bounds.sensor, len(first.C)) + first.y_offset
    y[random.random(y.shape) < loss] = np.nan
    return Samples(u, y, {"x": x}, modes)


def script_of(program, samples):
    """Return the script that starts with NULL and takes these samples."""
    script = episode(program, len(samples))
    script["inputs"] = inputs_of(program, samples)
    return script


def misses(results, x, box="x"):
    """Return per sample whether the box fails to hold x. A NaN holds nothing."""
    return ~((results[f"{box}_low"] <= x) & (x <= results[f"{box}_high"])).all(axis=1)
