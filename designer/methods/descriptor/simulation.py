"""A simulated descriptor plant, steered so that its equations can go on being met.

One step picks z = (next x, next u, d) with E x_next - Bd d = b, where b = A x + B u + H phi + w
is known. An algebraic row of a later step constrains z too, and so does an unstable pole. So z
comes from a finite-horizon LQ problem over the coming modes, solved by a square-root Riccati
recursion. An equation's residual has so high a weight that it stays at rounding level wherever it
can. Within what that leaves free, z follows a reference that takes random steps.
"""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Indices, Matrix
from swobs.designer.methods.descriptor.nonlinearity import Phi
from swobs.designer.methods.descriptor.problem import DescriptorProblem
from swobs.designer.model.plant import Plant
from swobs.designer.simulation.conditions import (
    Conditions,
    Sources,
    random_modes,
    random_steps,
    white_noise,
    with_look_ahead,
)
from swobs.designer.simulation.scenario import Scenario
from swobs.designer.simulation.simulator import SimulatedPlant, Trajectory

_LOOK_AHEAD = 250
_HOLD = 25
_RESIDUAL_WEIGHT = 1e8
_STATE_WEIGHT = 0.03
"""Both weights are beside 1 for u and d."""
_RUNAWAY = 1e3
"""A state that nothing can stabilise is reset at this multiple of its scale."""
_INITIAL_SHARE = 0.05
"""Of the reference. The initial state is free, and would else dwarf all later ones."""
_FIXED_POINT_ITERATIONS = 60


@dataclass(frozen=True, eq=False)
class _ControlLaw:
    """z = from_b b + from_next c + from_reference r, where c is the next sample's H phi + w.

    The reference r moves z from the optimum, as far in each direction as a cost of 1 allows.
    """

    from_b: Matrix
    from_next: Matrix
    from_reference: Matrix
    constraint: Matrix
    """The next b must lie nearly in its null space."""


class SimulatedDescriptorPlant(SimulatedPlant):
    """Its `truth` holds x, d and the w with which the equations hold.

    That w is the spec's noise, except at a sample where they could not be met or x was reset.
    """

    stretch = 500

    def __init__(self, problem: DescriptorProblem, phi: Phi) -> None:
        super().__init__(problem.modes)
        self._problem, self._phi, self._steering = problem, phi, _Steering(problem)
        (p, n), inputs = problem.modes[0].A.shape, len(problem.modes[0].inputs)
        noise_ratio = max(1.0, float((problem.state_noise / problem.scales.equation).max()))
        self._reset_limit = _RUNAWAY * self._steering.scale[:n] * noise_ratio
        self._k = -1
        self._x: Array = np.zeros(n)
        self._u: Array = np.zeros(inputs)
        self._f: Array = np.zeros(problem.terms)
        self._w: Array = np.zeros(p)
        self._drive: Array = np.zeros(p)
        """A x + B u + H f at sample k, where f is the value of phi."""

    def start(self, scenario: Scenario, random: np.random.Generator) -> Sources:
        problem, count = self._problem, len(self.plants)
        successors = [[j + 1 for i, j in problem.pairs if i == mode] for mode in range(count)]
        modes = random_modes(count, successors=successors, mean_extra=10.0)
        w = white_noise(problem.state_noise)
        return {
            "mode": with_look_ahead(modes, _LOOK_AHEAD),
            "reference": random_steps(np.ones_like(self._steering.scale), _HOLD),
            "w": lambda random, rows: w(random, rows + 1),  # the last is for the initial state
            "v": white_noise(problem.sensor_noise),
        }

    def advance(self, given: Conditions, count: int) -> Trajectory:
        active, first = given.mode_index, self.plants[0]
        laws, reference = self._steering.control_laws(active), given.reference
        if self._k < 0:
            self._step(laws[0], self.plants[active[0]], _INITIAL_SHARE * reference[-1], given.w[-1])
        signals = first.states, first.inputs, first.disturbances, first.A, first.outputs
        x, u, d, w, y = (np.empty((count, len(each))) for each in signals)
        for k in range(count):
            now, then = self.plants[active[k]], self.plants[active[k + 1]]
            x[k], u[k], drive = self._x, self._u, self._drive
            d[k] = self._step(laws[k + 1], then, reference[k], given.w[k])
            w[k] = then.E @ self._x - now.Bd @ d[k] - drive
            y[k] = now.C @ x[k] + now.D @ u[k] + now.Dd @ d[k]
        return Trajectory(u, y, {"x": x, "d": d, "w": w})

    def _step(self, law: _ControlLaw, then: Plant, reference: Array, w: Array) -> Array:
        """Move on to the next sample, whose mode and w are given. Return the d that led there."""
        n, acted, limit = len(self._x), len(self._x) + len(self._u), self._reset_limit
        b, equation_scale = self._drive + self._w, self._problem.scales.equation
        if not (np.abs(law.from_b @ b)[:n] <= limit).all():
            b = reference[0] * equation_scale
        known = law.from_reference @ reference + law.from_next @ w + law.from_b @ b
        # If phi enters an algebraic row, the new x and its phi are found as a fixed point.
        effect = np.abs(then.H / equation_scale[:, None]).max(initial=0.0)
        implicit = np.abs(law.constraint @ then.H).max(initial=0.0) > 1e-5 * effect
        from_phi = law.from_next @ then.H
        self._k += 1
        for _ in range(_FIXED_POINT_ITERATIONS if implicit else 1):
            z, guess = known + from_phi @ self._f, self._f
            self._x, self._u = z[:n].clip(-2 * limit, 2 * limit), z[n:acted]
            f = self._phi(self._x, self._u + then.u_offset, self._k)
            self._f = np.where(np.isfinite(f), f, guess)
            if implicit and np.abs(self._f - guess).max() <= 1e-15 * np.abs(guess).max():
                break
        self._drive, self._w = then.A @ self._x + then.B @ self._u + then.H @ self._f, w
        return np.asarray(z[acted:])


