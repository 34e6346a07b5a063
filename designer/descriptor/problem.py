"""The design problem in floats and in balanced units, and the way back to the user's."""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.descriptor.decoupling import Decoupling, well_posed_decoupling
from swobs.designer.descriptor.gains import Coefficients, Gains, coefficients_of
from swobs.designer.descriptor.task import Task
from swobs.designer.numerics import exact

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Step:
    """One pair of modes. Its gains are X = start + Z directions, and [Pi TH] = X model."""

    source: int
    target: int
    model: Matrix
    start: Matrix
    directions: Matrix
    seen: Matrix
    """Orthonormal rows: the combinations of (e, f) on which Z acts."""
    levers: Matrix
    """The directions with levers @ model = seen."""
    hidden: Matrix
    """Orthonormal columns: the (e, f) on which no gain acts."""


@dataclass(frozen=True, eq=False)
class Solution:
    """X per pair and a Lyapunov factor per mode, in balanced units."""

    X: Array
    factors: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """A task's steps. Unless it is nonlinear, it leaves phi out."""

    task: Task
    cancels_phi: bool
    decouplings: list[Decoupling]
    steps: list[Step]
    terms: int
    phi_unit: float

    @property
    def reach(self) -> Matrix:
        """The matrix with |f| <= lipschitz |reach e|."""
        return np.diag(self.task.units.state) / self.phi_unit

    def saved(self, solution: Solution) -> tuple[Gains, Coefficients]:
        """Return a solution in the user's units, with its unrounded coefficients."""
        state = self.task.units.state
        X = np.where(np.abs(solution.X) > _NEGLIGIBLE, solution.X, 0)
        X, free = X * state[:, None] / signal_units(self.task), np.zeros_like(X)
        for pair, found in enumerate(self.decouplings):
            free[pair][:, found.free] = X[pair][:, found.free]
        gains = Gains(
            cancels_phi=self.cancels_phi,
            order=np.array([found.order for found in self.decouplings]),
            free=free,
            factors=solution.factors / state * self.phi_unit,
        )
        return gains, coefficients_of(self.decouplings, free)


def signal_units(task: Task) -> Array:
    """Return the unit of what each column of X multiplies."""
    return np.concatenate([task.units.equation, task.units.output, task.units.output])


def decouplings_of(task: Task, cancels_phi: bool) -> list[Decoupling | None]:
    """Return the gains of each pair, or None for a pair that has none."""
    modes, unit = task.modes, signal_units(task)
    return [well_posed_decoupling(modes[i], modes[j], cancels_phi, unit) for i, j in task.pairs]


def problem_of(
    task: Task, decouplings: list[Decoupling], *, nonlinear: bool, cancels_phi: bool = False
) -> Problem:
    """Return the problem of choosing among these gains."""
    state, signal = task.units.state, signal_units(task)[:, None]
    terms = task.terms if nonlinear else 0
    effects = [found.padded(found.plant.H)[:, :terms] / signal for found in decouplings]
    phi_unit = 1 / (float(np.abs(effects).max(initial=0.0)) or 1.0)
    steps = []
    for (i, j), found, effect in zip(task.pairs, decouplings, effects, strict=True):
        model = np.hstack([found.dynamics * state / signal, effect * phi_unit])
        start = exact.floats(found.particular) * signal.T / state[:, None]
        directions = np.linalg.qr(exact.floats(found.directions).T * signal)[0].T
        left, sizes, right = np.linalg.svd(directions @ model)
        rank = int((sizes > _NEGLIGIBLE).sum())
        levers = (left[:, :rank] / sizes[:rank]).T @ directions
        start = start - start @ directions.T @ directions
        steps.append(Step(i, j, model, start, directions, right[:rank], levers, right[rank:].T))
    return Problem(task, cancels_phi, decouplings, steps, terms, phi_unit)
