"""The descriptor observer with its gains, and the proofs of what holds for it."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from swobs.designer.arrays import Array, SavedArray
from swobs.designer.descriptor.claims import check_claims, state_claims
from swobs.designer.descriptor.gains import Gains
from swobs.designer.descriptor.nonlinearity import (
    Phi,
    phi_of_callable,
    require_lipschitz,
    stand_in,
)
from swobs.designer.descriptor.task import Task, task_of
from swobs.designer.descriptor.trajectory import trajectory
from swobs.designer.design import Design
from swobs.designer.errors import InputError
from swobs.designer.rounding import ErrorDynamics
from swobs.designer.samples import Estimates, Feedback, Samples
from swobs.designer.simulation.scenario import TYPICAL, Scenario


class DescriptorDesign(Design):
    """The observer of Koenig, Marx and Jacquet, with known inputs and no mode needed in advance.

    With u less its offset, m[k] = y[k] - y_offset - D u[k], and the matrices of the pair of modes
    at samples k and k + 1:

        xh[k+1] = Pi xh[k] + K m[k] + TB u[k] + TH phi(xh[k], u[k], k) + N m[k+1]
    """

    Pi: SavedArray
    K: SavedArray
    TB: SavedArray
    TH: SavedArray
    N: SavedArray
    D: SavedArray
    """Per mode. The matrices above are per pair."""
    u_offset: SavedArray
    y_offset: SavedArray
    gains: Gains
    decay: float
    lipschitz_max: float | None = None
    """None if it is unbounded, or if the plant has no H."""
    limit_gains: Gains | None = None
    """The gains that prove `lipschitz_max`. They are not deployed."""
    _callable: Phi | None = PrivateAttr(default=None)

    @cached_property
    def task(self) -> Task:
        """The spec's modes, pairs and nonlinearity."""
        return task_of(self.spec)

    @property
    def needs_mode(self) -> bool:
        return len(self.modes) > 1

    @property
    def phi(self) -> Phi:
        """The callable if one was given, else the spec's formulas, else a stand-in."""
        lipschitz = 1.0 if self.task.lipschitz is None else self.task.lipschitz
        return self._callable or self.task.phi or stand_in(self.plant, lipschitz)

    def with_phi(self, phi: Callable[[Array, Array, int], ArrayLike]) -> Self:
        """Return a copy that runs with `phi(x, u, k)`. A design file does not keep a callable."""
        if not self.task.terms:
            raise InputError("The plant has no H, so phi would have no effect. Add plant.H.")
        copy = self.model_copy()
        copy._callable = phi_of_callable(phi, self.plant)
        if self.task.lipschitz is not None:
            require_lipschitz(copy.phi, self.plant, self.task.lipschitz)
        return copy

    def feedback(self, simulated: bool) -> Feedback | None:
        if not self.task.terms:
            return None
        if self.TH.any() and not (simulated or self._callable or self.task.phi):
            raise InputError(
                "The observer needs phi to run on a log, and the spec has no nonlinearity.phi. "
                "Add the formulas or, in Python, run design.with_phi(function)."
            )
        phi = self.phi
        return lambda estimates, u, k: {"phi": phi(estimates["x"], u, k)}

    def check(self) -> None:
        check_claims(self)

    def error_dynamics(self) -> ErrorDynamics:
        return ErrorDynamics(self.task.graph, self.Pi, abs(self.Pi), self.gains.factors)

    def figures(self) -> dict[str, float | None]:
        limit = {"lipschitz_max": self.lipschitz_max} if self.task.terms else {}
        return {"decay": self.decay, **limit}

    def guarantee(self) -> list[str]:
        return state_claims(self)

    def textbook(self, samples: Samples) -> Estimates:
        modes = np.zeros(len(samples), np.int64) if samples.mode is None else samples.mode - 1
        u, phi = samples.u - self.u_offset, self.phi
        m = samples.y - self.y_offset - np.einsum("kij,kj->ki", self.D[modes], u)
        m[:1] = np.where(np.isfinite(m[:1]), m[:1], 0)
        xh, f = np.zeros((len(samples), len(self.plant.states))), np.zeros(self.task.terms)
        numbers = {pair: number for number, pair in enumerate(self.task.pairs)}
        for k in range(len(samples) - 1):
            m[k + 1] = np.where(np.isfinite(m[k + 1]), m[k + 1], m[k])
            latest = phi(xh[k], samples.u[k], k)
            f, s = np.where(np.isfinite(latest), latest, f), numbers.get((modes[k], modes[k + 1]))
            if s is None:
                xh[k + 1] = xh[k]
            else:
                measured = self.K[s] @ m[k] + self.N[s] @ m[k + 1]
                xh[k + 1] = self.Pi[s] @ xh[k] + self.TB[s] @ u[k] + self.TH[s] @ f + measured
        return {"x": xh}

    def simulate(
        self, steps: int, seed: int = 0, scenario: Scenario = TYPICAL
    ) -> Iterator[Samples]:
        return trajectory(self.task, self.phi, steps, seed, scenario)
