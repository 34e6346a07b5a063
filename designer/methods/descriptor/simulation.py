"""Simulate a descriptor plant, in stretches of bounded length.

MERGED: Choose what a descriptor plant leaves open, so that its equations can go on being met.

One step picks v = (next x, next u, d) with E x_next - Bd d = b, where b = A x + B u + H phi + w
is known. An algebraic row of a later step constrains v too, and so does an unstable motion. Both
are seen by least squares, run backwards over the coming modes: a miss in an equation costs so
much that it stays at rounding level wherever it can be avoided.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Indices, Matrix
from swobs.designer.methods.descriptor.nonlinearity import Phi
from swobs.designer.methods.descriptor.problem import Task
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Samples
from swobs.designer.simulation.scenario import TYPICAL, Scenario
from swobs.designer.simulation.world import random_modes

_MISS = 1e8
_STATE = 0.03
"""The weights of a miss and of a state, beside 1 for u and d."""


@dataclass(frozen=True, eq=False)
class Policy:
    """v = from_b b + from_next c + from_wish r, where c is the next sample's H phi + w.

    The wish r moves v from the cheapest choice, as far in each direction as a cost of 1 allows.
    """

    from_b: Matrix
    from_next: Matrix
    from_wish: Matrix
    binding: Matrix
    """The next b must lie nearly in its null space."""


class Steering:
    """The policies of a task, for v and b in the user's units and wishes r of about 1."""

    def __init__(self, task: Task) -> None:
        self._modes, self._equation = task.modes, task.units.equation[:, None]
        self.unit = np.concatenate([task.units.state, self._unit_of("B"), self._unit_of("Bd")])
        n, q = len(task.units.state), task.modes[0].Bd.shape[1]
        if (given := task.spec.noise.disturbance) and q:
            self.unit[-q:] = given
        self._weight = np.diag(np.where(np.arange(len(self.unit)) < n, _STATE, 1.0))

    def policies(self, modes: Indices) -> list[Policy]:
        """Return the policy of a start in the first of these modes, and then of each step."""
        cost: Matrix = np.zeros((len(self._equation),) * 2)
        found = []
        for k in reversed(range(len(modes))):
            policy, cost = self._policy(modes[k - 1] if k else None, modes[k], cost)
            found.append(policy)
        return found[::-1]

    def _policy(self, i: int | None, j: int, later: Matrix) -> tuple[Policy, Matrix]:
        """Return a step's policy and the root of its cost in b, from that of the next step."""
        then, p, size = self._modes[j], len(later), len(self.unit)
        per_row, acted = 1 / self._equation, size - then.Bd.shape[1]
        n, scale = then.A.shape[1], self.unit / self._equation
        system = np.zeros((2 * p + size, size + 2 * p))  # the columns: v, b, c
        if i is not None:
            system[:p, :n] = _MISS * then.E * scale[:, :n]
            system[:p, acted:size] = -_MISS * self._modes[i].Bd * scale[:, acted:]
            system[:p, size : size + p] = _MISS * np.eye(p)
        system[p : 2 * p, :acted] = later @ (np.hstack([then.A, then.B]) * scale[:, :acted])
        system[p : 2 * p, size + p :] = -later
        system[2 * p :, :size] = self._weight
        R = np.asarray(np.linalg.qr(system, mode="r"))
        gains = self.unit[:, None] * np.linalg.solve(R[:size, :size], R[:size, size:])
        _, prices, ways = np.linalg.svd(R[:size, :size])
        affordable = ways.T * np.where(prices < _MISS**0.5, 1 / prices, 0) @ ways
        policy = Policy(
            from_b=gains[:, :p] * per_row.T,
            from_next=gains[:, p:] * per_row.T,
            from_wish=self.unit[:, None] * affordable,
            binding=later * per_row.T / _MISS,
        )
        return policy, R[size : size + p, size : size + p]

    def _unit_of(self, letter: str) -> Array:
        """Return per column of B or Bd the amount that moves an equation by its unit."""
        effect = np.abs([getattr(mode, letter) / self._equation for mode in self._modes])
        largest = effect.max(axis=(0, 1))
        return np.asarray(1 / np.where(largest > 0, largest, 1))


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
