"""The descriptor observer with its gains, and the proofs of what holds for it.

MERGED: What a descriptor design claims: in words, and as checks that need no solver.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from swobs.designer.analysis.rounding import ErrorDynamics
from swobs.designer.arrays import Array, SavedArray
from swobs.designer.design import Design
from swobs.designer.errors import CheckError, InputError
from swobs.designer.methods.checks import against_own_spec, require_decay
from swobs.designer.methods.descriptor.decoupling import Gains, proves, rebuilt
from swobs.designer.methods.descriptor.nonlinearity import (
    Phi,
    phi_of_callable,
    require_lipschitz,
    stand_in,
)
from swobs.designer.methods.descriptor.problem import Task, task_of
from swobs.designer.methods.descriptor.simulation import SimulatedDescriptorPlant
from swobs.designer.model.samples import Estimates, Feedback, Samples
from swobs.designer.simulation.scenario import TYPICAL, Scenario
from swobs.designer.simulation.simulator import simulate
from swobs.designer.wording import state_rounding


def check_claims(design: DescriptorDesign) -> None:
    """Raise CheckError unless the design's numbers prove all that `state_claims` says."""
    with against_own_spec(design, "descriptor"):
        task = task_of(design.spec)
    for name, values in (rebuilt(task, design.gains) | task.signal_coefficients).items():
        design.require_rounding_of(name, getattr(design, name), values)
    _check_decay(design, task)
    _check_limit(design, task)


def state_claims(design: DescriptorDesign) -> list[str]:
    """Return the guarantee, and what it leaves out, in plain sentences."""
    task, plant = design.task, design.plant
    conditions = ["however d moves"] if plant.disturbances else []
    if len(task.modes) > 1:
        free = len(task.pairs) == len(task.modes) ** 2
        conditions.append("under any switching" + ("" if free else " that `next` allows"))
    if task.terms and task.lipschitz is None:
        conditions.append("for any phi, which the gains cancel")
    elif task.terms:
        conditions.append(f"for any phi with |phi(x) - phi(z)| <= {task.lipschitz} |x - z|")
    sentences = [
        f"While nothing is lost, the error of x shrinks by at least the factor {design.decay} per "
        f"sample in the long run, noise aside{''.join(f', {words}' for words in conditions)}.",
        state_rounding("This is", design.spec.type),
    ]
    if task.terms and task.lipschitz is not None:
        sentences.append("That phi has this Lipschitz constant is assumed, not proved.")
    if task.terms and design.lipschitz_max is None:
        sentences.append(
            "The largest Lipschitz constant is unbounded: gains exist that cancel phi."
        )
    elif task.terms:
        sentences.append(
            f"Other gains, unrounded, converge for a Lipschitz constant up to "
            f"{design.lipschitz_max}."
        )
    return [*sentences, "No lost channel is covered: its last value is used in its place."]


def _check_decay(design: DescriptorDesign, task: Task) -> None:
    require_decay(design.decay, design.spec.observer.decay)
    lipschitz = math.inf if task.lipschitz is None else task.lipschitz
    step = {"Pi": design.Pi, "TH": design.TH}
    if not proves(task, step, design.gains.factors, lipschitz, design.decay):
        raise CheckError(f"The certificate does not prove the decay {design.decay}.")


def _check_limit(design: DescriptorDesign, task: Task) -> None:
    claimed, gains = design.lipschitz_max, design.limit_gains
    if not task.terms:
        if claimed is not None or gains is not None:
            raise CheckError("The design has a lipschitz_max, but its plant has no H.")
        return
    limit = math.inf if claimed is None else claimed
    if limit < (task.lipschitz or 0):
        raise CheckError("lipschitz_max is below the spec's own constant.")
    if gains is None or not proves(task, rebuilt(task, gains), gains.factors, limit, 1.0):
        raise CheckError(f"The certificate does not prove that lipschitz_max is {limit}.")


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
        return simulate(SimulatedDescriptorPlant(self.task, self.phi), steps, seed, scenario)
