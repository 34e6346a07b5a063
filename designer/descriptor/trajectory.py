"""Simulate a descriptor plant, in stretches of bounded length."""

from collections.abc import Iterator

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.descriptor.nonlinearity import Phi
from swobs.designer.descriptor.steering import Policy, Steering
from swobs.designer.descriptor.task import Task
from swobs.designer.plant import Plant
from swobs.designer.samples import Samples
from swobs.designer.simulation.mode_sequences import random_modes
from swobs.designer.simulation.scenario import TYPICAL, Scenario

_STRETCH, _LOOK_AHEAD, _HOLD = 500, 250, 25
_RUNAWAY = 1e3
"""In balanced units, where a state that nothing can hold is put back."""
_START = 0.05
"""Of a wish. The first state is free, and would else dwarf all later ones."""
_ITERATIONS = 60


def trajectory(
    task: Task, phi: Phi, steps: int, seed: int, scenario: Scenario = TYPICAL
) -> Iterator[Samples]:
    """Yield `steps` samples. A shorter run is the start of a longer one.

    u, d and the states that no equation fixes follow random staircases, as far as the algebraic
    rows and boundedness let them. `truth` holds x, d and the w with which the equations hold. That
    is the spec's noise, except at a sample where they could not be met, or the state ran away.
    """
    random, steering, plant = np.random.default_rng(seed), Steering(task), task.modes[0]
    count, (p, n), q = len(task.modes), plant.A.shape, plant.Bd.shape[1]
    successors = [[j + 1 for i, j in task.pairs if i == mode] for mode in range(count)]
    draw_modes = random_modes(count, successors=successors, mean_extra=10.0)
    modes, walker = draw_modes(random, _LOOK_AHEAD) - 1, _Walker(task, phi, steering.unit)
    lost = scenario.losses(None, len(plant.C))
    for start in range(0, steps, _STRETCH):
        modes = np.concatenate([modes[-_LOOK_AHEAD:], draw_modes(random, _STRETCH) - 1])
        levels = random.uniform(-1, 1, (_STRETCH // _HOLD, len(steering.unit)))
        wishes = np.repeat(levels, _HOLD, axis=0)
        process = random.normal(0, task.state_noise, (_STRETCH + 1, p))
        y = random.normal(0, task.sensor_noise, (_STRETCH, len(plant.C))) + plant.y_offset
        y[lost(random, _STRETCH)] = np.nan
        policies, rows = steering.policies(modes), min(_STRETCH, steps - start)
        if not start:
            walker.advance(policies[0], task.modes[modes[0]], 0, _START * wishes[-1], process[-1])
        x, u, d, w = (np.empty((rows, width)) for width in (n, len(plant.inputs), q, p))
        for k in range(rows):
            now, then = task.modes[modes[k]], task.modes[modes[k + 1]]
            x[k], u[k], drive = walker.x, walker.u, walker.drive
            d[k] = walker.advance(policies[k + 1], then, start + k + 1, wishes[k], process[k])
            w[k] = then.E @ walker.x - now.Bd @ d[k] - drive
            y[k] += now.C @ x[k] + now.D @ u[k] + now.Dd @ d[k]
        yield Samples(u + plant.u_offset, y[:rows], {"x": x, "d": d, "w": w}, modes[:rows] + 1)


class _Walker:
    """The present x and u, and their `drive`: A x + B u + H phi."""

    def __init__(self, task: Task, phi: Phi, unit: Array) -> None:
        (p, n), inputs = task.modes[0].A.shape, len(task.modes[0].inputs)
        self._phi, self._limit = phi, _RUNAWAY * unit[:n]
        self._limit *= max(1.0, float((task.state_noise / task.units.equation).max()))
        self._equation = task.units.equation
        self._f: Array = np.zeros(task.terms)
        self._noise: Array = np.zeros(p)
        self.x: Array = np.zeros(n)
        self.u: Array = np.zeros(inputs)
        self.drive: Array = np.zeros(p)

    def advance(self, policy: Policy, then: Plant, k: int, wish: Array, noise: Array) -> Array:
        """Move on to sample k, whose mode and w are given, and return the d that led there."""
        free = policy.from_wish @ wish + policy.from_next @ noise
        b, from_phi = self.drive + self._noise, policy.from_next @ then.H
        if not (np.abs(policy.from_b @ b)[: len(self.x)] <= self._limit).all():
            b = wish[0] * self._equation
        # If phi enters an algebraic row, the new x and the phi of it must be found together.
        effect = np.abs(then.H / self._equation[:, None]).max(initial=0.0)
        implicit = np.abs(policy.binding @ then.H).max(initial=0.0) > 1e-5 * effect
        free, n, acted = free + policy.from_b @ b, len(self.x), len(self.x) + len(self.u)
        for _ in range(_ITERATIONS if implicit else 1):
            v, guess = free + from_phi @ self._f, self._f
            self.x, self.u = v[:n].clip(-2 * self._limit, 2 * self._limit), v[n:acted]
            f = self._phi(self.x, self.u + then.u_offset, k)
            self._f = np.where(np.isfinite(f), f, guess)
            if implicit and np.abs(self._f - guess).max() <= 1e-15 * np.abs(guess).max():
                break
        self.drive, self._noise = then.A @ self.x + then.B @ self.u + then.H @ self._f, noise
        return np.asarray(v[acted:])
