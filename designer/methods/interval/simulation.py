"""Simulate a plant that keeps to its bounds, and is at their extremes half of the time."""

from collections.abc import Iterator, Sequence

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.methods.interval.gains import typical_sizes
from swobs.designer.methods.interval.model import Model
from swobs.designer.model.losses import Losses
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Samples
from swobs.designer.numerics.exact import nearest
from swobs.designer.simulation.scenario import Scenario
from swobs.designer.simulation.simulator import holding_gain
from swobs.designer.simulation.world import STRETCH, random_modes, staircase


def simulate_within_bounds(
    model: Model, plants: Sequence[Plant], losses: Losses, steps: int, seed: int, scenario: Scenario
) -> Iterator[Samples]:
    """Yield `steps` samples in random modes, by default from a random state in the first box.

    The input is a staircase, plus feedback from the true state in a mode that is not
    stable. A state that no input can hold runs away: to put it back would break the bounds.
    """
    random, first, n = np.random.default_rng(seed), plants[0], model.sizes[0]
    AB, spread, push, CD = (
        np.array([nearest(getattr(motion, name)) for motion in model.motions])
        for name in ("AB", "spread", "push", "CD")
    )
    size, amplitude = typical_sizes(model)
    feedback = np.array([holding_gain(plant, size, scenario) for plant in plants])
    modes, traffic = random_modes(len(plants)), scenario.losses(losses.traffic(), len(first.C))
    state: Array = random.uniform(nearest(model.first_low), nearest(model.first_high))
    state = state if scenario.x0 is None else scenario.x0

    def within(half_widths: Array) -> Array:
        return half_widths * np.clip(random.uniform(-2, 2, half_widths.shape), -1, 1)

    for start in range(0, steps, STRETCH):
        mode = modes(random, STRETCH)
        active = mode - 1
        xu = np.hstack([np.empty((STRETCH, n)), staircase(random, amplitude, scenario, start)])
        moves, pushes = AB[active] + within(spread[active]), within(push[active])
        with np.errstate(all="ignore"):
            for row, move, pushed, gain in zip(xu, moves, pushes, feedback[active], strict=True):
                row[:n] = state
                row[n:] -= gain @ state
                state = move @ row + pushed
            y = np.einsum("kij,kj->ki", CD[active], xu)
            y += within(np.tile(nearest(model.noise), (STRETCH, 1)))
        y[traffic(random, STRETCH)] = np.nan
        kept = slice(steps - start)
        u, truth = xu[kept, n:] + first.u_offset, {"x": xu[kept, :n]}
        yield Samples(u, y[kept] + first.y_offset, truth, mode[kept])