class _Steering:
    """The LQ problem. Its laws take b and give z in the user's units, for r of about 1."""

    def __init__(self, problem: DescriptorProblem) -> None:
        self._modes, self._equation_scale = problem.modes, problem.scales.equation[:, None]
        self.scale = np.concatenate([problem.scales.state, *map(self._input_scale, ("B", "Bd"))])
        """Of each entry of z."""
        n, q = len(problem.scales.state), problem.modes[0].Bd.shape[1]
        if (given := problem.spec.noise.disturbance) and q:
            self.scale[-q:] = given
        self._weight = np.diag(np.where(np.arange(len(self.scale)) < n, _STATE_WEIGHT, 1.0))

    def control_laws(self, modes: Indices) -> list[_ControlLaw]:
        """Return the law of a start in the first of these modes, and then that of each step."""
        cost_to_go: Matrix = np.zeros((len(self._equation_scale),) * 2)
        laws = []
        for k in reversed(range(len(modes))):
            law, cost_to_go = self._backward_step(modes[k - 1] if k else None, modes[k], cost_to_go)
            laws.append(law)
        return laws[::-1]

    def _backward_step(self, i: int | None, j: int, later: Matrix) -> tuple[_ControlLaw, Matrix]:
        """Return the law from mode i to j and the root of its cost in b, from the next step's."""
        then, p, size = self._modes[j], len(later), len(self.scale)
        per_row, acted = 1 / self._equation_scale, size - then.Bd.shape[1]
        n, scale = then.A.shape[1], self.scale / self._equation_scale
        system = np.zeros((2 * p + size, size + 2 * p))  # the columns: z, b, c
        if i is not None:
            system[:p, :n] = _RESIDUAL_WEIGHT * then.E * scale[:, :n]
            system[:p, acted:size] = -_RESIDUAL_WEIGHT * self._modes[i].Bd * scale[:, acted:]
            system[:p, size : size + p] = _RESIDUAL_WEIGHT * np.eye(p)
        system[p : 2 * p, :acted] = later @ (np.hstack([then.A, then.B]) * scale[:, :acted])
        system[p : 2 * p, size + p :] = -later
        system[2 * p :, :size] = self._weight
        R = np.asarray(np.linalg.qr(system, mode="r"))
        gains = self.scale[:, None] * np.linalg.solve(R[:size, :size], R[:size, size:])
        _, sigma, Vt = np.linalg.svd(R[:size, :size])
        unconstrained = Vt.T * np.where(sigma < _RESIDUAL_WEIGHT**0.5, 1 / sigma, 0) @ Vt
        law = _ControlLaw(
            from_b=gains[:, :p] * per_row.T,
            from_next=gains[:, p:] * per_row.T,
            from_reference=self.scale[:, None] * unconstrained,
            constraint=later * per_row.T / _RESIDUAL_WEIGHT,
        )
        return law, R[size : size + p, size : size + p]

    def _input_scale(self, letter: str) -> Array:
        """Return per column of B or Bd the input that moves an equation by its scale."""
        effect = np.abs([getattr(mode, letter) / self._equation_scale for mode in self._modes])
        largest = effect.max(axis=(0, 1))
        return np.asarray(1 / np.where(largest > 0, largest, 1))
