"""Choose what a descriptor plant leaves open, so that its equations can go on being met.

One step picks v = (next x, next u, d) with E x_next - Bd d = b, where b = A x + B u + H phi + w
is known. An algebraic row of a later step constrains v too, and so does an unstable motion. Both
are seen by least squares, run backwards over the coming modes: a miss in an equation costs so
much that it stays at rounding level wherever it can be avoided.
"""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Indices, Matrix
from swobs.designer.descriptor.task import Task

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
